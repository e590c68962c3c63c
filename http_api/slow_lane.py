"""Hypercorn, for whatever the fast lane does not take. Loaded when it is first needed."""

import logging
import sys
from functools import partial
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
from http_api.router import Router
from http_api.stream import ClientStream
from http_api.upgrade import run_tunnel
from node.runtime import Runtime

logger = logging.getLogger(__name__)


class SlowLane:
    def __init__(
        self, runtime: Runtime, router: Router, budget: Budget, max_head_bytes: int
    ) -> None:
        self._runtime, self._router, self._max_head_bytes = runtime, router, max_head_bytes
        self._has_tunnels = any(route.tunnel for route in router.routes)
        self._stopping = trio.Event()
        self._app = ASGIWrapper(App(runtime, router, budget, self._stopping))
        self._context = WorkerContext(max_requests=None)
        self._config = config = Config()
        config.errorlog = logger
        config.include_server_header = False
        config.keep_alive_timeout = limits.IDLE_TIMEOUT_S
        config.keep_alive_max_requests = sys.maxsize
        config.h11_max_incomplete_size = config.h2_max_header_list_size = max_head_bytes
        config.max_app_queue_size = 2  # Pieces of a body that nobody has asked for yet.

    async def converse(self, stream: ClientStream, caller: Caller) -> None:
        """Until the connection is over, or has a request that the fast lane can take back."""
        runtime, state = self._runtime, {CALLER: caller}
        server = TCPServer(self._app, self._config, self._context, state, cast(Any, stream))
        with stream.in_use, runtime.attentive():
            tunnel = partial(run_tunnel, runtime, self._router, stream, caller)
            if not (self._has_tunnels and await tunnel(self._max_head_bytes)):
                if runtime.settings.network.http_fast_lane:
                    stream.is_for_the_lane = partial(self._is_for_the_lane, server)
                await server

    async def stop(self) -> None:
        self._stopping.set()
        await self._context.terminated.set()

    def _is_for_the_lane(self, server: TCPServer, data: bytes) -> bool:
        """Whether Hypercorn is between requests, and the next one is to a fast route."""
        parser = getattr(server.protocol.protocol, "connection", None)
        if not isinstance(parser, h11.Connection) or parser.their_state is not h11.IDLE:
            return False
        method, _, rest = data[: limits.MAX_HEAD_BYTES].partition(b" ")
        path = rest.partition(b" ")[0].partition(b"?")[0]
        match = self._router.find(method.decode("latin-1"), path)
        return match is not None and match[0].fast and not parser.trailing_data[0]
