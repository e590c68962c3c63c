"""What `/v1` does to a store, on whichever node has the key."""

import heapq

from http_api.v1.conditions import Conditions, check_write
from http_api.v1.limits import MAX_KEY_BYTES
from http_api.v1.pattern import matcher
from node.errors import wrong_type
from node.operation import operation
from node.store.entry import EXPIRES, FLAGS, HEADER_SIZE, Kind, deadline_of
from node.store.store import Store

_READABLE_KINDS = frozenset({int(Kind.STRING), int(Kind.JSON)})


@operation("v1.read", writes=False)
def read(store: Store, key: bytes) -> bytes | None:
    """The whole entry."""
    entry = store.read_filtered(key)
    if entry is not None and entry[FLAGS] & ~EXPIRES not in _READABLE_KINDS:
        raise wrong_type()
    return entry


@operation("v1.peek", writes=False)
def peek(store: Store, request: tuple[bytes, int]) -> tuple[bytes, int] | None:
    """The entry, cut to its header if the value is larger than asked for, and the value's size."""
    key, largest_bytes = request
    entry = read.run(store, key)
    if entry is None:
        return None
    size = len(entry) - HEADER_SIZE
    return entry if size <= largest_bytes else entry[:HEADER_SIZE], size


@operation("v1.write", writes=True)
def write(store: Store, request: tuple[bytes, bytes, int, Conditions | None]) -> int:
    """Returns the new version."""
    key, value, ttl_ms, conditions = request
    if conditions is not None:
        check_write(conditions, store.find(key))
    store.put(key, value, ttl_ms and store.clock.now_ms + ttl_ms)
    return store.clock.version


@operation("v1.delete", writes=True)
def delete(store: Store, request: tuple[bytes, Conditions | None]) -> None:
    key, conditions = request
    if conditions is not None:
        check_write(conditions, store.find(key))
    store.delete(key)


@operation("v1.first_keys", writes=False)
def first_keys(store: Store, request: tuple[int, bytes, int, bytes | None]) -> list[bytes]:
    """A shard's first `count` live keys, in order, that match and that sort below `bound`."""
    index, pattern, count, bound = request
    entries, now_ms = store.shards[index].entries, store.clock.now_ms
    keys = [key for key in entries if len(key) <= MAX_KEY_BYTES and (bound is None or key < bound)]
    live = [
        key
        for key in filter(matcher(pattern), keys)
        if not entries[key][FLAGS] & EXPIRES or deadline_of(entries[key]) >= now_ms
    ]
    return heapq.nsmallest(count, live)
