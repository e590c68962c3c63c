"""Mounts a route table in Quart."""

from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from dataclasses import dataclass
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

from http_api import admission, limits
from http_api.body import Body, Incoming, is_announced
from http_api.budget import Budget, Claim
from http_api.exchange import Exchange
from http_api.messages import NOBODY, Request, Response, combined
from http_api.router import Router, path_of
from http_api.routing import Access, Route
from node.blobs.files import OpenBlob
from node.identity.model import Identity
from node.runtime import Runtime

CALLER = "murmur.caller"  # In the state of each connection.
_TRANSIT = "murmur.transit"


@dataclass(slots=True)
class _Transit:
    """What one request holds outside Quart."""

    body: Body
    claim: Claim
    response: Response | None = None
    stream: AsyncIterator[bytes] | None = None
    identity: Identity = NOBODY
    is_answered: bool = False


class App(QuartTrio):
    def __init__(
        self, runtime: Runtime, router: Router, budget: Budget, stopping: trio.Event
    ) -> None:
        super().__init__(__name__, static_folder=None)
        self._runtime = runtime
        self._router = router
        self._budget = budget
        self._stopping = stopping

    async def asgi_app(
        self, scope: Scope, receive: ASGIReceiveCallable, send: ASGISendCallable
    ) -> None:
        if scope["type"] != "http":
            # This becomes a 403, unless Hypercorn is already refusing a broken handshake itself.
            with suppress(h11.LocalProtocolError):
                await send({"type": "websocket.close", "code": 1000, "reason": None})
            return
        scope["path"] = "/"  # Routes go by `raw_path`; Quart would raise on some odd targets.
        is_http2 = scope["http_version"] == "2"
        transit = _Transit(Body(receive), Claim(self._budget))
        cast(dict[str, Any], scope)[_TRANSIT] = transit

        async def send_event(event: ASGISendEvent) -> None:
            verbatim = transit.response.verbatim if transit.response else None
            has_files = transit.response is not None and transit.response.files
            if event["type"] == "http.response.start" and verbatim:
                event["headers"] = [*_split(verbatim), *event["headers"]]
            if event["type"] == "http.response.body" and not event.get("more_body"):
                if transit.stream is not None:
                    went_whole = await self._send_stream(transit.stream, transit.identity, send)
                    if not went_whole and (verbatim or has_files):
                        return  # Hypercorn closes the connection, so the client knows of the cut.
                if is_http2:
                    # Hypercorn drops the whole connection over data for a finished stream.
                    with trio.move_on_after(limits.LINGER_S):
                        await transit.body.ended.wait()
                transit.is_answered = True
            await send(event)

        async def receive_event() -> ASGIReceiveEvent:
            await transit.body.wait_for_disconnect()
            # Hypercorn reports a disconnect from inside the last send, and Quart-Trio would then
            # cancel that send before it has closed the connection or armed its idle timer.
            if transit.is_answered:
                await trio.sleep_forever()
            return {"type": "http.disconnect"}

        try:
            await super().asgi_app(scope, receive_event, send_event)
        finally:
            transit.claim.release()
            if transit.response is not None:
                await transit.response.aclose()

    async def dispatch_request(self, request_context: object = None) -> quart.Response:
        """Replaces Quart's routing, which sees a path only after a lossy decoding."""
        scope = cast(dict[str, Any], quart.request.scope)
        transit: _Transit = scope[_TRANSIT]
        headers = combined(scope["headers"])
        exchange = Exchange(self._runtime, scope["method"], headers, scope["query_string"])
        request, incoming = exchange.request, None
        request.path, request.header_lines = path_of(scope["raw_path"]), scope["headers"]
        request.caller = scope["state"][CALLER]
        try:
            route = self._route(exchange, request.path)
            if not admission.needs_no_check(request, route):
                await self._runtime.perform(admission.check(request, route, scope["state"][CALLER]))
            incoming = Incoming(transit.body, headers, route.max_body_bytes)
            if route.streams_body:
                request.incoming = incoming
            else:
                request.body = await incoming.read(transit.claim)
            response = await self._run(route, request, transit.claim)
        except Exception as error:
            response = exchange.failure(error)
        transit.response = response
        leaves_body_unread = is_announced(headers) and not (incoming and incoming.has_arrived)
        transit.body.release()
        reply = self.response_class(response.body, response.status)
        reply.headers = Headers(exchange.finish(response))
        reply.timeout = limits.REPLY_TIMEOUT_S
        if leaves_body_unread:
            reply.headers["Connection"] = "close"
        if (response.stream is not None or response.files) and request.method != "HEAD":
            transit.stream = response.stream or _pieces_of(response.files)
            transit.identity = request.identity
            reply.timeout = None
        return reply

    def _route(self, exchange: Exchange, path: bytes) -> Route:
        match = self._router.find(exchange.request.method, path)
        if match is None:
            exchange.on_error = self._router.error_shape(path)
            raise self._router.why_not(path)
        exchange.follow(*match)
        return match[0]

    async def _run(self, route: Route, request: Request, claim: Claim) -> Response:
        work = route.handler(request)
        response: Response = await (
            work if route.access is Access.REPORTS else self._runtime.perform(work)
        )
        claim.reply(len(response.body), may_refuse=route.access is Access.READS)
        return response

    async def _send_stream(
        self, stream: AsyncIterator[bytes], identity: Identity, send: ASGISendCallable
    ) -> bool:
        """False if it breaks off, the node stops, or the client's credentials are withdrawn."""
        went_whole = False
        async with trio.open_nursery() as nursery:

            async def end_at_stop() -> None:
                await self._stopping.wait()
                nursery.cancel_scope.cancel()

            nursery.start_soon(end_at_stop)
            with suppress(OSError):
                async for piece in stream:
                    if identity is not NOBODY and not self._runtime.gate.vouches_for(identity):
                        break
                    await send({"type": "http.response.body", "body": piece, "more_body": True})
                else:
                    went_whole = True
            nursery.cancel_scope.cancel()
        return went_whole


async def _pieces_of(files: Iterable[OpenBlob]) -> AsyncIterator[bytes]:
    for file in files:
        async for piece in file.pieces():
            yield piece


def _split(lines: bytes) -> list[tuple[bytes, bytes]]:
    parts = (line.partition(b": ") for line in lines.split(b"\r\n")[:-1])
    return [(name.lower(), value) for name, _, value in parts]
