"""One store's keys in one range of slots, with the figures that follow them."""

from functools import reduce
from operator import xor
from typing import TYPE_CHECKING, Final

from node.store import changes
from node.store.collections import Collection
from node.store.cuckoo import CuckooFilter
from node.store.entry import (
    CHANGE,
    EXPIRES,
    FIRST_COLLECTION_KIND,
    FIRST_LIVE_KIND,
    FLAGS,
    HEADER_SIZE,
    MAX_DEADLINE_MS,
    Kind,
    deadline_of,
    fingerprint,
    tombstone_for,
)
from node.store.history import History

if TYPE_CHECKING:
    from node.store.store import Store

TOMBSTONE_BYTES: Final = 130 + HEADER_SIZE  # Two `bytes` objects and a place in a dict.


class Shard:
    """Every change to data, whether made here, replicated or replayed, ends in this class."""

    __slots__ = (
        "_digest",
        "address",
        "collections",
        "deadline_sum_ms",
        "entries",
        "expiring",
        "filter",
        "flush_mark",
        "history",
        "partition",
        "soonest_ms",
        "store",
        "tombstones",
    )

    def __init__(self, store: "Store", address: int, partition: int, history: History) -> None:
        self.store = store
        self.address = address  # Names this shard in the log and to peers.
        self.partition = partition
        self.history = history
        self.entries: dict[bytes, bytes] = {}
        self.collections: dict[bytes, Collection] = {}  # Their entries are only headers.
        self.tombstones: dict[bytes, bytes] = {}
        self.flush_mark = b""
        self._digest: int | None = None
        self.expiring = 0
        self.deadline_sum_ms = 0
        self.soonest_ms = MAX_DEADLINE_MS  # No entry expires before this.
        self.filter: CuckooFilter | None = None

    @property
    def digest(self) -> int:
        """Kept up to date from the first time that a peer needs it."""
        if self._digest is None:
            self._digest = reduce(xor, map(fingerprint, self.entries.values()), 0)
        return self._digest

    def apply(self, key: bytes, entry: bytes) -> None:
        """Take in a record. An empty entry removes the key and leaves no tombstone."""
        if not entry:
            self.remove(key)
        elif entry[FLAGS] & CHANGE:
            self._change(key, entry)
        elif entry[FLAGS] >= FIRST_COLLECTION_KIND:
            collection = changes.collection_from(entry)
            self.hold(key, entry[:HEADER_SIZE], collection, self.entries.get(key))
        elif entry[FLAGS] >= FIRST_LIVE_KIND:
            self.set(key, entry, self.entries.get(key))
        elif entry[FLAGS] == Kind.FLUSH:
            self.clear()
            self.flush_mark = entry
        else:
            self.remove(key)
            self._bury(key, entry)

    def set(self, key: bytes, entry: bytes, old: bytes | None) -> None:
        self.entries[key] = entry
        store = self.store
        for index in store.indexes:
            if old is not None:
                index.removed(self, key, old)
            index.added(self, key, entry)
        if self._digest is not None:
            self._digest ^= fingerprint(entry) ^ (0 if old is None else fingerprint(old))
        if old is None:
            store.used_bytes += len(key) + len(entry) + store.overhead_bytes
            store.policy.added(key)
            if self.filter is not None:
                self.filter.add(key)
            if self.tombstones:
                self.drop_tombstone(key)
        else:
            store.used_bytes += len(entry) - len(old)
            store.rewritten.append(key)
            if old[FLAGS] >= FIRST_COLLECTION_KIND > entry[FLAGS]:
                store.used_bytes -= self.collections.pop(key).counted_bytes
            if old[FLAGS] & EXPIRES:
                self._forget_deadline(old)
        if entry[FLAGS] & EXPIRES:
            deadline_ms = deadline_of(entry)
            self.expiring += 1
            self.deadline_sum_ms += deadline_ms
            if deadline_ms < self.soonest_ms:
                self.soonest_ms = deadline_ms

    def hold(self, key: bytes, entry: bytes, collection: Collection, old: bytes | None) -> None:
        """`set` for a collection that is new or has just changed."""
        before = self.collections.get(key)
        self.store.used_bytes += collection.size_bytes
        if before is not None:
            self.store.used_bytes -= before.counted_bytes
        collection.counted_bytes = collection.size_bytes
        self.collections[key] = collection
        self.set(key, entry, old)

    def whole(self, key: bytes, entry: bytes) -> bytes:
        """The record that gives another copy what this one holds as `entry`."""
        if changes.is_collection(entry):
            return changes.whole_record(entry, self.collections[key])
        return entry

    def remove(self, key: bytes) -> None:
        old = self.entries.pop(key, None)
        if old is None:
            return
        if self._digest is not None:
            self._digest ^= fingerprint(old)
        self.store.used_bytes -= self.store.size_of(key, old)
        if old[FLAGS] >= FIRST_COLLECTION_KIND:
            del self.collections[key]
        self.store.key_left(key)
        for index in self.store.indexes:
            index.removed(self, key, old)
        if self.filter is not None:
            self.filter.remove(key)
        if old[FLAGS] & EXPIRES:
            self._forget_deadline(old)

    def clear(self) -> None:
        store, entries = self.store, self.entries
        store.used_bytes -= sum(map(len, entries)) + sum(map(len, entries.values()))
        store.used_bytes -= len(entries) * store.overhead_bytes
        store.used_bytes -= sum(each.counted_bytes for each in self.collections.values())
        self.collections.clear()
        for key in entries:
            store.key_left(key)
        for index in store.indexes:
            for key, entry in entries.items():
                index.removed(self, key, entry)
        entries.clear()
        self.drop_tombstones()
        self.flush_mark = b""
        self._digest = None
        self.expiring = self.deadline_sum_ms = 0
        self.soonest_ms = MAX_DEADLINE_MS
        if self.filter is not None:
            self.filter.reset(0)
            store.filter_counts.clears += 1

    def last_word(self, key: bytes) -> bytes:
        """The key's entry, or else what is known of its deletion, or else nothing."""
        flushed = self.flush_mark and tombstone_for(self.flush_mark)
        return self.entries.get(key) or max(self.tombstones.get(key, b""), flushed)

    def drop_tombstone(self, key: bytes) -> None:
        if self.tombstones.pop(key, None) is not None:
            self._count_tombstone_bytes(-len(key) - TOMBSTONE_BYTES)

    def drop_tombstones(self) -> None:
        tombstones = self.tombstones
        self._count_tombstone_bytes(-sum(map(len, tombstones)) - len(tombstones) * TOMBSTONE_BYTES)
        tombstones.clear()

    def _change(self, key: bytes, record: bytes) -> None:
        """A log replayed over a later snapshot has changes that no longer apply."""
        old = self.entries.get(key)
        if old is None or not changes.follows(record, old):
            self.store.database.out_of_step.add(self.partition)
        elif (collection := self.collections.get(key)) is None:
            self.set(key, changes.changed(old, record), old)
        else:
            changes.apply_body(collection, record[changes.BODY_START :])
            self.hold(key, changes.changed(old, record), collection, old)

    def _bury(self, key: bytes, record: bytes) -> None:
        if self.store.keeps_tombstones:
            self.drop_tombstone(key)  # Keeps the dict in order of age.
            self.tombstones[key] = tombstone_for(record)
            self._count_tombstone_bytes(len(key) + TOMBSTONE_BYTES)

    def _count_tombstone_bytes(self, change: int) -> None:
        self.store.used_bytes += change
        self.store.tombstone_bytes += change

    def _forget_deadline(self, entry: bytes) -> None:
        self.expiring -= 1
        self.deadline_sum_ms -= deadline_of(entry)
