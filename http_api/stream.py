"""A client's socket as Hypercorn is given it: decrypted, counted, never waited on for ever."""

from collections.abc import Callable
from contextlib import suppress

import trio

from http_api import limits
from node.net.channel import RECEIVE_BYTES
from node.net.tls_layer import TlsLayer
from node.traffic import DoorTraffic

SEND_BYTES = 256 * 1024  # Encrypted at a time.


class ClientStream(trio.abc.HalfCloseableStream):
    """Cancels `in_use` when either side is done, since Hypercorn would wait out its idle timer."""

    def __init__(
        self,
        sock: trio.socket.SocketType,
        tls: TlsLayer | None,
        unread: bytes,
        traffic: DoorTraffic,
    ) -> None:
        """`tls` is past its handshake, and `unread` is what the fast lane did not answer."""
        self.socket = sock
        self.in_use = trio.CancelScope()
        self.is_for_the_lane: Callable[[bytes], bool] = lambda _: False
        self.for_the_lane = b""  # A request that the fast lane is to take the connection back with.
        self._tls = tls
        self._unread = unread
        self._traffic = traffic
        self._has_said_goodbye = False

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        if self._unread:
            data, self._unread = self._unread, b""
            return data
        data = await self._receive_plain()
        if data and self.is_for_the_lane(data):
            self.for_the_lane, self._has_said_goodbye = data, True
            self.in_use.cancel()
            await trio.sleep_forever()
        self._traffic.bytes_in += len(data)
        if not data:
            await self.aclose()
        return data

    def put_back(self, data: bytes) -> None:
        self._unread = data + self._unread

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        whole = memoryview(data)
        try:
            for start in range(0, len(whole), SEND_BYTES):
                piece = whole[start : start + SEND_BYTES]
                await self.send_raw(piece if self._tls is None else self._tls.encrypt(bytes(piece)))
                self._traffic.bytes_out += len(piece)
        except (OSError, trio.TooSlowError) as error:
            self.socket.close()
            self.in_use.cancel()
            raise trio.BrokenResourceError from error

    async def wait_send_all_might_not_block(self) -> None:
        await self.socket.wait_writable()

    async def send_eof(self) -> None:
        if self._has_said_goodbye:
            return
        self._has_said_goodbye = True
        with suppress(OSError, trio.BusyResourceError, trio.ClosedResourceError):
            if self._tls is not None:
                with trio.move_on_after(limits.LINGER_S, shield=True):
                    await self.socket.send(self._tls.goodbye())
            self.socket.shutdown(trio.socket.SHUT_WR)

    async def aclose(self) -> None:
        # No checkpoint: this runs in a `finally`, where a cancellation would hide the error.
        self.in_use.cancel()

    async def linger(self) -> None:
        """Closing with input unread sends a reset, and a client still sending loses the reply."""
        await self.send_eof()
        with trio.move_on_after(limits.LINGER_S):
            while await self._receive():
                pass

    async def _receive_plain(self) -> bytes:
        if self._tls is None:
            return await self._receive()
        while not self._tls.has_ended and (data := await self._receive()):
            if plain := self._tls.decrypt(data):
                return plain
        return b""

    async def _receive(self) -> bytes:
        try:
            return await self.socket.recv(RECEIVE_BYTES)
        except (OSError, trio.ClosedResourceError):
            return b""

    async def send_raw(self, data: bytes | memoryview) -> None:
        unsent = memoryview(data)
        while unsent:
            with trio.fail_after(limits.SEND_STALL_S):
                unsent = unsent[await self.socket.send(unsent) :]
