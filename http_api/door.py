"""An HTTP port: every connection begins on the fast lane, and may move on to Hypercorn."""

import logging
import socket
from collections.abc import Sequence
from contextlib import closing, suppress
from importlib import import_module
from time import perf_counter
from typing import TYPE_CHECKING

import trio

from http_api.admission import Caller
from http_api.budget import Budget
from http_api.errors import HttpError
from http_api.exchange import Exchange
from http_api.lane.connection import Connection
from http_api.lane.pouring import Pouring
from http_api.lane.replies import reply_head
from http_api.router import Router
from http_api.site import Site
from http_api.stream import ClientStream
from node.net.channel import Listener, bind
from node.net.tls_layer import TlsLayer
from node.runtime import Runtime

if TYPE_CHECKING:
    from http_api.slow_lane import SlowLane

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
        self._traffic = runtime.traffic["http"]
        self._is_stopping = False
        self._slow_lane: SlowLane | None = None
        self._loading = trio.Lock()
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
                self._is_stopping = True
                if self._slow_lane is not None:
                    await self._slow_lane.stop()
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
        self.runtime.reactor.trio_has_work = True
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
            await (self._slow_lane or await self._load_slow_lane()).converse(stream, caller)
            if stream.for_the_lane:
                self._take_back(stream, caller, tls)
            elif not self._is_stopping:
                await stream.linger()
        except Exception as error:
            logger.warning("an HTTP connection failed and is closed: %s", _kinds_of(error))
        finally:
            stream.socket.close()
            self._on_hypercorn.remove(stream)
            self._traffic.connections -= 1

    async def _load_slow_lane(self) -> "SlowLane":
        """Quart and Hypercorn take 15 MB, which a node that serves only simple requests saves."""
        async with self._loading:
            if self._slow_lane is None:
                module = await trio.to_thread.run_sync(import_module, "http_api.slow_lane")
                parts = self.runtime, self.router, self.budget, self._max_head_bytes
                self._slow_lane = module.SlowLane(*parts)
        return self._slow_lane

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
