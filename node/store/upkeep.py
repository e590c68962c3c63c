"""Background work on the stores, a small step at a time."""

from collections.abc import Callable, Iterator
from itertools import islice, takewhile
from typing import Final

from node.store.database import Database
from node.store.entry import EXPIRES, FLAGS, MAX_DEADLINE_MS, deadline_of
from node.store.eviction import Policy
from node.store.shard import Shard

KEYS_PER_STEP: Final = 250
IDLE_SHARDS_PER_STEP: Final = 512


def upkeep(database: Database, tombstone_age_s: Callable[[int], float]) -> Iterator[None]:
    """One pass: expire keys, drop old tombstones, rebuild full filters, tidy the policies."""
    clock = database.clock
    while database.discarded:
        store = database.discarded.pop()
        store.policy = Policy(store)
        for shard in store.shards:
            shard.entries.clear()
            shard.collections.clear()
            shard.tombstones.clear()
            shard.filter = None
            yield
    in_use = [
        shard for store in database.stores.values() if store.used_bytes for shard in store.shards
    ]
    for count, shard in enumerate(in_use, 1):
        if shard.soonest_ms < clock.now_ms and shard.history.writable:
            yield from _expire(shard)
        if shard.tombstones:
            oldest_ms = clock.now_ms - int(tombstone_age_s(shard.partition) * 1000)
            yield from _drop_tombstones(shard, oldest_ms)
        if shard.filter is not None and shard.filter.stale:
            yield from shard.filter.rebuild(shard.entries)
        if count % IDLE_SHARDS_PER_STEP == 0:
            yield
    for store in list(database.stores.values()):
        yield from store.policy.tidy()


def _expire(shard: Shard) -> Iterator[None]:
    """Sweeping a shard that is due needs no index, so deadlines cost no memory."""
    store, entries = shard.store, shard.entries
    keys = list(entries) if shard.expiring else []
    shard.soonest_ms = MAX_DEADLINE_MS
    for start in range(0, len(keys), KEYS_PER_STEP):
        for key in keys[start : start + KEYS_PER_STEP]:
            entry = entries.get(key)
            if entry is not None and entry[FLAGS] & EXPIRES:
                deadline_ms = deadline_of(entry)
                if deadline_ms < store.clock.now_ms and not store.dropped:
                    store.expire(shard, key, entry)
                if deadline_ms < shard.soonest_ms and key in entries:
                    shard.soonest_ms = deadline_ms
        yield


def _drop_tombstones(shard: Shard, before_ms: int) -> Iterator[None]:
    while old := list(
        takewhile(
            lambda item: deadline_of(item[1]) < before_ms,
            islice(shard.tombstones.items(), KEYS_PER_STEP),
        )
    ):
        for key, _ in old:
            shard.drop_tombstone(key)
        yield
