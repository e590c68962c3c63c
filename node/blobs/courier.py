"""Blobs between nodes, on connections of their own, so that no small write waits behind one.

After its greeting the caller sends `[digest, size]`, as often as it likes. Each answer is
`[whether it is here]`, and then the content as frames of `[piece]`.
"""

import socket
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from typing import Any

import trio

from node.blobs.files import PIECE_BYTES, Files
from node.blobs.reference import Blob
from node.cluster.messages import Errand, pack
from node.errors import unavailable
from node.net.framing import Framing
from node.net.peers import Peers

STALL_S = 10.0
IDLE_S = 60.0  # A callee waits this long for the next request, and a caller half as long.
MAX_IDLE = 8  # Connections kept to each peer.
MAX_SERVED = 1024
_FAILURES = (OSError, ValueError, TypeError, trio.TooSlowError, trio.BrokenResourceError)


class _Line:
    def __init__(self, sock: socket.socket, framing: Framing) -> None:
        self._stream = trio.SocketStream(trio.socket.from_stdlib_socket(sock))
        self._framing = framing
        framing.max_frame_bytes = 2 * PIECE_BYTES
        self.close = self._stream.socket.close
        self.used_s = time.monotonic()

    async def greet(self, errand: Errand) -> None:
        await self._stream.send_all(self._framing.preamble)
        await self.receive()  # The callee takes us for a peer, and introduces itself.
        await self.send(*pack(errand))
        await self.receive()

    async def send(self, *fields: Any) -> None:
        with trio.fail_after(STALL_S):
            await self._stream.send_all(self._framing.encode(list(fields)))

    async def receive(self, within_s: float = STALL_S) -> Any:
        with trio.fail_after(within_s):
            while (frame := next(self._framing.frames(), None)) is None:
                if not (data := await self._stream.receive_some(PIECE_BYTES)):
                    raise ConnectionResetError
                self._framing.feed(data)
        return frame


class Courier:
    def __init__(self, peers: Peers, files: Files) -> None:
        self._peers, self._files = peers, files
        self._idle: defaultdict[str, list[_Line]] = defaultdict(list)
        self._served = 0

    async def fetch(self, name: str, blob: Blob, take: Callable[[bytes], Awaitable[None]]) -> bool:
        """Whether the peer has the blob. If so, `take` has been given all of it, unchecked."""
        line = None
        try:
            line, is_there = await self._ask(name, blob)
            missing = blob.size if is_there else 0
            while missing > 0:
                (piece,) = await line.receive()
                missing -= len(piece)
                await take(piece)
            if len(self._idle[name]) < MAX_IDLE:
                line.used_s = time.monotonic()
                self._idle[name].append(line)
                line = None
            return is_there
        except _FAILURES:
            raise unavailable(f"a blob could not be fetched from {name}") from None
        finally:
            if line is not None:
                line.close()

    async def serve(self, sock: socket.socket, framing: Framing) -> None:
        self._served += 1
        try:
            with suppress(*_FAILURES), closing(_Line(sock, framing)) as line:
                await line.send()
                while self._served <= MAX_SERVED:
                    await self._send_blob(line, Blob(*await line.receive(IDLE_S)))
        finally:
            self._served -= 1

    async def _send_blob(self, line: _Line, blob: Blob) -> None:
        opened = self._files.open_unchecked(blob) if type(blob.digest) is bytes else None
        await line.send(opened is not None)
        if opened is not None:
            with closing(opened):
                async for piece in opened.pieces():
                    await line.send(piece)

    async def _ask(self, name: str, blob: Blob) -> tuple[_Line, bool]:
        idle = self._idle[name]
        while idle:
            line = idle.pop()
            if time.monotonic() - line.used_s < IDLE_S / 2:
                with suppress(OSError, trio.BrokenResourceError):  # The peer has restarted.
                    return line, await _request(line, blob)
            line.close()
        line = _Line(await self._peers.connect(name), Framing(self._peers.secret, is_caller=True))
        return line, await _request(line, blob, Errand(self._peers.cluster.settings.name, name))


async def _request(line: _Line, blob: Blob, errand: Errand | None = None) -> bool:
    try:
        if errand is not None:
            with trio.fail_after(STALL_S):
                await line.greet(errand)
        await line.send(*blob)
        (is_there,) = await line.receive()
    except BaseException:
        line.close()
        raise
    return bool(is_there)
