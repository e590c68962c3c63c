"""All that a node stores, and the batch of changes that is on its way to the log."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any, Final

from node.store import changes
from node.store.clock import Clock
from node.store.entry import version_of
from node.store.history import History
from node.store.shard import Shard
from node.store.store import Store, StoreSpec

SNAPSHOT_RECORDS_PER_STEP: Final = 1000
SNAPSHOT_BYTES_PER_STEP: Final = 256 * 1024

Records = list[Any]  # Flat: a shard's address, a key and an entry, then the next three.
Section = tuple[int, Any]


class Part(IntEnum):
    """The kinds of section in a log batch. These numbers are part of the file format."""

    WRITES = 1  # Records in a primary's order; each moves its partition's index.
    MENDS = 2  # Records from repair or a snapshot, which move nothing.
    HISTORY = 3
    LEDGER = 4
    FORGET = 5


def triples(records: Records) -> Iterator[tuple[int, bytes, bytes]]:
    flat = iter(records)
    return zip(flat, flat, flat, strict=True)


class Database:
    def __init__(self, partitions: int, filter_fpp: float, default: StoreSpec) -> None:
        self.clock = Clock()
        self.histories = [History() for _ in range(partitions)]
        self.stores: dict[str, Store] = {}
        self.all_stores: list[Store] = []
        self.numbered: dict[int, Store] = {}
        self.shards: dict[int, Shard] = {}
        self.shards_in: list[list[Shard]] = [[] for _ in range(partitions)]
        self.journal: Records = []  # What operations have written since it was last taken.
        self.discarded: list[Store] = []  # Dropped, and waiting to be freed a shard at a time.
        self.filled: list[tuple[Store, bytes]] = []  # Awaited keys that have come to exist.
        self.out_of_step: set[int] = set()  # Partitions that have had to pass over a change.
        self.alone = False  # A cluster of one that leads everything.
        self.has_outdated_peer = False  # One that cannot read change records.
        self.filter_fpp = filter_fpp
        self._all_persistent = True
        self._batch: list[Section] = []
        self.default = self.open_store(default)

    @property
    def used_bytes(self) -> int:
        return sum([store.used_bytes for store in self.all_stores])

    @property
    def has_changed(self) -> bool:
        """In this batch."""
        return len(self.journal) > 0 or len(self._batch) > 0

    def open_store(self, spec: StoreSpec) -> Store:
        store = Store(spec, self)
        self.stores[spec.name] = self.numbered[spec.number] = store
        self.all_stores = list(self.stores.values())
        self._all_persistent &= spec.persistent
        for shard in store.shards:
            self.shards[shard.address] = shard
            self.shards_in[shard.partition].append(shard)
        return store

    def reconfigure(self, store: Store, spec: StoreSpec) -> None:
        store.configure(spec, self.filter_fpp)
        self._all_persistent &= spec.persistent

    def close_store(self, store: Store) -> None:
        store.dropped = True
        self.discarded.append(store)
        del self.stores[store.spec.name], self.numbered[store.spec.number]
        self.all_stores = list(self.stores.values())
        for shard in store.shards:
            del self.shards[shard.address]
            self.shards_in[shard.partition].remove(shard)

    def take_journal(self) -> Records:
        """Move what operations have written into the batch, and return it for the replicas."""
        records = self.journal.copy()
        self.journal.clear()
        self._log_records(Part.WRITES, records)
        return records

    def take_batch(self) -> list[Section]:
        batch, self._batch = self._batch, []
        return batch

    def log(self, part: Part, content: Any) -> None:
        self._batch.append((int(part), content))

    def log_history(self, partition: int) -> None:
        self.log(Part.HISTORY, [partition, self.histories[partition].dump()])

    def change(self, part: Part, content: Any) -> None:
        """Apply and log a change that no operation of this node made."""
        self.apply(part, content)
        if part in (Part.WRITES, Part.MENDS):
            self._log_records(part, content)
        else:
            self.log(part, content)

    def apply(self, part: int, content: Any) -> None:
        if part in (Part.WRITES, Part.MENDS):
            self._apply_records(content, moves_index=part == Part.WRITES)
        elif part == Part.HISTORY:
            self.histories[content[0]].load(content[1])
        elif part == Part.FORGET:
            for shard in self.shards_in[content]:
                shard.clear()
        else:
            raise ValueError(f"unknown kind of section: {part}")

    def _apply_records(self, records: Records, moves_index: bool) -> None:
        for at in range(0, len(records), 3):
            if (shard := self.shards.get(records[at])) is not None:
                shard.apply(records[at + 1], records[at + 2])
                if moves_index:
                    shard.history.index = version_of(records[at + 2])

    def snapshot(self) -> Iterator[list[Section]]:
        """The histories as they are now, then the data as it is when each step reaches it.

        Replaying the log from now on over the result gives the exact state.
        """
        histories: list[Section] = [
            (int(Part.HISTORY), [number, history.dump()])
            for number, history in enumerate(self.histories)
        ]
        return self._snapshot_steps(histories)

    def _snapshot_steps(self, histories: list[Section]) -> Iterator[list[Section]]:
        yield histories
        records: Records = []
        size = 0
        for shard in list(self.shards.values()):
            if not shard.store.spec.persistent:
                continue
            address = shard.address
            for key, record in _records_of(shard):
                records += (address, key, record)
                size += len(record)
                if len(records) >= 3 * SNAPSHOT_RECORDS_PER_STEP or size >= SNAPSHOT_BYTES_PER_STEP:
                    yield [(int(Part.MENDS), records)]
                    records, size = [], 0
        yield [(int(Part.MENDS), records)]

    def _log_records(self, part: Part, records: Records) -> None:
        if not self._all_persistent:
            records = [
                field
                for record in triples(records)
                if record[0] in self.shards and self.shards[record[0]].store.spec.persistent
                for field in record
            ]
        if records:
            self.log(part, records)


def _records_of(shard: Shard) -> Iterator[tuple[bytes, bytes]]:
    if shard.flush_mark:
        yield b"", shard.flush_mark
    yield from shard.tombstones.copy().items()
    for key, entry in shard.entries.copy().items():
        if not changes.is_collection(entry):
            yield key, entry
        elif (collection := shard.collections.get(key)) is not None:
            for record in changes.short_records(shard.entries[key], collection):
                yield key, record
