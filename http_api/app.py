"""Mounts a route table in Quart."""

import logging
from contextlib import suppress
from typing import Any, cast

import h11
import quart
import trio
from hypercorn.typing import (
    ASGIReceiveCallable,
    ASGIReceiveEvent,
    ASGISendCallable,
    ASGISendEvent,
    Scope,
)
from quart_trio import QuartTrio
from werkzeug.datastructures import Headers
from werkzeug.exceptions import RequestEntityTooLarge

from http_api.budget import Budget, Claim
from http_api.errors import HttpError, error_reply
from http_api.exchange import Exchange
from http_api.messages import Request, Response
from http_api.routing import Access, Route, Router
from node.errors import Refusal
from node.runtime import Runtime
from node.settings.units import format_size

logger = logging.getLogger(__name__)

BODY_TIMEOUT_S = 60
REPLY_TIMEOUT_S = 300
_CLAIM = "murmur.claim"


class App(QuartTrio):
    def __init__(self, runtime: Runtime, router: Router, budget: Budget) -> None:
        super().__init__(__name__, static_folder=None)
        self._runtime = runtime
        self._router = router
        self._budget = budget
        self.config["MAX_CONTENT_LENGTH"] = max(route.max_body_bytes for route in router.routes)
        self.config["RESPONSE_TIMEOUT"] = REPLY_TIMEOUT_S

    async def asgi_app(
        self, scope: Scope, receive: ASGIReceiveCallable, send: ASGISendCallable
    ) -> None:
        if scope["type"] != "http":
            # This becomes a 403, unless Hypercorn is already refusing a broken handshake itself.
            with suppress(h11.LocalProtocolError):
                await send({"type": "websocket.close", "code": 1000, "reason": None})
            return
        scope["path"] = "/"  # Routes go by `raw_path`; Quart would raise on some odd targets.
        replied = False

        async def send_event(event: ASGISendEvent) -> None:
            nonlocal replied
            replied = event["type"] == "http.response.body" and not event.get("more_body")
            await send(event)

        async def receive_event() -> ASGIReceiveEvent:
            # Hypercorn reports a disconnect from inside the last send, and Quart-Trio would then
            # cancel that send before it has closed the connection or armed its idle timer.
            event = await receive()
            if replied and event["type"] == "http.disconnect":
                await trio.sleep_forever()
            return event

        claim = cast(dict[str, Any], scope)[_CLAIM] = Claim(self._budget)
        try:
            await super().asgi_app(scope, receive_event, send_event)
        finally:
            claim.release()

    async def dispatch_request(self, request_context: object = None) -> quart.Response:
        """Replaces Quart's routing, which sees a path only after a lossy decoding."""
        scope = cast(dict[str, Any], quart.request.scope)
        exchange = Exchange(self._runtime, scope["method"], dict(scope["headers"]))
        request, claim = exchange.request, scope[_CLAIM]
        body_is_read = False
        try:
            route = exchange.route(self._router, scope["raw_path"])
            request.body = await _read_body(route.max_body_bytes, claim)
            body_is_read = True
            response = await self._run(route, request, claim)
        except Refusal as refusal:
            response = error_reply(request, refusal)
        except Exception:
            logger.exception("HTTP request %r failed", request.correlation_id)
            response = error_reply(request, Refusal("ERR", "internal error; see the node's log"))
        if not body_is_read:
            response.headers.append(("Connection", "close"))
        headers = Headers(exchange.finish(response).headers)
        return self.response_class(
            response.body, response.status, headers, content_type=response.content_type
        )

    async def _run(self, route: Route, request: Request, claim: Claim) -> Response:
        work = route.handler(request)
        response: Response = await (
            work if route.access is Access.REPORTS else self._runtime.perform(work)
        )
        if route.access is Access.READS:
            claim.take(len(response.body))
        else:
            claim.add(len(response.body))  # A write that has happened must be reported.
        return response


async def _read_body(limit: int, claim: Claim) -> bytes:
    if (quart.request.content_length or 0) > limit:
        raise _too_large(limit)
    chunks: list[bytes] = []
    size = 0
    try:
        with trio.fail_after(BODY_TIMEOUT_S):
            async for chunk in quart.request.body:
                size += len(chunk)
                if size > limit:
                    raise _too_large(limit)
                claim.take(len(chunk))
                chunks.append(chunk)
    except RequestEntityTooLarge:
        raise _too_large(limit) from None
    except trio.TooSlowError:
        message = f"The body did not arrive within {BODY_TIMEOUT_S} seconds"
        raise HttpError(408, "BODY_TIMEOUT", message) from None
    return b"".join(chunks)


def _too_large(limit: int) -> HttpError:
    message = f"The body is larger than this route's limit of {format_size(limit)}"
    return HttpError(413, "BODY_TOO_LARGE", message)
