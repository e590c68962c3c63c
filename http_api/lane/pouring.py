"""A reply that is too long for a batch: a task sends it while its connection waits."""

import logging
import os
import socket
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

import trio

from http_api import limits
from http_api.messages import Response
from http_api.stream import ClientStream
from node.blobs.files import THREADS, OpenBlob
from node.net.tls_layer import TlsLayer
from node.traffic import DoorTraffic

logger = logging.getLogger(__name__)

SENDFILE_BYTES = 64 * 2**20  # In one turn of a thread.


@dataclass
class Pouring:
    sock: socket.socket | None  # A duplicate, which the connection cannot close under a thread.
    tls: TlsLayer | None
    unsent: bytes  # What the connection had yet to send, ready for the wire.
    head: bytes
    response: Response
    has_content: bool
    is_chunked: bool
    scope: trio.CancelScope = field(default_factory=trio.CancelScope)

    async def run(self, traffic: DoorTraffic) -> bool:
        """Returns whether the reply went out whole."""
        try:
            if self.sock is not None:
                with self.scope, trio.socket.from_stdlib_socket(self.sock) as sock:
                    await self._send(ClientStream(sock, self.tls, b"", traffic), traffic)
                    return True
        except Exception as error:
            logger.debug("a reply was cut short: %s", type(error).__name__)
        finally:
            await self.response.aclose()
        return False

    async def _send(self, client: ClientStream, traffic: DoorTraffic) -> None:
        await client.send_raw(self.unsent)
        await client.send_all(self.head)
        if not self.has_content:
            return
        if self.response.stream is not None:
            await self._send_pieces(client, self.response.stream)
        for file in self.response.files:
            if self.tls is None:
                await _send_file(client.socket, file)
                traffic.bytes_out += file.size
            else:
                await self._send_pieces(client, file.pieces())

    async def _send_pieces(self, client: ClientStream, pieces: AsyncIterator[bytes]) -> None:
        async for piece in pieces:
            is_chunk = self.is_chunked and piece
            await client.send_all(b"%x\r\n%b\r\n" % (len(piece), piece) if is_chunk else piece)
        if self.is_chunked:
            await client.send_all(b"0\r\n\r\n")


async def _send_file(sock: trio.socket.SocketType, file: OpenBlob) -> None:
    """In a thread, as the file may have to be read from disk."""
    offset = 0
    while offset < file.size:
        with trio.fail_after(limits.SEND_STALL_S):
            await sock.wait_writable()
        end = min(offset + SENDFILE_BYTES, file.size)
        offset = await trio.to_thread.run_sync(
            _send_what_fits, sock.fileno(), file.fileno(), offset, end, limiter=THREADS
        )


def _send_what_fits(sock_fd: int, file_fd: int, offset: int, end: int) -> int:
    while offset < end:
        try:
            sent = os.sendfile(sock_fd, file_fd, offset, end - offset)
        except BlockingIOError:
            break
        if not sent:
            raise OSError("a blob was cut short while it was being sent")
        offset += sent
    return offset
