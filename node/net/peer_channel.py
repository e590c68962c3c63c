"""One connection to a peer: its greeting, and then its frames."""

import logging
import socket
import time
from typing import TYPE_CHECKING, Any, Final

from node.cluster.link import Link
from node.cluster.messages import KINDS, Errand, Hello, pack, unpack
from node.net.channel import Channel
from node.net.framing import MAX_FRAME_BYTES, BadFrame, Framing

if TYPE_CHECKING:
    from node.net.peers import Peers

logger = logging.getLogger(__name__)

# A peer that falls this far behind is dropped, and catches up later.
MAX_UNSENT_BYTES: Final = 2**30
HELLO_TYPES: Final = (str, str, str, str, int, str, str, bool)


class PeerChannel(Channel):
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
            return
        try:
            self.send(self._framing.encode(messages))
        except Exception:
            logger.exception("a message could not be sent, so its link is closed")
            self.close()

    def has_unread_bytes(self) -> bool:
        try:
            return bool(self.sock.recv(1, socket.MSG_PEEK))
        except OSError:
            return False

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
        if frame == [KINDS.index(Errand), cluster.settings.name, cluster.node_id]:
            del self._peers.greeting[self]
            self._peers.on_errand(self.detach(), self._framing)
            return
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
