"""The RESP listeners and their clients."""

import socket
from contextlib import ExitStack, closing, suppress
from functools import partial
from time import perf_counter

import trio

import resp.commands  # noqa: F401 (fills the command table)
from node.net.channel import Listener, bind
from node.runtime import Runtime
from resp.cluster.view import View
from resp.connection import Connection
from resp.dispatch import Shortcuts
from resp.session import Session
from resp.shared import Shared

PATROL_S = 1
GRACE_S = 2  # How long a stop waits for replies that are still owed.


class RespDoor:
    def __init__(self, runtime: Runtime) -> None:
        network = runtime.settings.network
        self._runtime = runtime
        self._traffic = runtime.traffic["resp"]
        self._sockets = {network.resp_port: bind("RESP", network.resp_host, network.resp_port)}
        if (port := network.cluster_port) is not None:
            self._sockets[port] = bind("Redis Cluster", network.resp_host, port)
        self._shared = Shared(runtime)
        self._connections = self._shared.connections
        self._shortcuts: Shortcuts = {}
        self._client_left = trio.Event()
        runtime.after_reload.append(self._patrol)

    async def serve(self, stopping: trio.Event) -> None:
        try:
            with ExitStack() as listeners:
                for port, sock in self._sockets.items():
                    listener = Listener(self._runtime.reactor, sock, partial(self._accept, port))
                    listeners.enter_context(closing(listener))
                while not stopping.is_set():
                    with trio.move_on_after(PATROL_S):
                        await stopping.wait()
                    self._runtime.reactor.soon(self._patrol)
            for connection in list(self._connections.values()):
                connection.finish()
            with trio.move_on_after(GRACE_S):
                while self._connections:
                    self._client_left = trio.Event()
                    await self._client_left.wait()
        finally:
            for connection in list(self._connections.values()):
                connection.close()

    def _patrol(self) -> None:
        """Close clients that have timed out, or whose credentials are withdrawn or have expired."""
        gate, now_s = self._runtime.gate, perf_counter()
        for number, connection in list(self._connections.items()):
            identity = self._shared.sessions[number].identity
            if connection.has_timed_out(now_s) or (identity and not gate.vouches_for(identity)):
                connection.close()

    def _accept(self, port: int, sock: socket.socket) -> None:
        runtime, traffic = self._runtime, self._traffic
        if len(self._connections) >= runtime.settings.limits.max_clients:
            traffic.connections_refused += 1
            with sock, suppress(OSError):
                sock.send(b"-ERR max number of clients reached\r\n", socket.MSG_DONTWAIT)
            return
        traffic.connections_accepted += 1
        try:
            view = View(runtime) if port == runtime.settings.network.cluster_port else None
            session = Session(runtime, self._shared, traffic.connections_accepted, sock, view)
            self._connections[session.id] = Connection(sock, session, self._shortcuts, self._forget)
        except OSError:  # The client has hung up already.
            sock.close()
            return
        self._shared.sessions[session.id] = session
        traffic.connections += 1

    def _forget(self, session: Session) -> None:
        del self._shared.sessions[session.id], self._connections[session.id]
        self._shared.forget(session)
        self._traffic.connections -= 1
        self._client_left.set()
