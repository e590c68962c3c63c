"""A client's socket as Hypercorn is given it: counted, and never waited on for ever."""

from contextlib import suppress

import trio

from node.traffic import DoorTraffic

SEND_STALL_S = 30
LINGER_S = 2


class ClientStream(trio.abc.HalfCloseableStream):
    """Cancels `in_use` when either side is done, since Hypercorn would wait out its idle timer."""

    def __init__(self, sock: trio.socket.SocketType, traffic: DoorTraffic) -> None:
        self.socket = sock
        self.in_use = trio.CancelScope()
        self._stream = trio.SocketStream(sock)
        self._traffic = traffic

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        data = b""
        with suppress(trio.BrokenResourceError, trio.ClosedResourceError):
            data = await self._stream.receive_some(max_bytes)
        self._traffic.bytes_in += len(data)
        if not data:
            await self.aclose()
        return data

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        unsent = memoryview(data)
        try:
            while unsent:
                with trio.fail_after(SEND_STALL_S):
                    sent = await self.socket.send(unsent)
                self._traffic.bytes_out += sent
                unsent = unsent[sent:]
        except (OSError, trio.TooSlowError) as error:
            self.socket.close()
            self.in_use.cancel()
            raise trio.BrokenResourceError from error

    async def wait_send_all_might_not_block(self) -> None:
        await self._stream.wait_send_all_might_not_block()

    async def send_eof(self) -> None:
        with suppress(OSError):
            self.socket.shutdown(trio.socket.SHUT_WR)

    async def aclose(self) -> None:
        # No checkpoint: this runs in a `finally`, where a cancellation would hide the error.
        self.in_use.cancel()

    async def linger(self) -> None:
        """Closing with input unread sends a reset, and a client still sending loses the reply."""
        await self.send_eof()
        with trio.move_on_after(LINGER_S):
            while await self.receive_some():
                pass
