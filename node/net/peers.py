"""Keeping one TCP link to every peer."""

import errno
import logging
import socket
import time
from collections.abc import Callable

import trio

from gossip.member import Address
from node.cluster.cluster import Cluster
from node.net.channel import Listener, bind, family_of
from node.net.framing import Framing
from node.net.peer_channel import PeerChannel
from node.net.reactor import Reactor
from node.pacing import next_beat
from node.settings.model import Settings

logger = logging.getLogger(__name__)

REDIAL_S = 0.2
CONNECT_S = 1.0
GREETING_S = 3.0
MAX_GREETING = 256  # Connections that have not said who they are.


class Peers:
    """Of each pair of nodes, the one whose name sorts first calls the other."""

    def __init__(
        self,
        settings: Settings,
        reactor: Reactor,
        cluster: Cluster,
        addresses: Callable[[], dict[str, Address]],
        complain: Callable[[str], None],
        rejected: Callable[[str], None],
    ) -> None:
        self.reactor, self.cluster = reactor, cluster
        self.complain, self.rejected = complain, rejected
        self.secret = settings.cluster.secret
        self.greeting: dict[PeerChannel, None] = {}
        self.on_errand: Callable[[socket.socket, Framing], object] = lambda sock, _: sock.close()
        self._addresses = addresses
        self._host = settings.network.bind_addr
        self._dialling: set[str] = set()
        self._socket = bind("peer", self._host, settings.network.gossip_port)

    async def run(self) -> None:
        listener = Listener(self.reactor, self._socket, self._accept)
        try:
            async with trio.open_nursery() as nursery:
                while True:
                    for channel in list(self.greeting):
                        if time.monotonic() - channel.opened_s > GREETING_S:
                            channel.close()
                    busy = {*self._dialling, *self.cluster.links}
                    busy.update(channel.dialled or "" for channel in self.greeting)
                    for name in self._addresses():
                        if name > self.cluster.node_id and name not in busy:
                            self._dialling.add(name)
                            nursery.start_soon(self._dial, name)
                    await next_beat(REDIAL_S)
        finally:
            listener.close()

    def _accept(self, sock: socket.socket) -> None:
        if len(self.greeting) >= MAX_GREETING:
            next(iter(self.greeting)).close()
        PeerChannel(self, sock, dialled=None)

    async def _dial(self, name: str) -> None:
        try:
            PeerChannel(self, await self.connect(name), dialled=name)
        except OSError as error:
            logger.debug("cannot reach %s: %s", name, error.strerror)
        finally:
            self._dialling.discard(name)

    async def connect(self, name: str) -> socket.socket:
        if (address := self._addresses().get(name)) is not None:
            with trio.socket.socket(family_of(address[0])) as sock, trio.move_on_after(CONNECT_S):
                if family_of(self._host) == sock.family:
                    await sock.bind((self._host, 0))
                await sock.connect(address)
                return socket.socket(fileno=sock.detach())
        raise OSError(errno.EHOSTUNREACH, "it does not answer")
