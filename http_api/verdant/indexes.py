"""What every copy derives from its entries: usage, dependents, and the age of shared entries."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice, repeat

from sortedcontainers import SortedList

from http_api.verdant.records import (
    KEY_BYTES,
    LAST_USE,
    SHARED,
    key_in,
    record_of,
    result_of,
    space_in,
)
from node.store.entry import version_of
from node.store.shard import Shard
from node.store.store import Store

EVERY_SPACE = b""
_ROW_OVERHEAD_BYTES = 56  # A `bytes` object and its place in a list.


def attach_indexes(store: Store) -> None:
    for index in (Usage(), Dependents(), SharedAges()):
        store.attach(index)


class Usage:
    """Payload bytes and entries, by space and then by partition."""

    bytes_per_key = 0  # It grows with users and partitions, not with keys.

    def __init__(self) -> None:
        self._spaces: dict[bytes, tuple[Counter[int], Counter[int]]] = {}

    def added(self, shard: Shard, name: bytes, entry: bytes) -> None:
        self._count(shard.partition, name, entry, 1)

    def removed(self, shard: Shard, name: bytes, entry: bytes) -> None:
        self._count(shard.partition, name, entry, -1)

    def of(self, space: bytes, partitions: list[int]) -> tuple[int, int]:
        if space not in self._spaces:
            return 0, 0
        sizes, counts = self._spaces[space]
        zeros = repeat(0)
        return sum(map(sizes.get, partitions, zeros)), sum(map(counts.get, partitions, zeros))

    def _count(self, partition: int, name: bytes, entry: bytes, sign: int) -> None:
        if (record := result_of(entry)) is None:
            return
        for space in (space_in(name), EVERY_SPACE):
            if space not in self._spaces:
                self._spaces[space] = Counter(), Counter()
            sizes, counts = self._spaces[space]
            sizes[partition] += sign * record.size
            counts[partition] += sign
            if not counts[partition]:
                del sizes[partition], counts[partition]
            if not counts:
                del self._spaces[space]


class Dependents:
    """A row for each upstream of each entry: the upstream's key, then the entry's name."""

    bytes_per_key = 0  # Entries differ too much, so each is charged for its own rows.

    def __init__(self) -> None:
        self.rows: SortedList[bytes] = SortedList()

    def added(self, shard: Shard, name: bytes, entry: bytes) -> None:
        for row in _rows_of(name, entry):
            self.rows.add(row)
            shard.store.used_bytes += len(row) + _ROW_OVERHEAD_BYTES

    def removed(self, shard: Shard, name: bytes, entry: bytes) -> None:
        for row in _rows_of(name, entry):
            self.rows.discard(row)
            shard.store.used_bytes -= len(row) + _ROW_OVERHEAD_BYTES

    def after(self, cursor: bytes, upstreams: Iterable[bytes]) -> Iterator[bytes]:
        """The rows of these upstreams, in order, that sort after `cursor`."""
        for upstream in sorted(upstreams):
            yield from self.rows.irange(max(cursor, upstream), upstream + b"\xff", (False, False))


def split_row(row: bytes) -> tuple[bytes, bytes]:
    return row[:KEY_BYTES], row[KEY_BYTES:]


def _rows_of(name: bytes, entry: bytes) -> list[bytes]:
    record = record_of(entry)
    return [] if record is None else [upstream + name for upstream in record.upstream_keys()]


Aged = tuple[int, bytes, int]  # The version of the last use, the key and the size.


class SharedAges:
    """Shared entries in the order of their promotion or last lookup, whichever is later."""

    bytes_per_key = 0  # Most entries are not shared, so those that are are charged below.
    _SHARED_BYTES = 300

    def __init__(self) -> None:
        self._orders: dict[int, SortedList[Aged]] = defaultdict(SortedList)  # By partition.
        self._promoted: dict[bytes, Aged] = {}
        self._last_uses: dict[bytes, int] = {}

    def added(self, shard: Shard, name: bytes, entry: bytes) -> None:
        self._change(shard, name, entry, is_added=True)

    def removed(self, shard: Shard, name: bytes, entry: bytes) -> None:
        self._change(shard, name, entry, is_added=False)

    def oldest(self, partitions: list[int], count: int) -> Iterator[Aged]:
        orders = filter(None, map(self._orders.get, partitions))
        foremost = heapq.nsmallest(count, orders, key=lambda order: order[0])
        return islice(heapq.merge(*foremost), count)

    def _change(self, shard: Shard, name: bytes, entry: bytes, is_added: bool) -> None:
        key, space = key_in(name), space_in(name)
        record = result_of(entry) if space == SHARED else None
        if record is None and space != LAST_USE:
            return
        shard.store.used_bytes += self._SHARED_BYTES if is_added else -self._SHARED_BYTES
        if aged := self._aged(key):
            self._orders[shard.partition].discard(aged)
        if not is_added:
            (self._last_uses if record is None else self._promoted).pop(key, None)
        elif record is None:
            self._last_uses[key] = version_of(entry)
        else:
            self._promoted[key] = version_of(entry), key, record.size
        if aged := self._aged(key):
            self._orders[shard.partition].add(aged)

    def _aged(self, key: bytes) -> Aged | None:
        promoted = self._promoted.get(key)
        return promoted and (max(promoted[0], self._last_uses.get(key, 0)), *promoted[1:])
