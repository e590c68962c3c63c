"""Ranges of sorted sets: by position, by score, or by name among equal scores."""

import math
from collections.abc import Callable
from typing import Any

from node.errors import Refusal
from node.store import editing
from node.store.collections import SortedSet, Verb
from node.store.store import Store
from resp import shapes
from resp.arguments import Request, double_or_none, index_range, integer, syntax_error
from resp.commands.sorted_sets import family
from resp.table import FAST, GROWS, READS, TWO_KEYS, WRITES, always

Locate = Callable[[SortedSet], tuple[int, int]]  # The ranks at which a range starts and stops.
_WITH, _LIMIT = "[WITHSCORES]", "[LIMIT offset count]"


@family.keyed(f"ZRANGE key start stop [BYSCORE|BYLEX] [REV] {_LIMIT} {_WITH}", -4, READS)
@family.keyed(f"ZREVRANGE key start stop {_WITH}", -4, READS)
@family.keyed(f"ZRANGEBYSCORE key min max {_WITH} {_LIMIT}", -4, READS)
@family.keyed(f"ZREVRANGEBYSCORE key max min {_WITH} {_LIMIT}", -4, READS)
@family.keyed(f"ZRANGEBYLEX key min max {_LIMIT}", -4, READS)
@family.keyed(f"ZREVRANGEBYLEX key max min {_LIMIT}", -4, READS)
def zrange(store: Store, request: Request) -> Any:
    """Read a range of members."""
    found, with_scores = _select(store, request[0].lower(), request[1:])
    return shapes.pairs(flattened(found)) if with_scores else [member for _, member in found]


@family.keyed(
    f"ZRANGESTORE destination source start stop [BYSCORE|BYLEX] [REV] {_LIMIT}",
    -5,
    GROWS,
    TWO_KEYS,
    reveals=always,
)
def zrangestore(store: Store, request: Request) -> int:
    """Store a range of members."""
    found, _ = _select(store, b"zrangestore", request[2:])
    return editing.replace(store, request[1], SortedSet, flattened(found))


@family.keyed("ZCOUNT key min max", 4, READS | FAST)
@family.keyed("ZLEXCOUNT key min max", 4, READS | FAST)
def zcount(store: Store, request: Request) -> int:
    """Count the members in a range."""
    locate = (_by_lex if b"lex" in request[0].lower() else _by_score)(request[2], request[3])
    start, stop = locate(editing.read(store, request[1], SortedSet))
    return max(stop - start, 0)


@family.keyed("ZREMRANGEBYRANK key start stop", 4, WRITES)
@family.keyed("ZREMRANGEBYSCORE key min max", 4, WRITES)
@family.keyed("ZREMRANGEBYLEX key min max", 4, WRITES)
def zremrange(store: Store, request: Request) -> int:
    """Remove a range of members."""
    locate = _RANGES[request[0].lower().partition(b"by")[2]](request[2], request[3])
    collection = editing.find(store, request[1], SortedSet)
    if collection is None:
        return 0
    doomed = [member for _, member in collection.between(*locate(collection))]
    return editing.edit(store, request[1], SortedSet, Verb.DROP, doomed)


def flattened(found: list[tuple[float, bytes]]) -> list[Any]:
    return [item for score, member in found for item in (member, score)]


def _select(store: Store, name: bytes, words: list[bytes]) -> tuple[list[Any], bool]:
    key, low, high, *options = words
    is_general = name in (b"zrange", b"zrangestore")
    by, is_reversed = name.partition(b"by")[2], b"rev" in name
    with_scores, offset, count = False, 0, -1
    while options:
        option = options.pop(0).lower()
        if option == b"withscores" and name != b"zrangestore":
            with_scores = True
        elif option == b"limit" and len(options) >= 2:
            offset, count = integer(options.pop(0)), integer(options.pop(0))
        elif option == b"rev" and is_general and not is_reversed:
            is_reversed = True
        elif option in (b"byscore", b"bylex") and is_general and not by:
            by = option[2:]
        else:
            raise syntax_error()
    if count != -1 and not by:
        complaint = "LIMIT is only supported in combination with either BYSCORE or BYLEX"
        raise Refusal("ERR", f"syntax error, {complaint}")
    if with_scores and by == b"lex":
        raise Refusal("ERR", "syntax error, WITHSCORES not supported in combination with BYLEX")
    locate = _RANGES[by or b"rank"](*((high, low) if by and is_reversed else (low, high)))
    order = editing.read(store, key, SortedSet)
    start, stop = locate(order)
    if not by and is_reversed:
        start, stop = len(order) - stop, len(order) - start
    chosen = range(start, stop)[:: -1 if is_reversed else 1]
    if by:
        chosen = chosen[offset:][: count if count >= 0 else None] if offset >= 0 else range(0)
    if not chosen:
        return [], with_scores
    first, last = sorted((chosen[0], chosen[-1]))
    return order.between(first, last + 1)[:: chosen.step], with_scores


def _by_rank(low: bytes, high: bytes) -> Locate:
    first, last = integer(low), integer(high)
    return lambda order: index_range(first, last, len(order))


def _by_score(low: bytes, high: bytes) -> Locate:
    least, most = (double_or_none(end.removeprefix(b"(").lstrip() or b"0") for end in (low, high))
    if least is None or most is None:
        raise Refusal("ERR", "min or max is not a float")

    def place(order: SortedSet, score: float, is_past: bool) -> int:
        if is_past and score == math.inf:
            return len(order)
        return order.rank(math.nextafter(score, math.inf) if is_past else score)

    return lambda order: (
        place(order, least, low.startswith(b"(")),
        place(order, most, not high.startswith(b"(")),
    )


def _by_lex(low: bytes, high: bytes) -> Locate:
    if not all(end in (b"-", b"+") or end.startswith((b"(", b"[")) for end in (low, high)):
        raise Refusal("ERR", "min or max not valid string range item")

    def place(order: SortedSet, end: bytes, past_mark: bytes) -> int:
        if end in (b"-", b"+") or not order:
            return len(order) if end == b"+" else 0
        [(score, _)] = order.between(0, 1)
        return order.rank(score, end[1:] + b"\0" * end.startswith(past_mark))

    return lambda order: (place(order, low, b"("), place(order, high, b"["))


_RANGES = {b"rank": _by_rank, b"score": _by_score, b"lex": _by_lex}
