"""The HTTP port: accepts connections, gives each to Hypercorn and outlives any of them."""

import logging
import sys
from contextlib import suppress
from typing import Any, cast

import trio
from hypercorn.app_wrappers import ASGIWrapper
from hypercorn.config import Config
from hypercorn.trio.tcp_server import TCPServer
from hypercorn.trio.worker_context import WorkerContext

from http_api.app import App
from http_api.budget import Budget
from http_api.errors import HttpError, error_reply
from http_api.exchange import Exchange
from http_api.routes import ROUTES
from http_api.routing import Router
from http_api.stream import ClientStream
from node.net.channel import bind
from node.runtime import Runtime

logger = logging.getLogger(__name__)

IDLE_TIMEOUT_S = 75  # Also bounds the wait for a request's headers.
MAX_HEAD_BYTES = 16 * 1024
STOP_GRACE_S = 1
ACCEPT_RETRY_S = 0.1


class HttpDoor:
    def __init__(self, runtime: Runtime) -> None:
        network = runtime.settings.network
        self._listener = bind("HTTP", network.http_host, network.http_port)
        self._runtime = runtime
        self._traffic = runtime.traffic["http"]
        self._app = ASGIWrapper(App(runtime, Router(ROUTES), Budget()))
        self._config = _hypercorn_config()
        self._context = WorkerContext(max_requests=None)
        self._clients: set[trio.socket.SocketType] = set()

    async def serve(self, stopping: trio.Event) -> None:
        """Serve until `stopping` is set, then give requests under way a moment to finish."""
        async with trio.open_nursery() as connections:
            try:
                async with trio.open_nursery() as accepting:
                    accepting.start_soon(self._accept, connections)
                    await stopping.wait()
                    accepting.cancel_scope.cancel()
                await self._context.terminated.set()
                with trio.move_on_after(STOP_GRACE_S):
                    while self._clients:
                        await trio.sleep(STOP_GRACE_S / 100)
            finally:
                # Hypercorn shields its sends from cancellation; only a close wakes them.
                for client in self._clients:
                    client.close()
                connections.cancel_scope.cancel()

    async def _accept(self, connections: trio.Nursery) -> None:
        failing = False
        with trio.socket.from_stdlib_socket(self._listener) as listener:
            while True:
                try:
                    client, _ = await listener.accept()
                except OSError as error:
                    if not failing:
                        logger.warning("cannot accept an HTTP connection: %s", error)
                    failing = True
                    await trio.sleep(ACCEPT_RETRY_S)
                    continue
                failing = False
                if len(self._clients) >= self._runtime.settings.limits.max_clients:
                    await self._turn_away(client)
                    continue
                self._clients.add(client)
                self._traffic.connections += 1
                self._traffic.connections_accepted += 1
                connections.start_soon(self._converse, client)

    async def _converse(self, client: trio.socket.SocketType) -> None:
        try:
            stream = ClientStream(client, self._traffic)
            with stream.in_use:
                await TCPServer(self._app, self._config, self._context, {}, cast(Any, stream))
            if not self._context.terminated.is_set():
                await stream.linger()
        except Exception as error:
            logger.warning("an HTTP connection failed and is closed: %.300r", error)
        finally:
            client.close()
            self._clients.remove(client)
            self._traffic.connections -= 1

    async def _turn_away(self, client: trio.socket.SocketType) -> None:
        self._traffic.connections_refused += 1
        limit = self._runtime.settings.limits.max_clients
        error = HttpError(503, "TOO_MANY_CONNECTIONS", f"All {limit} connections are in use")
        body = error_reply(Exchange(self._runtime, "", {}).request, error).body
        head = (
            "HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\n"
            f"Content-Length: {len(body)}\r\nRetry-After: 1\r\nConnection: close\r\n\r\n"
        )
        with client, suppress(OSError):
            await client.send(head.encode() + body)  # A new socket has room for this much.


def _hypercorn_config() -> Config:
    config = Config()
    config.errorlog = logger
    config.include_server_header = False
    config.keep_alive_timeout = IDLE_TIMEOUT_S
    config.keep_alive_max_requests = sys.maxsize
    config.h11_max_incomplete_size = config.h2_max_header_list_size = MAX_HEAD_BYTES
    return config
