"""Unions, intersections and differences of sorted sets. A plain set counts with scores of 1."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from node.errors import Refusal, wrong_type
from node.store import editing
from node.store.collections import Set, SortedSet
from node.store.store import Store
from resp import shapes
from resp.arguments import Request, choice, double, integer, syntax_error
from resp.commands.sets import Members, combined, count_common, limit_from
from resp.commands.sorted_ranges import flattened
from resp.commands.sorted_sets import family
from resp.table import GROWS, READS, Keys, always, counted, counted_at

_SOURCES = "numkeys key [key ...]"
_OPTIONS = "[WEIGHTS weight ...] [AGGREGATE SUM|MIN|MAX]"
_INTO = Keys(1, 1, 1, counted_at(2))


def _number(score: float) -> float:
    return 0.0 if math.isnan(score) else score


_AGGREGATES: dict[bytes, Callable[[float, float], float]] = {
    b"sum": lambda left, right: _number(left + right),
    b"min": min,
    b"max": max,
}


@family.keyed(f"ZUNION {_SOURCES} {_OPTIONS} [WITHSCORES]", -3, READS, counted(1))
@family.keyed(f"ZINTER {_SOURCES} {_OPTIONS} [WITHSCORES]", -3, READS, counted(1))
@family.keyed(f"ZDIFF {_SOURCES} [WITHSCORES]", -3, READS, counted(1))
def combine(store: Store, request: Request) -> Any:
    """The union, intersection or difference of sorted sets."""
    found, with_scores = _combined(store, request[0].lower(), request[1:])
    return shapes.pairs(flattened(found)) if with_scores else [member for _, member in found]


@family.keyed(f"ZUNIONSTORE destination {_SOURCES} {_OPTIONS}", -4, GROWS, _INTO, reveals=always)
@family.keyed(f"ZINTERSTORE destination {_SOURCES} {_OPTIONS}", -4, GROWS, _INTO, reveals=always)
@family.keyed(f"ZDIFFSTORE destination {_SOURCES}", -4, GROWS, _INTO, reveals=always)
def combine_into(store: Store, request: Request) -> int:
    """Store the union, intersection or difference of sorted sets."""
    found, _ = _combined(store, request[0].lower(), request[2:])
    return editing.replace(store, request[1], SortedSet, flattened(found))


@family.keyed(f"ZINTERCARD {_SOURCES} [LIMIT limit]", -3, READS, counted(1))
def zintercard(store: Store, request: Request) -> int:
    """Count the members that all the sets have."""
    sets, options = _sources(store, b"zintercard", request[1:])
    return count_common(sets, limit_from(options))


def _sources(store: Store, name: bytes, words: list[bytes]) -> tuple[list[Members], list[bytes]]:
    count = integer(words[0])
    if count < 1:
        raise Refusal("ERR", f"at least 1 input key is needed for '{name.decode()}' command")
    if count >= len(words):
        raise syntax_error()
    return [_scores(store, key) for key in words[1 : count + 1]], words[count + 1 :]


def _scores(store: Store, key: bytes) -> Members:
    if store.read(key) is None:
        return {}
    collection = store.shard_of(key).collections.get(key)
    if not isinstance(collection, Set | SortedSet):
        raise wrong_type()
    return collection.members


def _combined(store: Store, name: bytes, words: list[bytes]) -> tuple[list[Any], bool]:
    sets, rest = _sources(store, name, words)
    options = deque(rest)
    weights, aggregate, with_scores = [1.0] * len(sets), _AGGREGATES[b"sum"], False
    while options:
        option = options.popleft()
        if option.lower() == b"withscores" and not name.endswith(b"store"):
            with_scores = True
        elif name.startswith(b"zdiff"):
            raise syntax_error()
        elif option.lower() == b"weights" and len(options) >= len(sets):
            weights = [double(options.popleft(), "weight value is not a float") for _ in sets]
        elif option.lower() == b"aggregate" and options:
            aggregate = _AGGREGATES[choice(options.popleft(), tuple(_AGGREGATES))]
        else:
            raise syntax_error()
    if name.startswith(b"zdiff"):
        return sorted((sets[0][member], member) for member in combined(name, sets)), with_scores
    common = list(combined(name, sets)) if name.startswith(b"zinter") else None
    scores: dict[bytes, float] = {}
    # In Redis's order, the smallest first, as the order of a sum shows in its last digits.
    for source, weight in sorted(zip(sets, weights, strict=True), key=lambda pair: len(pair[0])):
        for member in source if common is None else common:
            score = _number(source[member] * weight)
            scores[member] = aggregate(scores[member], score) if member in scores else score
    return sorted(zip(scores.values(), scores, strict=True)), with_scores
