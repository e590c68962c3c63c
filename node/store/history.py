"""What one node's copy of a partition has been through."""

from typing import Any, NamedTuple

from node.store.entry import stamp_of

Seen = dict[int, int]


class Point(NamedTuple):
    """A place in a partition's history, as a primary describes it to a replica."""

    term: int
    index: int  # type: ignore[assignment]
    author: int
    earlier: Seen
    voters: list[str]


class History:
    """A copy holds every write up to version `index` by the primary of `term`.

    That primary signs its writes as `author`; `earlier` gives the same bound for the authors
    before it. So a copy can tell a write that it has not met from one that it has deleted, with no
    tombstone, however long ago that was.
    """

    __slots__ = (
        "author",
        "earlier",
        "held",
        "index",
        "promised",
        "signature",
        "term",
        "voters",
        "writable",
    )

    def __init__(self) -> None:
        self.term = 0
        self.index = 0
        self.author = 0
        self.earlier: Seen = {}
        self.voters: list[str] = []  # In quorum mode, who decides.
        self.held = False  # Whether the data is here.
        self.promised = 0  # The highest term that this node has voted or followed in.
        self.signature = 0  # What this node signs with; it changes if the copy loses writes.
        self.writable = False  # Whether this node leads and takes writes now. Never stored.

    @property
    def position(self) -> tuple[int, int]:
        return self.term, self.index

    @property
    def point(self) -> Point:
        return Point(self.term, self.index, self.author, self.earlier, self.voters)

    @property
    def seen(self) -> Seen:
        return seen_at(self.point)

    def move_to(self, point: Point) -> None:
        self.term, self.index, self.author, self.earlier, self.voters = point

    def dump(self) -> list[Any]:
        return [self.point, self.held, self.promised, self.signature]

    def load(self, dumped: list[Any]) -> None:
        point, self.held, self.promised, self.signature = dumped
        self.move_to(Point(*point))


def seen_at(point: Point) -> Seen:
    return {**point.earlier, point.author: point.index} if point.author else point.earlier


def has_met(seen: Seen, entry: bytes) -> bool:
    version, author = stamp_of(entry)
    return version <= seen.get(author, 0)


def covers(seen: Seen, other: Seen) -> bool:
    return all(version <= seen.get(author, 0) for author, version in other.items())


def joined(seen: Seen, other: Seen) -> Seen:
    return {author: max(seen.get(author, 0), other.get(author, 0)) for author in seen | other}
