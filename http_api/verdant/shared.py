"""`_shared`: promotion, and the cap that evicts what was looked up longest ago."""

import heapq
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from http_api.verdant.indexes import SharedAges
from http_api.verdant.invalidation import leave_trail
from http_api.verdant.private import put_record
from http_api.verdant.records import LAST_USE, SHARED, Record, Role, key_in, name_for, result_of
from http_api.verdant.turns import Turns
from http_api.verdant.usage import holdings
from node.blobs.reference import blob_of
from node.core import Node
from node.errors import Refusal
from node.everywhere import everywhere
from node.operation import operation
from node.pending import Pending, first, gather, settle
from node.store.entry import version_of
from node.store.store import Store

VICTIMS_PER_ROUND = 64
NOTE_USE_PATIENCE_S = 0.5  # A lookup does not sit out a failover for the sake of the order.
_EVICTED = "verdant.evicted"


class Promotion(NamedTuple):
    name: bytes  # Of the private entry, which is copied if it still has this version.
    version: int
    size: int
    provenance: bytes
    cap: int | None


class SharedSpace:
    def __init__(self, node: Node, store: Store) -> None:
        self._node, self._store = node, store
        self._turns = Turns(node, store, "verdant.promote", self._promote_in_turn)
        self.evicted_here = 0
        self.evicted_anywhere = 0  # Every node is told, so that each has a count that only rises.
        node.post.answer(_EVICTED, self._hear_of_evictions)

    async def promote(self, promotion: Promotion) -> bool:
        if promotion.cap is None:
            return await self._copy(promotion)
        return promotion.size <= promotion.cap and await self._turns.take(SHARED, list(promotion))

    async def note_use(self, key: bytes) -> None:
        outcome = self._node.submit(_note_use, self._store, name_for(key, SHARED), key)
        if isinstance(outcome, Pending):
            with suppress(Refusal):
                await first(outcome, self._node.sleep(NOTE_USE_PATIENCE_S))

    async def _promote_in_turn(self, sent: Promotion) -> bool:
        promotion = Promotion(*sent)
        assert promotion.cap is not None
        while True:
            [held] = await holdings(self._node, self._store, [SHARED], key_in(promotion.name))
            if held.entries_at_key:
                return False
            excess = held.size + promotion.size - promotion.cap
            if excess <= 0:
                return await self._copy(promotion)
            if not await self._evict(excess):
                return False
            await self._node.next_turn()

    async def _copy(self, promotion: Promotion) -> bool:
        name, version, _, provenance, _ = promotion
        outcome = self._node.submit(_copy, self._store, name, [name, version, provenance])
        return bool(await settle(outcome))

    async def _evict(self, excess: int) -> bool:
        """One round towards freeing `excess` bytes. False if there was nothing to evict."""
        node, store, asked = self._node, self._store, []
        parts = await everywhere(node, _oldest, store, VICTIMS_PER_ROUND)
        for _, key, size in islice(heapq.merge(*parts), VICTIMS_PER_ROUND):
            if excess > 0:
                asked.append(node.submit(_evict, store, name_for(key, SHARED), key))
                excess -= size
        if count := sum(await gather(asked)):
            self.evicted_here += count
            await node.post.ask_all(_EVICTED, count)
        return bool(asked)

    def _hear_of_evictions(self, count: int) -> None:
        self.evicted_anywhere += count


@operation("verdant.copy_to_shared", writes=True)
def _copy(store: Store, request: tuple[bytes, int, bytes]) -> bool:
    name, version, provenance = request
    entry, shared = store.find(name), name_for(key_in(name), SHARED)
    record = result_of(entry)
    if not (entry and record and version_of(entry) == version) or result_of(store.find(shared)):
        return False
    put_record(store, shared, record._replace(provenance=provenance).pack(), blob_of(entry))
    return True


@operation("verdant.note_use", writes=True)
def _note_use(store: Store, key: bytes) -> None:
    if result_of(store.find(name_for(key, SHARED))):
        store.put(name_for(key, LAST_USE), Record(Role.LAST_USE).pack(), 0)


@operation("verdant.oldest_shared", writes=False)
def _oldest(store: Store, request: tuple[list[int], int]) -> list[list[int | bytes]]:
    partitions, count = request
    oldest = store.index(SharedAges).oldest(partitions, count)
    return [list(aged) for aged in oldest]  # Lists, to compare with those that come from peers.


@operation("verdant.evict_shared", writes=True)
def _evict(store: Store, key: bytes) -> bool:
    name = name_for(key, SHARED)
    leave_trail(store, name)
    store.delete(name_for(key, LAST_USE))
    return result_of(store.find(name)) is not None and store.delete(name)
