"""Policies that keep their keys in an exact order, at about a hundred bytes for each."""

import heapq
from collections import OrderedDict, defaultdict
from typing import TYPE_CHECKING, Final

from node.store.entry import MAX_DEADLINE_MS, deadline_of
from node.store.eviction.policy import Policy

if TYPE_CHECKING:
    from node.store.store import Store

MOST_CREDIT: Final = 255


class Lru(Policy):
    bytes_per_key = 110

    def __init__(self, store: "Store") -> None:
        super().__init__(store)
        self._keys: OrderedDict[bytes, None] = OrderedDict()

    def added(self, key: bytes) -> None:
        self._keys[key] = None

    def used(self, keys: list[bytes]) -> None:
        for key in keys:
            if key in self._keys:
                self._keys.move_to_end(key)

    def removed(self, key: bytes) -> None:
        del self._keys[key]

    def victim(self) -> bytes | None:
        return self._keys.popitem(last=False)[0] if self._keys else None


class Ranked(Policy):
    """The oldest key of the lowest rank goes first."""

    bytes_per_key = 230

    def __init__(self, store: "Store") -> None:
        super().__init__(store)
        self._ranks: dict[bytes, int] = {}
        self._tiers: defaultdict[int, OrderedDict[bytes, None]] = defaultdict(OrderedDict)
        self._lowest: list[int] = []  # A heap of ranks, some of them no longer in use.

    def removed(self, key: bytes) -> None:
        rank = self._ranks.pop(key)
        del self._tiers[rank][key]
        if not self._tiers[rank]:
            del self._tiers[rank]

    def victim(self) -> bytes | None:
        if not self._ranks:
            return None
        key = next(iter(self._tiers[self._lowest_rank()]))
        self.removed(key)
        return key

    def _lowest_rank(self) -> int:
        while self._lowest[0] not in self._tiers:
            heapq.heappop(self._lowest)
        return self._lowest[0]

    def _rank(self, key: bytes, rank: int) -> None:
        if key in self._ranks:
            self.removed(key)
        if rank not in self._tiers:
            if len(self._lowest) > 2 * len(self._tiers) + 64:
                self._lowest = sorted(self._tiers)
            heapq.heappush(self._lowest, rank)
        self._ranks[key] = rank
        self._tiers[rank][key] = None


class Lfu(Ranked):
    """A new key starts level with the last victim, so that old popularity fades."""

    def frequency(self, key: bytes) -> int | None:
        return self._ranks.get(key, 0)

    def __init__(self, store: "Store") -> None:
        super().__init__(store)
        self._floor = 0
        self._newest: bytes | None = None

    def added(self, key: bytes) -> None:
        self._rank(key, self._floor + 1)
        self._newest = key

    def used(self, keys: list[bytes]) -> None:
        for key in keys:
            if key in self._ranks:
                self._rank(key, min(self._ranks[key] + 1, self._floor + MOST_CREDIT))

    def victim(self) -> bytes | None:
        newest = self._newest
        if newest is None or newest not in self._ranks or len(self._ranks) == 1:
            return super().victim()
        # Room is made after a write, and not by undoing it.
        rank = self._ranks[newest]
        self.removed(newest)
        self._floor = self._lowest_rank()
        key = super().victim()
        self._rank(newest, max(rank, self._floor))
        return key


class SoonestDeadline(Ranked):
    """To the second. Keys with no deadline go last, oldest first."""

    def added(self, key: bytes) -> None:
        second = (deadline_of(self.store.shard_of(key).entries[key]) or MAX_DEADLINE_MS) // 1000
        if self._ranks.get(key) != second:
            self._rank(key, second)

    def used(self, keys: list[bytes]) -> None:
        for key in keys:
            if key in self._ranks:
                self.added(key)
