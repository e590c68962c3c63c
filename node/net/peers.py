"""Keeping one TCP link to every peer."""

import logging
import socket
import time
from collections.abc import Callable
from typing import Any

import trio

from gossip.member import Address
from node.cluster.cluster import Cluster
from node.cluster.link import Link
from node.cluster.messages import Hello, pack, unpack
from node.net.channel import Channel, Listener, bind, family_of
from node.net.framing import MAX_FRAME_BYTES, BadFrame, Framing
from node.net.reactor import Reactor
from node.settings.model import Settings

logger = logging.getLogger(__name__)

REDIAL_S = 0.2
CONNECT_S = 1.0
GREETING_S = 3.0
MAX_GREETING = 256  # Connections that have not said who they are.
MAX_UNSENT_BYTES = 2**30  # A peer that falls this far behind is dropped, and catches up later.
HELLO_TYPES = (str, str, str, str, int, str, str, bool)


class PeerChannel(Channel):
    receive_bytes = 128 * 1024

    def __init__(self, peers: "Peers", sock: socket.socket, dialled: str | None) -> None:
        super().__init__(peers.reactor, sock)
        self.opened_s = time.monotonic()
        self.dialled = dialled
        self._peers, self._cluster = peers, peers.cluster
        self._framing = Framing(peers.secret, is_caller=dialled is not None)
        self._link: Link | None = None
        peers.greeting[self] = None
        self.send(self._framing.preamble)

    def transmit(self, messages: list[Any]) -> None:
        if self.unsent_bytes > MAX_UNSENT_BYTES:
            self.close()
        self.send(self._framing.encode(messages))

    def received(self, data: bytes) -> None:
        framing, cluster = self._framing, self._cluster
        try:
            was_ready = framing.is_ready
            framing.feed(data)
            if framing.is_ready and not was_ready:
                self.transmit(pack(cluster.hello(self.dialled or "")))
            if self._link is not None:
                self._link.heard_s = cluster.now_s  # Part of a large frame is a sign of life too.
            for frame in framing.frames():
                if not self.is_open:
                    return
                if self._link is None:
                    self._greet(frame)
                else:
                    cluster.receive(self._link, frame)
        except BadFrame as error:
            self._peers.complain(f"refused a peer connection: {error}")
            self.close()

    def ended(self) -> None:
        self._lose("the peer closed it", by_peer=True)

    def broken(self, error: OSError) -> None:
        by_peer = isinstance(error, ConnectionResetError | BrokenPipeError)
        self._lose(error.strerror or "it failed", by_peer)

    def closed(self) -> None:
        self._peers.greeting.pop(self, None)
        self._lose("it failed", by_peer=False)

    def _lose(self, cause: str, by_peer: bool) -> None:
        if self._link is not None:
            self._cluster.disconnect(self._link, cause, by_peer)
        self.close()

    def _greet(self, frame: Any) -> None:
        cluster = self._cluster
        is_hello = type(frame) is list and frame[:1] == [0]
        if not is_hello or tuple(map(type, frame[1 : len(HELLO_TYPES) + 1])) != HELLO_TYPES:
            raise BadFrame("it did not introduce itself")
        hello: Hello = unpack(frame)
        if hello.meant_for not in ("", cluster.node_id) or self.dialled not in (
            None,
            hello.node_id,
        ):
            raise BadFrame("the address now belongs to another node")
        if (objection := cluster.roster.objection_to(hello)) is not None:
            if hello.ready and hello.cluster_name == cluster.settings.name:
                self._peers.rejected(objection)
            raise BadFrame(objection)
        rival = cluster.links.get(hello.node_id)
        if rival is not None and rival.life != hello.life:
            # If this is the same node with a new disk, the old link is about to time out.
            raise BadFrame(f"a node named {hello.node_id!r} is linked already")
        del self._peers.greeting[self]
        self._framing.max_frame_bytes = MAX_FRAME_BYTES
        self._link = cluster.connect(hello, self)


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
                    for name, address in self._addresses().items():
                        if name > self.cluster.node_id and name not in busy:
                            self._dialling.add(name)
                            nursery.start_soon(self._dial, name, address)
                    await trio.sleep(REDIAL_S)
        finally:
            listener.close()

    def _accept(self, sock: socket.socket) -> None:
        if len(self.greeting) >= MAX_GREETING:
            next(iter(self.greeting)).close()
        PeerChannel(self, sock, dialled=None)

    async def _dial(self, name: str, address: Address) -> None:
        try:
            with trio.socket.socket(family_of(address[0])) as sock, trio.move_on_after(CONNECT_S):
                if family_of(self._host) == sock.family:
                    await sock.bind((self._host, 0))
                await sock.connect(address)
                PeerChannel(self, socket.socket(fileno=sock.detach()), dialled=name)
        except OSError as error:
            logger.debug("cannot reach %s: %s", name, error.strerror)
        finally:
            self._dialling.discard(name)
