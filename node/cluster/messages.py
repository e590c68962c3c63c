"""What peers say to each other. A link delivers these in order, or closes."""

from typing import Any, NamedTuple

from node.store.database import Records
from node.store.history import Point, Seen

PROTOCOL_VERSION = 2

CallMarks = dict[str, int]  # For each node, the highest call of its that a primary had received.


class Hello(NamedTuple):
    cluster_name: str
    node_id: str
    life: str
    meant_for: str
    replication_factor: int
    consistency: str
    cluster_id: str
    ready: bool
    protocol: int = 1


class Errand(NamedTuple):
    """In place of a `Hello`: this connection is for fetching blobs."""

    cluster_name: str
    meant_for: str


class Beat(NamedTuple):
    """`echo_s` is the last `sent_s` received; it renews the other side's read lease."""

    sent_s: float
    echo_s: float | None
    willing: bool  # To lead.
    memory: list[Any]
    lacks_blobs: bool = False


class Entries(NamedTuple):
    """Changes to the ledger."""

    entries: dict[str, list[Any]]


# Leadership


class Claim(NamedTuple):
    partition: int
    term: int
    copies: int  # In sync, the primary's included.
    has_data: bool
    whole: bool  # Every owner is in sync.
    moving: bool
    stale: bool  # The primary was not in sync when it took over, and an owner is still away.


class Resign(NamedTuple):
    partition: int
    successor: str


class Canvass(NamedTuple):
    partition: int
    term: int  # Zero only asks whether the receiver has a primary.
    standing: list[int]
    handed_over: bool
    forced: bool


class Ballot(NamedTuple):
    partition: int
    term: int
    granted: bool
    promised: int
    has_primary: bool
    outranked: bool  # The voter's own copy is further on.
    held: bool


class Recover(NamedTuple):
    """An operator accepts the loss: partitions with no majority take their best copy."""


# Replication


class Join(NamedTuple):
    """Asks for the stream and a `Summary`. Sent again with the same attempt, for another."""

    partition: int
    term: int
    attempt: int
    promised: int


class Summary(NamedTuple):
    partition: int
    attempt: int
    point: Point
    digests: dict[int, int]
    merges: int
    cutoffs: dict[str, CallMarks]
    reloaded: bool


class Synced(NamedTuple):
    partition: int
    attempt: int
    lacks_blobs: bool = False


class Counted(NamedTuple):
    """The answer to `Synced`: writes now wait for this replica, so it may serve reads."""

    partition: int
    attempt: int


class Unfollow(NamedTuple):
    partition: int


class Release(NamedTuple):
    """The owners have everything; this copy may go."""

    partition: int


class Writes(NamedTuple):
    batch: int
    records: Records
    version: int
    call_marks: CallMarks | None  # None if they have not changed.
    outcomes: list[Any] | None = None  # See `node.cluster.outcomes`.


class Ack(NamedTuple):
    batch: int
    memory: list[Any]


class Mends(NamedTuple):
    """A change in the stream that no operation made: a merge, or new voters."""

    partition: int
    records: Records
    point: Any  # A `Point`, which arrives as a list.


# Repair


class Audit(NamedTuple):
    partition: int
    digest: int


class Compare(NamedTuple):
    partition: int
    attempt: int
    address: int
    buckets: bytes


class Listing(NamedTuple):
    partition: int
    attempt: int
    differing: list[int]
    keys: list[bytes]
    fingerprints: bytes


class Fetch(NamedTuple):
    partition: int
    attempt: int
    address: int
    keys: list[bytes]


class Fetched(NamedTuple):
    """Entries for as many of the first keys as fit, or one piece of the first key's."""

    partition: int
    attempt: int
    entries: list[bytes]
    continues: bool = False  # A `Fetch` of no keys asks for the next piece.


class News(NamedTuple):
    """What a returning copy knows and the primary does not."""

    partition: int
    attempt: int
    merges: int
    records: Records
    seen: Seen
    complete: bool


# Requests


class Calls(NamedTuple):
    calls: list[Any]


class PackedCalls(NamedTuple):
    """`Calls`, for a peer that can read this form."""

    numbers: bytes
    items: list[Any]


class Results(NamedTuple):
    results: list[Any]


class Uses(NamedTuple):
    """Keys read on the sender, by store number, for the receiver's eviction policy."""

    keys: dict[int, list[bytes]]


class Question(NamedTuple):
    number: int
    topic: str
    argument: Any


class Answer(NamedTuple):
    number: int
    result: Any
    refusal: list[str] | None


# A message travels as its place in this list, then its fields. Add only at the end.
KINDS: list[Any] = [
    *(Hello, Beat, Entries, Claim, Resign, Canvass, Ballot, Recover),
    *(Join, Summary, Synced, Counted, Unfollow, Release, Writes, Ack, Mends),
    *(Audit, Compare, Listing, Fetch, Fetched, News, Calls, Results, Uses),
    *(Errand, Question, Answer, PackedCalls),
]
_NUMBERS = {kind: number for number, kind in enumerate(KINDS)}


def pack(message: tuple[Any, ...]) -> list[Any]:
    return [_NUMBERS[type(message)], *message]


def unpack(packed: list[Any]) -> Any:
    """None for a kind that a later release added. Fields that it added are left off."""
    if packed[0] >= len(KINDS):
        return None
    kind = KINDS[packed[0]]
    return kind(*packed[1 : len(kind._fields) + 1])
