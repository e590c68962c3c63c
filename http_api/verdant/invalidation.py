"""Dropping everything that depends on a key, however indirectly.

A dropped entry leaves a trail with its upstreams, which later walks follow as they would the
entry. Trails go only once a walk has succeeded, so one that fails or dies halfway can be repeated.
An entry that the disk cap or the shared cap evicts leaves one too.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from itertools import islice
from typing import Any

from http_api.verdant.indexes import Dependents, split_row
from http_api.verdant.records import (
    LAST_USE,
    SHARED,
    TRAIL,
    Record,
    Role,
    key_in,
    name_for,
    record_of,
    result_of,
    space_in,
)
from node.core import Node
from node.errors import Refusal
from node.everywhere import everywhere
from node.operation import operation
from node.pending import gather, settle
from node.store.store import Store

SLICE = 64  # Upstreams in one question, and rows that one answer looks at.
ROWS_PER_TURN = 512  # Dropping an entry costs as much as it has upstreams.
TRAIL_TTL_MS = 7 * 86_400_000


class Walk:
    def __init__(self, node: Node, store: Store, root: bytes, marker_ttl_ms: int) -> None:
        self._node, self._store, self._root = node, store, root
        self._marker_ttl_ms = marker_ttl_ms
        self._seen = {root}
        self._waiting = [root]
        self._trails: dict[bytes, int] = {}  # With the number of rows that each has.
        self._dropped = 0
        self._trouble: str | None = None

    async def run(self) -> int:
        """Returns the number of entries dropped."""
        self._check_reach()
        while self._waiting:
            upstreams, self._waiting[-SLICE:] = self._waiting[-SLICE:], []
            try:
                await self._drop_dependents(upstreams)
            except Refusal as refusal:
                self._trouble = refusal.message
        self._check_reach()
        if self._trouble is not None:
            message = f"the invalidation is incomplete, so send it again: {self._trouble}"
            raise Refusal("UNAVAILABLE", message)
        with suppress(Refusal):  # A trail that stays only costs memory, until its deadline.
            await self._clear_trails()
        return self._dropped

    def _check_reach(self) -> None:
        """An absent node may hold dependents that no copy in reach has met."""
        if absent := self._node.unreachable:
            self._trouble = f"{', '.join(sorted(absent))} cannot be reached"

    async def _drop_dependents(self, upstreams: list[bytes]) -> None:
        cursor: bytes | None = b""
        while cursor is not None:
            pages = await everywhere(self._node, _page, self._store, [upstreams, cursor])
            cursor = min((end for end, _ in pages if end is not None), default=None)
            found = [
                (row, weight)
                for _, rows in pages
                for row, weight in rows
                if (cursor is None or row <= cursor) and key_in(split_row(row)[1]) != self._root
            ]
            for rows in _in_turns(found):
                await self._drop(rows)
            await self._node.next_turn()

    async def _drop(self, rows: list[bytes]) -> None:
        asked = []
        for row in rows:
            name = split_row(row)[1]
            outcome = self._node.submit(_drop, self._store, name, [row, self._marker_ttl_ms])
            asked.append((key_in(name), outcome))
        for key, outcome in asked:
            try:
                count, trails = await settle(outcome)
            except Refusal as refusal:
                self._trouble = refusal.message
            else:
                self._dropped += count
                self._trails.update(trails)
            if key not in self._seen:
                self._seen.add(key)
                self._waiting.append(key)
        await self._node.next_turn()

    async def _clear_trails(self) -> None:
        for names in _in_turns(self._trails.items()):
            await gather(self._node.submit(_clear, self._store, name, name) for name in names)
            await self._node.next_turn()


def _in_turns(weighed: Iterable[tuple[bytes, int]]) -> Iterable[list[bytes]]:
    """Groups that are each a few milliseconds of work."""
    turns, total = defaultdict(list), 0
    for item, rows in weighed:
        turns[total // ROWS_PER_TURN].append(item)
        total += rows + ROWS_PER_TURN // SLICE
    return turns.values()


@operation("verdant.dependents", writes=False)
def _page(store: Store, request: tuple[list[int], tuple[list[bytes], bytes]]) -> list[Any]:
    """The last row looked at if there may be more, and these partitions' rows with weights."""
    numbers, (upstreams, cursor) = request
    rows = list(islice(store.index(Dependents).after(cursor, upstreams), SLICE))
    partitions, ours = set(numbers), []
    for row in rows:
        name = split_row(row)[1]
        if store.partition_of(name) in partitions and (record := record_of(store.find(name))):
            ours.append([row, record.upstream_count])
    return [rows[-1] if len(rows) == SLICE else None, ours]


@operation("verdant.drop", writes=True)
def _drop(store: Store, request: tuple[bytes, int]) -> tuple[int, dict[bytes, int]]:
    """Drop the entry of a row, if it still has that row. Returns the count and the trails."""
    row, marker_ttl_ms = request
    upstream, found = split_row(row)
    key, now_ms = key_in(found), store.clock.now_ms
    if space_in(found).startswith(TRAIL):
        record = record_of(store.find(found))
        return 0, {found: record.upstream_count} if record else {}
    count, trails = 0, {}
    # The entry may have been promoted since its row was read.
    for name in (found, name_for(key, SHARED)):
        record = result_of(store.find(name))
        if record is None or upstream + name not in store.index(Dependents).rows:
            continue
        trails[_put_trail(store, key, record)] = record.upstream_count
        if marker_ttl_ms:
            store.put(name, Record(Role.INVALIDATED).pack(), now_ms + marker_ttl_ms)
        else:
            store.delete(name)
        if space_in(name) == SHARED:
            store.delete(name_for(key, LAST_USE))
        count += 1
    return count, trails


def leave_trail(store: Store, name: bytes) -> None:
    """Before an eviction, so that a walk still gets from its upstreams to its dependents."""
    record = result_of(store.find(name))
    if record is not None and record.upstreams:
        _put_trail(store, key_in(name), record)


def _put_trail(store: Store, key: bytes, record: Record) -> bytes:
    trail = name_for(key, TRAIL + sha256(record.upstreams).digest()[:16])
    deadline_ms = store.clock.now_ms + TRAIL_TTL_MS
    store.put(trail, Record(Role.TRAIL, 0, record.upstreams).pack(), deadline_ms)
    return trail


@operation("verdant.clear_trail", writes=True)
def _clear(store: Store, name: bytes) -> None:
    store.delete(name)
