"""What a node knows of one connection to a peer. Nothing here outlives the connection."""

from collections import deque
from typing import TYPE_CHECKING, Any, Final, Protocol

from node.cluster.messages import PROTOCOL_VERSION, CallMarks, Hello, pack
from node.cluster.outcomes import Outcomes
from node.cluster.packing import CallPacker
from node.pending import Pending

if TYPE_CHECKING:
    from node.cluster.partition import Call

BEAT_INTERVAL_S: Final = 0.25
SILENCE_S: Final = 2.0  # A link that carries nothing for this long is closed.
STALL_S: Final = 6.0  # So is one whose peer talks but does not get round to what we send.
LEASE_S: Final = 1.9  # Shorter than the silence, so a primary that times a link out need not wait.


class Wire(Protocol):
    unsent_bytes: int

    def transmit(self, messages: list[Any]) -> None: ...

    def has_unread_bytes(self) -> bool: ...
    def close(self) -> None: ...


class Link:
    def __init__(self, hello: Hello, wire: Wire, now_s: float) -> None:
        self.node_id = hello.node_id
        self.life = hello.life
        self.identity = identity(hello.node_id, hello.life)
        self.wire = wire
        self.is_open = True
        self.greeted = False  # Its ledger and claims have arrived.
        self.is_outdated = hello.protocol < PROTOCOL_VERSION
        self.willing = True
        self.lacks_blobs = False
        self.limits: dict[int, list[int]] = {}
        self.is_crowded = False
        self.outbox: list[Any] = []

        self.opened_s = self.heard_s = now_s
        self.echoed_s = now_s
        self.last_beat_s: float | None = None  # On the peer's clock.
        self.lease_ends_s = 0.0  # Until when we may serve reads of partitions that it leads.
        self.its_lease_ends_s = 0.0

        self.acked = 0
        self.unacked: list[tuple[int, float]] = []  # Batches and when they were sent.
        self.ack_due = 0
        self.call_marks: CallMarks = {}
        self.call_marks_told = 0
        self.outcomes = Outcomes()

        self.backlog: deque[Call] = deque()  # Its calls that we have yet to run.
        self.calls = CallPacker()
        self.results: list[Any] = []
        self.awaited: dict[int, Call] = {}
        self.questions: dict[int, Pending] = {}

    def send(self, message: tuple[Any, ...]) -> None:
        """Queue a message. It leaves after this batch is in the log."""
        if self.is_open:
            self.outbox.append(pack(message))


def identity(node_id: str, life: str) -> str:
    """A voter's name. A node that may have lost records comes back under a new one."""
    return f"{node_id}#{life}"


def node_of(voter: str) -> str:
    return voter.partition("#")[0]
