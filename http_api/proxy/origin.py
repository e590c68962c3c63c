"""Connections to one fixed server. Nothing in a request can choose another."""

import logging
from collections.abc import AsyncIterable, AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import cached_property
from ssl import SSLContext, create_default_context
from typing import Any
from urllib.parse import urlsplit

import httpcore
import trio

from http_api.proxy import headers
from http_api.proxy.page import Lines

MAX_CONNECTIONS = 4096
MAX_IDLE = 64
KEEP_IDLE_S = 1.0  # Less than any server's own limit, or it might close under a request.
QUIET_STREAM_S = 3600.0  # For event streams and WebSockets.
_FAILURES = (httpcore.NetworkError, httpcore.ProtocolError, httpcore.TimeoutException, OSError)

logging.getLogger("httpcore").setLevel(logging.INFO)  # Below that it quotes headers.


class OriginFailed(OSError):
    """Its text names only the kind of failure."""


@contextmanager
def origin_failures() -> Iterator[None]:
    try:
        yield
    except _FAILURES as error:
        raise OriginFailed(type(error).__name__) from None


class Reply:
    def __init__(self, response: httpcore.Response, timeouts: dict[str, float]) -> None:
        self.status, self.lines = response.status, response.headers
        self.socket: httpcore.AsyncNetworkStream = response.extensions["network_stream"]
        length = headers.value(self.lines, b"content-length")
        is_declared = length.isdigit() and not headers.value(self.lines, b"transfer-encoding")
        self.declared_bytes = int(length) if is_declared else None
        self._timeouts = timeouts
        self.body = response.aiter_stream()

    def allow_pauses(self) -> None:
        """Before the body is read."""
        self._timeouts["read"] = QUIET_STREAM_S

    def __aiter__(self) -> "Reply":
        return self

    async def __anext__(self) -> bytes:
        with origin_failures():
            return await anext(self.body)


class Origin:
    def __init__(self, url: str, timeout_s: float, keeps_idle: bool = True) -> None:
        parts = urlsplit(url.encode())
        self.timeout_s = timeout_s
        self.requests = 0
        self._host, self._base = parts.netloc, parts.path
        self._server = httpcore.URL(url).origin
        self._idle: list[httpcore.AsyncHTTPConnection] = []
        self._max_idle = MAX_IDLE if keeps_idle else 0
        self._busy = 0

    @asynccontextmanager
    async def ask(
        self, method: str, target: bytes, lines: Lines, body: bytes | AsyncIterable[bytes] = b""
    ) -> AsyncIterator[Reply]:
        """`lines` say how long the body is."""
        timeouts = dict.fromkeys(("connect", "read", "write"), self.timeout_s)
        server = self._server
        url = httpcore.URL(
            scheme=server.scheme, host=server.host, port=server.port, target=self._base + target
        )
        lines = [(b"Host", self._host), *lines, (b"Accept-Encoding", b"identity")]
        if body or method != "GET":
            # An origin that leaves a body unread would take it for a request, and the reply to
            # that would go to whoever used the connection next. So would a body after a HEAD.
            lines.append((b"Connection", b"close"))
        request = httpcore.Request(
            method, url, headers=lines, content=body, extensions={"timeout": timeouts}
        )
        async with self._connection() as connection:
            self.requests += 1
            with origin_failures():
                reply = Reply(response := await connection.handle_async_request(request), timeouts)
            try:
                yield reply
            finally:
                unfinished: Any = reply.body
                with trio.CancelScope(shield=True):
                    await unfinished.aclose()
                    await response.aclose()

    @asynccontextmanager
    async def _connection(self) -> AsyncIterator[httpcore.AsyncHTTPConnection]:
        """httpcore's own pool looks at every connection for each request."""
        if self._busy >= MAX_CONNECTIONS:
            raise OriginFailed("too many connections")
        while self._idle and self._idle[-1].has_expired():
            await self._idle.pop().aclose()
        connection = self._idle.pop() if self._idle else self._new_connection()
        self._busy += 1
        try:
            yield connection
        finally:
            self._busy -= 1
            is_reusable = connection.is_available() and not connection.is_closed()
            if is_reusable and len(self._idle) < self._max_idle:
                self._idle.append(connection)
            else:
                with trio.CancelScope(shield=True):
                    await connection.aclose()

    def _new_connection(self) -> httpcore.AsyncHTTPConnection:
        trust = self._trust if self._server.scheme == b"https" else None
        return httpcore.AsyncHTTPConnection(self._server, trust, KEEP_IDLE_S)

    async def close_expired(self) -> None:
        expired = [connection for connection in self._idle if connection.has_expired()]
        self._idle = [connection for connection in self._idle if connection not in expired]
        for connection in expired:
            await connection.aclose()

    @cached_property
    def _trust(self) -> SSLContext:
        return create_default_context()
