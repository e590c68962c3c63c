"""Work that spans a whole store, on every node. Run these with `spawn` or `Runtime.perform`."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from random import randrange, sample
from typing import Any, Protocol

import mmh3

from node.everywhere import everywhere
from node.operation import Operation, operation
from node.pattern import matcher
from node.pending import Pending, gather
from node.store.entry import EXPIRES, FLAGS, Kind, deadline_of
from node.store.store import Store

__all__ = ["Census", "Within", "all_keys", "census", "everywhere", "flush", "random_key", "scan"]

SHARDS_PER_TURN = 16
MAX_PAGES_PER_SHARD = 16  # Each page hashes the shard's keys, so small pages would be quadratic.
MAX_PAGE_KEYS = 5000
_HASH_BITS = 32


class Runner(Protocol):
    """A `Node`, or a script that has the whole store at hand."""

    def submit_to(
        self, partition: int, operation: Operation, store: Store, argument: Any
    ) -> Any: ...

    def next_turn(self) -> Pending: ...


@dataclass(frozen=True)
class Within:
    """A runner to which the partitions that it does not cover look empty."""

    runner: Runner
    covers: Callable[[int], bool]

    def submit_to(self, partition: int, operation: Operation, store: Store, argument: Any) -> Any:
        if operation.name in _WHEN_EMPTY and not self.covers(partition):
            return _WHEN_EMPTY[operation.name]
        return self.runner.submit_to(partition, operation, store, argument)

    def next_turn(self) -> Pending:
        return self.runner.next_turn()


@dataclass(frozen=True)
class Census:
    keys: int
    expiring: int
    mean_ttl_ms: int


async def census(node: Runner, store: Store) -> Census:
    """Count a store's keys across the cluster, each once."""
    partitions = {shard.partition for shard in store.shards}
    rows = await gather(node.submit_to(number, _count, store, number) for number in partitions)
    keys, expiring, deadline_sum_ms = (sum(column) for column in zip(*rows, strict=True))
    mean_ttl_ms = deadline_sum_ms // expiring - store.clock.now_ms if expiring else 0
    return Census(keys, expiring, max(mean_ttl_ms, 0))


async def scan(
    node: Runner, store: Store, cursor: int, count: int, pattern: bytes | None = None
) -> tuple[int, list[bytes]]:
    """The next cursor (0 at the end) and the matching keys among about `count` looked at.

    A cursor is a shard and a hash within it, so it means the same on every node, and a key that
    exists throughout a scan is returned exactly once.
    """
    index, start = divmod(cursor, 1 << _HASH_BITS)
    found: list[bytes] = []
    stride = 1
    while count > 0 and index < len(store.shards):
        page = min(count, MAX_PAGE_KEYS)
        asked = [
            node.submit_to(
                shard.partition, _page, store, [at, start * (at == index), page, pattern]
            )
            for at, shard in enumerate(store.shards[index : index + stride], index)
        ]
        looked_at = 0
        for start, looked, keys in await gather(asked):
            found += keys
            looked_at += looked
            index += not start
            if start or looked_at >= count:
                break
        count -= looked_at
        stride = min(stride * 2, SHARDS_PER_TURN) if looked_at < MAX_PAGE_KEYS // 8 else 1
        if count > 0 and looked_at > MAX_PAGE_KEYS // 8:
            await node.next_turn()
    return (index << _HASH_BITS | start if index < len(store.shards) else 0), found


async def all_keys(node: Runner, store: Store, pattern: bytes | None) -> AsyncIterator[list[bytes]]:
    cursor = None
    while cursor != 0:
        cursor, keys = await scan(node, store, cursor or 0, MAX_PAGE_KEYS, pattern)
        yield keys
        await node.next_turn()


async def flush(node: Runner, store: Store) -> None:
    """Delete every key, a shard at a time."""
    asked = []
    for index, shard in enumerate(store.shards):
        pause = len(shard.entries) > MAX_PAGE_KEYS // 8 or index % SHARDS_PER_TURN == 0
        asked.append(node.submit_to(shard.partition, _flush, store, index))
        if pause:
            await node.next_turn()
    await gather(asked)


async def random_key(node: Runner, store: Store) -> bytes | None:
    """From a shard taken at random, and if that is empty, from among ever more of them."""
    order, taken = sample(range(len(store.shards)), len(store.shards)), 0
    while taken < len(order):
        some = order[taken : 2 * taken + 1]
        asked = [node.submit_to(store.shards[at].partition, _any_key, store, at) for at in some]
        found: list[bytes] = [key for key in await gather(asked) if key is not None]
        if found:
            return found[0]
        taken += len(some)
    return None


@operation("keyspace.any_key", writes=False)
def _any_key(store: Store, index: int) -> bytes | None:
    keys = list(store.shards[index].entries)
    at = randrange(len(keys) or 1)
    return next((key for key in keys[at:] + keys[:at] if store.find(key) is not None), None)


@operation("keyspace.count", writes=False)
def _count(store: Store, partition: int) -> list[int]:
    shards = store.shards if store.spec.pinned else [store.shards[partition]]
    return [
        sum(len(shard.entries) for shard in shards),
        sum(shard.expiring for shard in shards),
        sum(shard.deadline_sum_ms for shard in shards),
    ]


@operation("keyspace.page", writes=False)
def _page(
    store: Store, request: tuple[int, int, int, bytes | None]
) -> tuple[int, int, list[bytes]]:
    index, start, count, pattern = request
    entries = store.shards[index].entries
    keys, following = list(entries), 0
    if start or len(keys) > count:
        # Hashes are even, so a range of the right width holds about the right number of keys.
        share = max(count / max(len(keys), 1), 1 / MAX_PAGES_PER_SHARD)
        end = start + int(share * (1 << _HASH_BITS))
        keys = [key for key in keys if start <= mmh3.mmh3_32_uintdigest(key) < end]
        following = end if end < 1 << _HASH_BITS else 0
    looked, now_ms = len(keys), store.clock.now_ms
    if pattern is not None:
        keys = list(filter(matcher(pattern), keys))
    live = [k for k in keys if not entries[k][FLAGS] & EXPIRES or deadline_of(entries[k]) >= now_ms]
    return following, looked, live


@operation("keyspace.flush", writes=True)
def _flush(store: Store, index: int) -> None:
    shard = store.shards[index]
    if shard.entries or store.keeps_tombstones:
        store.erase(shard, b"", Kind.FLUSH)


_WHEN_EMPTY = {
    _any_key.name: None,
    _count.name: (0, 0, 0),
    _page.name: (0, 0, ()),
    _flush.name: None,
}
