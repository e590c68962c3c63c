"""A request's body as Hypercorn delivers it, taken only when it is asked for."""

from collections.abc import Mapping

import trio
from hypercorn.typing import ASGIReceiveCallable

from http_api import limits
from http_api.budget import Claim
from http_api.errors import HttpError, bad_request, body_timeout
from node.settings.units import format_size


class Body:
    """Until it is read or released, the client waits, so a stranger's body costs no memory."""

    def __init__(self, receive: ASGIReceiveCallable) -> None:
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

    async def read(self, headers: Mapping[bytes, bytes], limit: int, claim: Claim) -> bytes:
        declared = headers.get(b"content-length", b"")
        if declared and b"transfer-encoding" in headers:
            message = "Send Content-Length or Transfer-Encoding, not both"
            raise bad_request("INVALID_REQUEST", message)
        if declared.isdigit() and int(declared) > limit:
            raise _too_large(limit)
        whole = bytearray()
        with trio.move_on_after(limits.BODY_TIMEOUT_S):
            while (piece := await self.next_piece()) is not None:
                if len(whole) + len(piece) > limit:
                    raise _too_large(limit)
                claim.take(len(piece))
                whole += piece
            return bytes(whole)
        raise body_timeout()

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


def is_announced(headers: Mapping[bytes, bytes]) -> bool:
    return b"transfer-encoding" in headers or headers.get(b"content-length", b"0") != b"0"


def _too_large(limit: int) -> HttpError:
    message = f"The body is larger than this route's limit of {format_size(limit)}"
    return HttpError(413, "BODY_TOO_LARGE", message)
