"""The part that a node plays in one partition now. None of this is stored."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, Final

from node.cluster.draft import Draft
from node.cluster.link import Link
from node.cluster.messages import CallMarks, Claim
from node.operation import Operation
from node.pending import Pending
from node.store.history import History
from node.store.shard import Shard
from node.store.store import Store

KEPT_CUTOFFS: Final = 3


class Call(Pending):
    """A request that has to wait: for a primary, for a peer's answer or for the replicas."""

    def __init__(
        self,
        partition: "Partition",
        operation: Operation,
        store: Store,
        argument: Any,
        call_id: int,
        deadline_s: float,
    ) -> None:
        super().__init__()
        self.partition = partition
        self.operation = operation
        self.store = store
        self.argument = argument
        self.id = self.origin_id = call_id
        self.deadline_s = deadline_s
        self.origin: Link | None = None
        self.term = 0  # If set, only this node in this term may run it.
        self.hops = 0
        self.doubts: tuple[str, ...] = ()  # Reigns that it was sent to, with no answer.
        self.batch = 0
        self.outcome: Any = None


@dataclass(eq=False, slots=True)
class Crew:
    """The replicas whose acknowledgements count, and how many of them are needed."""

    links: tuple[Link, ...]
    needed: int
    safe: float = -1.0  # `safe_batch`, as of the release numbered `looked_at`.
    looked_at: int = 0

    def safe_batch(self) -> float:
        if self.needed > len(self.links):
            return -1
        return sorted([link.acked for link in self.links])[-self.needed]


@dataclass(slots=True)
class Follower:
    attempt: int
    synced: bool = False
    released: bool = False
    pieces: Any = None  # What is left to send of a large collection.


@dataclass(slots=True)
class Lead:
    term: int
    awaited: list[Link]  # Holders that get a moment to sync before the first write.
    opens_by_s: float
    stale: bool
    followers: dict[Link, Follower] = field(default_factory=dict)
    claim: Claim | None = None
    confirmed: bool = False  # The replicas have the current term and voters.
    handing_over: bool = False
    merges: int = 0


@dataclass(slots=True)
class Follow:
    link: Link
    term: int
    attempt: int
    begun: bool = False  # The stream is ours from the first summary on.
    drafts: dict[int, Draft] = field(default_factory=dict)
    differing: list[Draft] = field(default_factory=list)
    wanted: list[bytes] = field(default_factory=list)
    buckets: int = 0
    staged: int = 0
    deferred: list[Any] | None = None  # The stream of a shard whose collection is still arriving.
    is_redundant: bool = False  # Our copy has nothing that the primary needs.


@dataclass(slots=True)
class Campaign:
    term: int
    forced: bool
    unanswered: list[Link]
    outranked: bool = False
    granted: list[Link] = field(default_factory=list)
    holders: list[Link] = field(default_factory=list)


class Partition:
    def __init__(self, number: int, history: History, shards: list[Shard]) -> None:
        self.number = number
        self.history = history
        self.shards = shards
        self.owners: tuple[str, ...] = ()

        self.claims: dict[Link, Claim] = {}
        self.primary: Link | None = None  # The peer whose claim this node accepts.
        self.relay: Link | None = None  # A peer that reaches the primary when we cannot.
        self.leaderless_since_s: float | None = None
        self.campaign: Campaign | None = None
        self.campaign_at_s: float | None = None
        self.turn = 0  # How many others get to stand first.
        self.highest_term = 0
        self.forced_until_s = 0.0
        self.alarms_s: list[float] = []

        self.lead: Lead | None = None
        self.crew: Crew | None = None  # None when nobody else has to log a write.
        self.follow: Follow | None = None
        self.source: Link | None = None  # The primary, once this copy is in sync with it.
        self.counted_by: Link | None = None  # The same, once its writes wait for this copy.
        self.was_in_sync = False  # With the last primary that this node knew of.
        self.reloaded = True  # From disk, so that stores kept only in memory are missing.
        # For recent reigns, the calls that can have had an effect on this copy.
        self.cutoffs: dict[str, CallMarks] = {}

        self.lost: Follow | None = (
            None  # The primary that this copy followed until its link closed.
        )
        self.parked: deque[Call] = deque()
        self.away = 0  # Calls forwarded and not yet answered.
        self.away_link: Link | None = None
        self.away_term = 0

    @property
    def claim(self) -> Claim | None:
        if self.lead is not None:
            return self.lead.claim
        return self.claims.get(self.primary) if self.primary else None

    @property
    def digest(self) -> int:
        digest = 0
        for shard in self.shards:
            digest ^= shard.digest
        return digest

    def note_cutoff(self, reign_name: str, marks: CallMarks) -> None:
        self.cutoffs = dict([*self.cutoffs.items(), (reign_name, marks)][-KEPT_CUTOFFS:])


def reign(node_id: str, term: int) -> str:
    return f"{node_id}@{term}"
