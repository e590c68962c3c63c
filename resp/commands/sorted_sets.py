"""Sorted sets, a member at a time."""

from typing import Any

from node.errors import Refusal
from node.store import editing
from node.store.collections import SortedSet, Verb
from node.store.store import Store
from resp import shapes
from resp.arguments import (
    Request,
    multi_pop_options,
    pop_count,
    syntax_error,
    timeout_from,
)
from resp.commands import members
from resp.table import (
    BUT_LAST,
    FAST,
    GROWS,
    READS,
    WRITES,
    Blocks,
    Family,
    Trait,
    always,
    counted,
)
from resp.values import add_scores, score_flags

family = Family("sorted-set")

_ENDS = (b"min", b"max")
_POPS = Blocks(SortedSet.kind, timeout_at=-1)
_WAITS = WRITES | FAST | Trait.NOSCRIPT | Trait.BLOCKING


def _increments(request: Request) -> bool:
    return b"incr" in score_flags(request)[0]


@family.keyed(
    "ZADD key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]",
    -4,
    GROWS | FAST,
    reveals=_increments,
)
def zadd(store: Store, request: Request) -> Any:
    """Add members, or change their scores."""
    flags, words = score_flags(request)
    if not words or len(words) % 2:
        raise syntax_error()
    if flags:
        _check_flags(flags, len(words) // 2)
    return add_scores(store, request[1], words, flags)


@family.keyed("ZINCRBY key amount member", 4, GROWS | FAST, reveals=always)
def zincrby(store: Store, request: Request) -> Any:
    """Add to a member's score."""
    return add_scores(store, request[1], request[2:], frozenset([b"incr"]))


@family.keyed("ZREM key member [member ...]", -3, WRITES | FAST)
def zrem(store: Store, request: Request) -> int:
    """Remove members."""
    return editing.edit(store, request[1], SortedSet, Verb.DROP, request[2:])


@family.keyed("ZCARD key", 2, READS | FAST)
def zcard(store: Store, request: Request) -> int:
    """Count the members."""
    return len(editing.read(store, request[1], SortedSet))


@family.keyed("ZSCORE key member", 3, READS | FAST)
def zscore(store: Store, request: Request) -> float | None:
    """A member's score."""
    return editing.read(store, request[1], SortedSet).members.get(request[2])


@family.keyed("ZMSCORE key member [member ...]", -3, READS | FAST)
def zmscore(store: Store, request: Request) -> list[float | None]:
    """The scores of several members."""
    return list(map(editing.read(store, request[1], SortedSet).members.get, request[2:]))


@family.keyed("ZRANK key member", 3, READS | FAST)
@family.keyed("ZREVRANK key member", 3, READS | FAST)
def zrank(store: Store, request: Request) -> int | None:
    """A member's position."""
    collection, member = editing.read(store, request[1], SortedSet), request[2]
    if member not in collection.members:
        return None
    rank = collection.rank(collection.members[member], member)
    return rank if request[0].lower() == b"zrank" else len(collection) - 1 - rank


@family.keyed("ZPOPMIN key [count]", -2, WRITES | FAST, reveals=always)
@family.keyed("ZPOPMAX key [count]", -2, WRITES | FAST, reveals=always)
def zpop(store: Store, request: Request) -> Any:
    """Remove and return the members at one end."""
    if len(request) > 3:
        raise syntax_error()
    count = pop_count(request[2]) if len(request) == 3 else 1
    flat = [item for pair in _pop(store, request[1], request[0][-3:], count) for item in pair]
    return shapes.pairs(flat) if len(request) == 3 else flat


@family.keyed("BZPOPMIN key [key ...] timeout", -3, _WAITS, BUT_LAST, blocks=_POPS)
@family.keyed("BZPOPMAX key [key ...] timeout", -3, _WAITS, BUT_LAST, blocks=_POPS)
def bzpop(store: Store, request: Request) -> Any:
    """Wait for a member in any of the sets, and remove it."""
    timeout_from(request[-1])
    for key in request[1:-1]:
        if taken := _pop(store, key, request[0][-3:], 1):
            return key, *taken[0]
    return shapes.NOTHING


@family.keyed(
    "ZMPOP numkeys key [key ...] MIN|MAX [COUNT count]", -4, WRITES, counted(1), reveals=always
)
def zmpop(store: Store, request: Request) -> Any:
    """Remove members from the first set that has any."""
    return _pop_first(store, *multi_pop_options(request[1:], _ENDS))


@family.keyed(
    "BZMPOP timeout numkeys key [key ...] MIN|MAX [COUNT count]",
    -5,
    WRITES | Trait.BLOCKING,
    counted(2),
    blocks=Blocks(SortedSet.kind, timeout_at=1),
)
def bzmpop(store: Store, request: Request) -> Any:
    """Wait for members in any of the sets, and remove them."""
    options = multi_pop_options(request[2:], _ENDS)
    timeout_from(request[1])
    return _pop_first(store, *options)


@family.keyed("ZRANDMEMBER key [count [WITHSCORES]]", -2, READS)
def zrandmember(store: Store, request: Request) -> Any:
    """Pick members at random."""
    return members.pick(store, request, SortedSet, b"withscores")


@family.keyed("ZSCAN key cursor [MATCH pattern] [COUNT count]", -3, READS)
def zscan(store: Store, request: Request) -> tuple[bytes, list[bytes]]:
    """List members and scores a page at a time."""
    cursor, found, collection = members.scan(store, request, SortedSet)
    found.sort(key=lambda member: (collection.members[member], member))
    return cursor, [item for m in found for item in (m, b"%.17g" % collection.members[m])]


def _check_flags(flags: frozenset[bytes], count: int) -> None:
    if {b"nx", b"xx"} <= flags:
        raise Refusal("ERR", "XX and NX options at the same time are not compatible")
    if len(flags & {b"nx", b"gt", b"lt"}) > 1:
        raise Refusal("ERR", "GT, LT, and/or NX options at the same time are not compatible")
    if b"incr" in flags and count > 1:
        raise Refusal("ERR", "INCR option supports a single increment-element pair")


def _pop(store: Store, key: bytes, end: bytes, count: int) -> list[tuple[bytes, float]]:
    collection = editing.find(store, key, SortedSet)
    if collection is None or not count:
        return []
    if end.lower() == b"min":
        taken = collection.between(0, count)
    else:
        taken = collection.between(max(len(collection) - count, 0), len(collection))[::-1]
    editing.edit(store, key, SortedSet, Verb.DROP, [member for _, member in taken])
    return [(member, score) for score, member in taken]


def _pop_first(store: Store, keys: list[bytes], end: bytes, count: int) -> Any:
    for key in keys:
        if taken := _pop(store, key, end, count):
            return key, taken
    return shapes.NOTHING
