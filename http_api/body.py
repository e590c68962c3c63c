"""A request's body as Hypercorn delivers it, taken only when it is asked for."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import trio

from http_api import limits
from http_api.budget import Claim
from http_api.errors import HttpError, bad_request, body_timeout
from node.settings.units import format_size

if TYPE_CHECKING:
    from hypercorn.typing import ASGIReceiveCallable


class Body:
    """Until it is read or released, the client waits, so a stranger's body costs no memory."""

    def __init__(self, receive: "ASGIReceiveCallable") -> None:
        self.ended = trio.Event()
        self._receive = receive
        self._released = trio.Event()
        self._client_left = False

    async def next_piece(self) -> bytes | None:
        """None after the last."""
        if self.ended.is_set():
            return None
        event = await self._receive()
        if event["type"] != "http.request":
            self._client_left = True
            self.release()
            await trio.sleep_forever()  # Quart now cancels the request.
        assert event["type"] == "http.request"
        if not event["more_body"]:
            self.ended.set()
        return event["body"]

    def release(self) -> None:
        """What has not been read is not wanted."""
        self._released.set()

    async def wait_for_disconnect(self) -> None:
        await self._released.wait()
        while not self._client_left:
            event = await self._receive()
            if event["type"] != "http.request":
                return
            if not event["more_body"]:
                self.ended.set()


class Incoming:
    """A body a piece at a time, held to its route's limit."""

    def __init__(self, body: Body, headers: Mapping[bytes, bytes], limit: int) -> None:
        declared = headers.get(b"content-length", b"")
        if declared and b"transfer-encoding" in headers:
            message = "Send Content-Length or Transfer-Encoding, not both"
            raise bad_request("INVALID_REQUEST", message)
        self.declared_bytes = int(declared) if declared.isdigit() else None
        if (self.declared_bytes or 0) > limit:
            raise _too_large(limit)
        self._body, self._limit = body, limit
        self._received_bytes = 0
        self._spare = b""

    @property
    def has_arrived(self) -> bool:
        return self._body.ended.is_set() or self._received_bytes == self.declared_bytes

    def __aiter__(self) -> "Incoming":
        return self

    async def __anext__(self) -> bytes:
        piece: bytes | None
        piece, self._spare = self._spare, b""
        while not piece:
            with trio.move_on_after(limits.BODY_TIMEOUT_S) as waiting:
                piece = await self._body.next_piece()
            if waiting.cancelled_caught:
                raise body_timeout()
            if piece is None:
                self._body.release()
                raise StopAsyncIteration
            self._received_bytes += len(piece)
            if self._received_bytes > self._limit:
                raise _too_large(self._limit)
        return piece

    def put_back(self, piece: bytes) -> None:
        self._spare = piece + self._spare

    async def exactly(self, size: int) -> bytes:
        whole = bytearray()
        while len(whole) < size:
            piece = await anext(self, b"")
            if not piece:
                raise bad_request("INVALID_REQUEST", "The body ends before its lengths say")
            wanted = size - len(whole)
            whole += piece[:wanted]
            self._spare = piece[wanted:]
        return bytes(whole)

    async def read(self, claim: Claim) -> bytes:
        whole = bytearray()
        with trio.move_on_after(limits.BODY_TIMEOUT_S):
            async for piece in self:
                claim.take(len(piece))
                whole += piece
            return bytes(whole)
        raise body_timeout()


def is_announced(headers: Mapping[bytes, bytes]) -> bool:
    return b"transfer-encoding" in headers or headers.get(b"content-length", b"0") != b"0"


def _too_large(limit: int) -> HttpError:
    message = f"The body is larger than this route's limit of {format_size(limit)}"
    return HttpError(413, "BODY_TOO_LARGE", message)
