"""What an operation does to collections, and to parts of large strings."""

from typing import Any, Final, TypeVar

from node.errors import Refusal, wrong_type
from node.store import changes
from node.store.collections import Collection, Verb
from node.store.entry import EXPIRES, FLAGS, HEADER_SIZE, Kind, deadline_of
from node.store.store import UNLIMITED, Store

AnyCollection = TypeVar("AnyCollection", bound=Collection)

MAX_COLLECTION_BYTES: Final = 2**30  # It must fit in one frame when it goes to a peer.
SMALL_STRING_BYTES: Final = 1024  # Up to here, a string is cheaper to write whole.
_STRING: Final = int(Kind.STRING)


def find(store: Store, key: bytes, kind: type[AnyCollection]) -> AnyCollection | None:
    """The key's collection. Change it only through `edit`."""
    return _collection(store, key, store.find(key), kind)


def read(store: Store, key: bytes, kind: type[AnyCollection]) -> AnyCollection:
    """Counted as a hit or a miss. A missing key reads as empty."""
    collection = _collection(store, key, store.read(key), kind)
    return kind() if collection is None else collection


def edit(store: Store, key: bytes, kind: type[Collection], verb: int, items: list[Any]) -> int:
    """Change a collection, which exists only while it has members. Returns what `apply` does."""
    shard = store.shard_of(key)
    old = shard.entries.get(key)
    if old is None or (old[FLAGS] & EXPIRES and store.expire(shard, key, old)):
        return _create(store, key, kind(), verb, items, None) if _grows(verb) else 0
    collection = shard.collections.get(key)
    if collection is None or type(collection) is not kind:
        raise wrong_type()
    body = changes.body_of(verb, items)
    if _grows(verb):
        _make_room(store, collection, len(body) + len(items) * collection.item_bytes)
    count = collection.apply(verb, items)
    if not len(collection):
        store.erase(shard, key)
    elif count or verb == Verb.PUT:
        deadline_ms = deadline_of(old) if old[FLAGS] & EXPIRES else 0
        entry = store.header(shard, deadline_ms, collection.kind)
        shard.hold(key, entry, collection, old)
        store.record(shard, key, changes.as_change(entry, old, body))
    return count


def replace(store: Store, key: bytes, kind: type[Collection], items: list[Any]) -> int:
    """Put a new collection in the place of any value. With no items, only delete."""
    if not items:
        store.delete(key)
        return 0
    collection = kind()
    return _create(store, key, collection, collection.filling, items, store.find(key))


def patch(store: Store, key: bytes, old: bytes | None, offset: int, data: bytes) -> None:
    """Write into a string, padding it with zero bytes if it is too short."""
    if old is not None and _is_worth_a_change(store, old):
        length = len(old) - HEADER_SIZE
        growth = max(offset + len(data) - length, 0)
        store.make_room(store.size_of(key, old) + growth, growth)
        _change(store, key, old, deadline_of(old), _STRING, changes.patch_body(offset, data))
    else:
        value = b"" if old is None else old[HEADER_SIZE:]
        value = value[:offset].ljust(offset, b"\0") + data + value[offset + len(data) :]
        store.put(key, value, None if old is None else deadline_of(old))


def retime(store: Store, key: bytes, old: bytes, deadline_ms: int) -> None:
    """Give a value of any type another deadline, or with 0, none."""
    kind = old[FLAGS] & ~EXPIRES
    if changes.is_collection(old):
        _change(store, key, old, deadline_ms, kind, changes.body_of(Verb.KEEP, []))
    elif _is_worth_a_change(store, old):
        _change(store, key, old, deadline_ms, kind, changes.patch_body(0, b""))
    else:
        store.put(key, old[HEADER_SIZE:], deadline_ms, kind)


def restore(store: Store, key: bytes, whole: bytes) -> None:
    """Write what `Shard.whole` gave, of any type, with its deadline and under a new version."""
    kind, deadline_ms = whole[FLAGS] & ~EXPIRES, deadline_of(whole)
    if changes.is_collection(whole):
        collection = changes.collection_from(whole)
        _admit(store, key, collection, whole[HEADER_SIZE:], deadline_ms, store.find(key))
    else:
        store.put(key, whole[HEADER_SIZE:], deadline_ms, kind)


def rename(store: Store, source: bytes, entry: bytes, destination: bytes) -> None:
    """The value needs no room for a second copy."""
    shard, growth = store.shard_of(source), len(destination) - len(source)
    whole, collection = shard.whole(source, entry), shard.collections.get(source)
    if collection is not None:
        _check_peers(store)
    store.make_room(store.size_of(source, entry) + growth, growth)
    ceiling_bytes, store.ceiling_bytes = store.ceiling_bytes, UNLIMITED
    store.erase(shard, source)
    if collection is None:
        restore(store, destination, whole)
    else:
        old = store.find(destination)
        _admit(store, destination, collection, whole[HEADER_SIZE:], deadline_of(entry), old)
    store.ceiling_bytes = ceiling_bytes


def _check_peers(store: Store) -> None:
    if store.database.has_outdated_peer:
        raise Refusal("TRYAGAIN", "collections need every node to be upgraded first")


def _collection(
    store: Store, key: bytes, entry: bytes | None, kind: type[AnyCollection]
) -> AnyCollection | None:
    if entry is None:
        return None
    collection = store.shard_of(key).collections.get(key)
    if type(collection) is not kind:
        raise wrong_type()
    return collection


def _grows(verb: int) -> bool:
    return verb != Verb.DROP and verb != Verb.TRIM and verb != Verb.REMOVE


def _create(
    store: Store, key: bytes, collection: Collection, verb: int, items: list[Any], old: bytes | None
) -> int:
    count, ttl_ms = collection.apply(verb, items), store.spec.default_ttl_ms
    deadline_ms = ttl_ms and store.clock.now_ms + ttl_ms
    _admit(store, key, collection, changes.body_of(verb, items), deadline_ms, old)
    return count


def _admit(
    store: Store,
    key: bytes,
    collection: Collection,
    body: bytes,
    deadline_ms: int,
    old: bytes | None,
) -> None:
    _check_peers(store)
    _make_room(store, collection, 0)
    size = len(key) + HEADER_SIZE + store.overhead_bytes + collection.size_bytes
    store.make_room(size, size if old is None else size - store.size_of(key, old))
    shard = store.shard_of(key)
    entry = store.header(shard, deadline_ms, collection.kind)
    shard.hold(key, entry, collection, old)
    store.record(shard, key, entry + body)
    if key in store.awaited:
        store.database.filled.append((store, key))


def _make_room(store: Store, collection: Collection, growth: int) -> None:
    if collection.size_bytes + growth > MAX_COLLECTION_BYTES:
        raise Refusal("OOM", f"a collection may take at most {MAX_COLLECTION_BYTES} bytes")
    store.make_room(collection.size_bytes + growth + store.overhead_bytes, growth)


def _is_worth_a_change(store: Store, entry: bytes) -> bool:
    return len(entry) > SMALL_STRING_BYTES and not store.database.has_outdated_peer


def _change(store: Store, key: bytes, old: bytes, deadline_ms: int, kind: int, body: bytes) -> None:
    shard = store.shard_of(key)
    record = changes.as_change(store.header(shard, deadline_ms, kind), old, body)
    shard.apply(key, record)
    store.record(shard, key, record)
