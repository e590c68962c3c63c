"""OBJECT and MEMORY USAGE: what a value is like, rather than what it is."""

from collections.abc import Iterable

from node.errors import Refusal
from node.identity.model import READ
from node.store.clock import time_of
from node.store.collections import Hash, List, Set, SortedSet
from node.store.entry import HEADER_SIZE, value_of, version_of
from node.store.store import Store
from resp.arguments import Request, integer, integer_or_none, syntax_error
from resp.table import READS, Family, Keys

family = Family("generic", READ)

_THIRD = Keys(2, 2)

family.container("OBJECT", "Commands about a value's form.")
family.container("MEMORY", "Commands about memory.")


@family.keyed("OBJECT ENCODING key", 3, READS, _THIRD)
def object_encoding(store: Store, request: Request) -> bytes | None:
    """The encoding that Redis would choose for such a value."""
    key = request[2]
    if (entry := store.find(key)) is None:
        return None
    value = store.shard_of(key).collections.get(key)
    if isinstance(value, List):
        return b"quicklist"
    if isinstance(value, Set):
        is_numeric = len(value) <= 512 and None not in map(integer_or_none, value.members)
        return b"intset" if is_numeric else b"hashtable"
    if isinstance(value, Hash):
        return b"listpack" if len(value) <= 512 and _are_short(value.items()) else b"hashtable"
    if isinstance(value, SortedSet):
        return b"listpack" if len(value) <= 128 and _are_short(value.members) else b"skiplist"
    if len(entry) - HEADER_SIZE > 44:
        return b"raw"
    return b"embstr" if integer_or_none(value_of(entry)) is None else b"int"


@family.keyed("OBJECT REFCOUNT key", 3, READS, _THIRD)
def object_refcount(store: Store, request: Request) -> int | None:
    """One, as keys share no values."""
    return None if store.find(request[2]) is None else 1


@family.keyed("OBJECT IDLETIME key", 3, READS, _THIRD)
def object_idletime(store: Store, request: Request) -> int | None:
    """Seconds since a key was written. Reads are not timed."""
    entry = store.find(request[2])
    return (
        None if entry is None else max(store.clock.now_ms - time_of(version_of(entry)), 0) // 1000
    )


@family.keyed("OBJECT FREQ key", 3, READS, _THIRD)
def object_freq(store: Store, request: Request) -> int | None:
    """A key's rank under the lfu policy."""
    if store.find(request[2]) is None:
        return None
    if (frequency := store.policy.frequency(request[2])) is None:
        raise Refusal(
            "ERR",
            "An LFU maxmemory policy is not selected, access frequency not tracked. Please note "
            "that when switching between policies at runtime LRU and LFU data will take some "
            "time to adjust.",
        )
    return frequency


@family.keyed("MEMORY USAGE key [SAMPLES count]", -3, READS, _THIRD)
def memory_usage(store: Store, request: Request) -> int | None:
    """The bytes that a key counts for against the cap."""
    for at in range(3, len(request), 2):
        is_samples = request[at].lower() == b"samples" and at + 1 < len(request)
        if not is_samples or integer(request[at + 1]) < 0:
            raise syntax_error()
    entry = store.find(request[2])
    return None if entry is None else store.size_of(request[2], entry)


def _are_short(items: Iterable[bytes]) -> bool:
    return all(len(item) <= 64 for item in items)
