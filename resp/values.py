"""The steps of the commonest writes, kept apart from their commands so that they are compiled."""

import math
from typing import Any, Final

from node.errors import Refusal, wrong_type
from node.store import editing
from node.store.collections import SortedSet, Verb
from node.store.entry import EXPIRES, FLAGS, HEADER_SIZE, Kind, deadline_of
from node.store.store import Store
from resp.arguments import MAX_INTEGER, MIN_INTEGER, Request, double, integer

_FIRST_OTHER_KIND: Final = int(Kind.BLOB)
_SCORE_FLAGS: Final = frozenset((b"nx", b"xx", b"gt", b"lt", b"ch", b"incr"))
_NO_FLAGS: Final[frozenset[bytes]] = frozenset()


def as_string(entry: bytes | None) -> bytes | None:
    """The entry itself, unless it holds another type."""
    if entry is not None and entry[FLAGS] >= _FIRST_OTHER_KIND:
        raise wrong_type()
    return entry


def rewrite(store: Store, key: bytes, old: bytes | None, value: bytes) -> None:
    """Change a string and keep its deadline."""
    if old is None:
        store.put(key, value)
    else:
        store.put(key, value, deadline_of(old) if old[FLAGS] & EXPIRES else 0)


def add_to_counter(store: Store, key: bytes, amount: int) -> int:
    entry = as_string(store.find(key))
    total = amount if entry is None else integer(entry[HEADER_SIZE:]) + amount
    if not MIN_INTEGER <= total <= MAX_INTEGER:
        raise Refusal("ERR", "increment or decrement would overflow")
    rewrite(store, key, entry, str(total).encode())
    return total


def score_flags(request: Request) -> tuple[frozenset[bytes], list[bytes]]:
    """ZADD's flags, and the words after them."""
    flags, at = _NO_FLAGS, 2
    while at < len(request) and (flag := request[at].lower()) in _SCORE_FLAGS:
        flags |= {flag}
        at += 1
    return flags, request[at:]


def add_scores(store: Store, key: bytes, words: list[bytes], flags: frozenset[bytes]) -> Any:
    """ZADD, for words that are a score and a member by turns."""
    scores = [double(words[at]) for at in range(0, len(words), 2)]
    collection = editing.find(store, key, SortedSet)
    changes: dict[bytes, float] = {}
    counted = 0
    result: float | None = None
    for at, score in enumerate(scores):
        member = words[2 * at + 1]
        old = changes.get(member, None if collection is None else collection.members.get(member))
        allowed = _with_flags(score, old, flags) if flags else score
        if allowed is not None:
            result = allowed
            if allowed != old:
                changes[member] = allowed
                counted += old is None or b"ch" in flags
    if changes:
        items: list[Any] = []
        for member, score in changes.items():
            items += [member, score]
        editing.edit(store, key, SortedSet, Verb.PUT, items)
    return result if b"incr" in flags else counted


def _with_flags(score: float, old: float | None, flags: frozenset[bytes]) -> float | None:
    """The score that ZADD's flags make of it, or None if they forbid the change."""
    if (b"xx" if old is None else b"nx") in flags:
        return None
    if old is None:
        return score
    if b"incr" in flags and math.isnan(score := score + old):
        raise Refusal("ERR", "resulting score is not a number (NaN)")
    is_barred = (b"gt" in flags and score <= old) or (b"lt" in flags and score >= old)
    return None if is_barred else score
