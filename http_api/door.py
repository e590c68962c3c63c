"""An HTTP port: every connection begins on the fast lane, and may move on to Hypercorn."""

import logging
import socket
import sys
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from time import perf_counter
from typing import Any, cast

import h11
import trio
from hypercorn.app_wrappers import ASGIWrapper
from hypercorn.config import Config
from hypercorn.trio.tcp_server import TCPServer
from hypercorn.trio.worker_context import WorkerContext

from http_api import limits
from http_api.admission import Caller
from http_api.app import CALLER, App
from http_api.budget import Budget
from http_api.errors import HttpError
from http_api.exchange import Exchange
from http_api.lane.connection import Connection
from http_api.lane.pouring import Pouring
from http_api.lane.replies import reply_head
from http_api.router import Router
from http_api.site import Site
from http_api.stream import ClientStream
from http_api.upgrade import run_tunnel
from node.net.channel import Listener, bind
from node.net.tls_layer import TlsLayer
from node.runtime import Runtime

logger = logging.getLogger(__name__)

PATROL_S = 1
STOP_GRACE_S = 1
ALPN = ("http/1.1",)  # Offered HTTP/2, most clients would take it, and miss the fast lane.


class HttpDoor:
    def __init__(self, runtime: Runtime, port: int, sites: Sequence[Site], budget: Budget) -> None:
        self.runtime = runtime
        self.router = Router(route for site in sites for route in site.routes)
        self.budget = budget
        self._socket = bind(
            sites[0].name, sites[0].host or runtime.settings.network.http_host, port
        )
        self._max_head_bytes = sites[0].max_head_bytes
        self._has_tunnels = any(route.tunnel for route in self.router.routes)
        self._traffic = runtime.traffic["http"]
        self._stopping = trio.Event()
        self._app = ASGIWrapper(App(runtime, self.router, self.budget, self._stopping))
        self._config = _hypercorn_config(self._max_head_bytes)
        self._context = WorkerContext(max_requests=None)
        self._on_lane: set[Connection] = set()
        self._on_hypercorn: set[ClientStream] = set()
        self._tasks: trio.Nursery | None = None

    async def serve(self, stopping: trio.Event) -> None:
        """Serve until `stopping` is set, then give requests under way a moment to finish."""
        reactor = self.runtime.reactor
        async with trio.open_nursery() as self._tasks:
            try:
                with closing(Listener(reactor, self._socket, self._accept)):
                    while not stopping.is_set():
                        with trio.move_on_after(PATROL_S):
                            await stopping.wait()
                        reactor.soon(self._patrol)
                for connection in list(self._on_lane):
                    connection.finish()
                self._stopping.set()
                await self._context.terminated.set()
                with trio.move_on_after(STOP_GRACE_S):
                    while self._on_lane or self._on_hypercorn:
                        await trio.sleep(STOP_GRACE_S / 100)
            finally:
                for connection in list(self._on_lane):
                    connection.close()
                # Hypercorn shields its sends from cancellation; only a close wakes them.
                for stream in self._on_hypercorn:
                    stream.socket.close()
                self._tasks.cancel_scope.cancel()

    def hand_over(self, connection: Connection, caller: Caller, unread: bytes) -> None:
        assert self._tasks is not None
        sock = trio.socket.from_stdlib_socket(connection.sock)
        stream = ClientStream(sock, connection.tls, unread, self._traffic)
        self._on_lane.remove(connection)
        self._on_hypercorn.add(stream)
        self._tasks.start_soon(self._converse, stream, caller, connection.tls)

    def pour(self, connection: Connection, pouring: Pouring) -> None:
        async def run() -> None:
            connection.poured(await pouring.run(self._traffic))

        self.runtime.offload(run)

    def forget(self, connection: Connection) -> None:
        self._on_lane.remove(connection)
        self._traffic.connections -= 1

    def _accept(self, sock: socket.socket) -> None:
        if self._traffic.connections >= self.runtime.settings.limits.max_clients:
            self._turn_away(sock)
            return
        try:
            tls = TlsLayer(self.runtime.tls.context(ALPN)) if self.runtime.tls else None
            self._on_lane.add(Connection(self, sock, sock.getpeername()[0], tls))
        except OSError:  # The client has hung up already.
            sock.close()
            return
        self._traffic.connections += 1
        self._traffic.connections_accepted += 1

    def _patrol(self) -> None:
        now_s = perf_counter()
        for connection in list(self._on_lane):
            connection.check_timeouts(now_s)

    async def _converse(self, stream: ClientStream, caller: Caller, tls: TlsLayer | None) -> None:
        try:
            state = {CALLER: caller}
            server = TCPServer(self._app, self._config, self._context, state, cast(Any, stream))
            with stream.in_use:
                if not (self._has_tunnels and await self._run_tunnel(stream, caller)):
                    if self.runtime.settings.network.http_fast_lane:
                        stream.is_for_the_lane = partial(self._is_for_the_lane, server)
                    await server
            if stream.for_the_lane:
                self._take_back(stream, caller, tls)
            elif not self._stopping.is_set():
                await stream.linger()
        except Exception as error:
            logger.warning("an HTTP connection failed and is closed: %s", _kinds_of(error))
        finally:
            stream.socket.close()
            self._on_hypercorn.remove(stream)
            self._traffic.connections -= 1

    async def _run_tunnel(self, stream: ClientStream, caller: Caller) -> bool:
        return await run_tunnel(self.runtime, self.router, stream, caller, self._max_head_bytes)

    def _is_for_the_lane(self, server: TCPServer, data: bytes) -> bool:
        """Whether Hypercorn is between requests, and the next one is to a fast route."""
        protocol = server.protocol.protocol
        parser = getattr(protocol, "connection", None)
        if not isinstance(parser, h11.Connection) or parser.their_state is not h11.IDLE:
            return False
        method, _, rest = data[: limits.MAX_HEAD_BYTES].partition(b" ")
        path = rest.partition(b" ")[0].partition(b"?")[0]
        match = self.router.find(method.decode("latin-1"), path)
        return match is not None and match[0].fast and not parser.trailing_data[0]

    def _take_back(self, stream: ClientStream, caller: Caller, tls: TlsLayer | None) -> None:
        sock = socket.socket(fileno=stream.socket.detach())
        connection = Connection(self, sock, caller.host, tls)
        self._on_lane.add(connection)
        self._traffic.connections += 1
        connection.take_back(stream.for_the_lane)

    def _turn_away(self, sock: socket.socket) -> None:
        self._traffic.connections_refused += 1
        with sock, suppress(OSError):
            if self.runtime.tls is None:  # Saying why over TLS would cost a handshake.
                sock.send(self._no_room(), socket.MSG_DONTWAIT)

    def _no_room(self) -> bytes:
        message = f"All {self.runtime.settings.limits.max_clients} connections are in use"
        error = HttpError(503, "TOO_MANY_CONNECTIONS", message)
        response = Exchange(self.runtime, "", {}).failure(error)
        headers = [
            ("Content-Type", response.content_type),
            ("Content-Length", str(len(response.body))),
            ("Retry-After", "1"),
            ("Connection", "close"),
        ]
        return reply_head(response.status, headers) + response.body


def _kinds_of(error: BaseException) -> str:
    """Not its text, which may quote a request's credentials."""
    if isinstance(error, BaseExceptionGroup):
        return ", ".join(map(_kinds_of, error.exceptions))
    return f"{type(error).__module__}.{type(error).__qualname__}"


def _hypercorn_config(max_head_bytes: int) -> Config:
    config = Config()
    config.errorlog = logger
    config.include_server_header = False
    config.keep_alive_timeout = limits.IDLE_TIMEOUT_S
    config.keep_alive_max_requests = sys.maxsize
    config.h11_max_incomplete_size = config.h2_max_header_list_size = max_head_bytes
    config.max_app_queue_size = 2  # Pieces of a body that nobody has asked for yet.
    return config
