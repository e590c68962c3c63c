"""What the HTTP routes do to a store, on whichever node has the key."""

from node.errors import wrong_type
from node.operation import operation
from node.store.entry import EXPIRES, FLAGS, HEADER_SIZE, Kind, deadline_of, value_of
from node.store.store import Store

# The kind, the value (None if it is larger than was asked for) and the time left (None for ever).
Found = tuple[int, bytes | None, int | None]

_READABLE_KINDS = frozenset(map(int, (Kind.STRING, Kind.JSON)))


@operation("http.read", writes=False)
def read(store: Store, request: tuple[bytes, int | None]) -> Found | None:
    key, largest_bytes = request
    entry = store.read_filtered(key)
    if entry is None:
        return None
    kind, deadline_ms = entry[FLAGS] & ~EXPIRES, deadline_of(entry)  # `kind_of` is slow.
    if kind not in _READABLE_KINDS:
        raise wrong_type()
    fits = largest_bytes is None or len(entry) - HEADER_SIZE <= largest_bytes
    ttl_ms = deadline_ms - store.clock.now_ms if deadline_ms else None
    return kind, value_of(entry) if fits else None, ttl_ms


@operation("http.write", writes=True)
def write(store: Store, request: tuple[bytes, int, bytes, int]) -> None:
    key, kind, value, ttl_ms = request
    store.put(key, value, store.clock.now_ms + ttl_ms, kind)


@operation("http.delete", writes=True)
def delete(store: Store, key: bytes) -> bool:
    return store.delete(key)


@operation("http.check_filter", writes=False)
def check_filter(store: Store, key: bytes) -> tuple[bool, bool] | None:
    """What the filter says and what is true, or None where there is no filter."""
    cuckoo = store.shard_of(key).filter
    if cuckoo is None:
        return None
    exists = store.find(key) is not None  # First, as it may expire the key.
    return cuckoo.may_hold(key), exists
