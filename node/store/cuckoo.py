"""A cuckoo filter (Fan, Andersen, Kaminsky and Mitzenmacher, 2014) that follows a set of keys."""

import math
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Final

from mmh3 import mmh3_32_uintdigest as key_hash

BUCKET_SLOTS: Final = 4
MAX_KICKS: Final = 64
MAX_LOAD: Final = 0.9
KEYS_PER_STEP: Final = 500
_SPREAD: Final = 0x5BD1E995  # Odd, so that fingerprints scatter over the buckets.


@dataclass(slots=True)
class FilterCounts:
    adds: int = 0
    failed_adds: int = 0
    deletes: int = 0
    lookups: int = 0
    negatives: int = 0
    false_positives: int = 0
    clears: int = 0
    resizes: int = 0
    kick_chains: int = 0
    longest_chain: int = 0


class CuckooFilter:
    """When it runs out of room it turns `stale` and answers "maybe" until it is rebuilt."""

    __slots__ = ("_counts", "_largest", "_mask", "_unplaced", "size", "stale", "table")

    def __init__(self, false_positive_rate: float, counts: FilterCounts) -> None:
        # A lookup compares two buckets of fingerprints, any of which may match by chance.
        self._largest = math.ceil(2 * BUCKET_SLOTS / false_positive_rate)
        self._counts = counts
        self._unplaced: set[bytes] | None = None
        self.reset(0)

    def reset(self, keys: int) -> None:
        buckets = 1 << (keys * 3 // 2 // BUCKET_SLOTS).bit_length()
        code = "B" if self._largest < 2**8 else "H" if self._largest < 2**16 else "I"
        self.table = array(code, [0]) * (buckets * BUCKET_SLOTS)
        self._mask = buckets - 1
        self._unplaced = None
        self.size = 0
        self.stale = False

    def rebuild(self, keys: Collection[bytes]) -> Iterator[None]:
        """Start again at the right size, a step at a time, while the keys go on changing."""
        self.reset(len(keys))
        self._counts.resizes += 1
        unplaced = self._unplaced = set(keys)
        while unplaced and self._unplaced is unplaced and not self.stale:
            self._place(unplaced.pop())
            if len(unplaced) % KEYS_PER_STEP == 0:
                yield
        self._unplaced = None

    def add(self, key: bytes) -> None:
        self._counts.adds += 1
        if not self.stale:
            self._place(key)

    def remove(self, key: bytes) -> None:
        """Forget a key, which must have been added."""
        self._counts.deletes += 1
        if self.stale:
            return
        if self._unplaced and key in self._unplaced:
            self._unplaced.remove(key)
            return
        mark, bucket = self._locate(key)
        if not self._swap(bucket, mark, 0):
            self._swap(self._other(bucket, mark), mark, 0)
        self.size -= 1

    def may_hold(self, key: bytes) -> bool:
        if self.stale or (self._unplaced and key in self._unplaced):
            return True
        mark, bucket = self._locate(key)
        return mark in self._slots(bucket) or mark in self._slots(self._other(bucket, mark))

    def _place(self, key: bytes) -> None:
        mark, bucket = self._locate(key)
        self.size += 1
        if self._swap(bucket, 0, mark):
            return
        if self.size > len(self.table) * MAX_LOAD or not self._kick(bucket, mark):
            self._counts.failed_adds += 1
            self.stale = True

    def _kick(self, bucket: int, mark: int) -> bool:
        table, counts = self.table, self._counts
        for kicks in range(MAX_KICKS):
            bucket = self._other(bucket, mark)
            if self._swap(bucket, 0, mark):
                counts.kick_chains += kicks > 0
                counts.longest_chain = max(counts.longest_chain, kicks)
                return True
            slot = bucket * BUCKET_SLOTS + (mark + kicks) % BUCKET_SLOTS
            table[slot], mark = mark, table[slot]
        return False

    def _locate(self, key: bytes) -> tuple[int, int]:
        first: int = key_hash(key, 1)
        second: int = key_hash(key, 2)
        return first % self._largest + 1, second & self._mask

    def _other(self, bucket: int, mark: int) -> int:
        return (bucket ^ (mark * _SPREAD >> 8)) & self._mask

    def _slots(self, bucket: int) -> "array[int]":
        return self.table[bucket * BUCKET_SLOTS : (bucket + 1) * BUCKET_SLOTS]

    def _swap(self, bucket: int, old: int, new: int) -> bool:
        for slot in range(bucket * BUCKET_SLOTS, (bucket + 1) * BUCKET_SLOTS):
            if self.table[slot] == old:
                self.table[slot] = new
                return True
        return False
