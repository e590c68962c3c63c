"""A large collection's members in the order of their hashes, for scans and random picks."""

from bisect import bisect_right
from random import randrange
from typing import Final

from mmh3 import mmh3_32_uintdigest as member_hash

BUCKET_MEMBERS: Final = 128


class Roll:
    """A cursor is a hash, so it means the same on every copy and after any change."""

    def __init__(self, members: list[bytes]) -> None:
        self._starts = [0]
        self._buckets: list[list[bytes]] = [[]]
        for member in sorted(members, key=member_hash):
            bucket = self._buckets[-1]
            if len(bucket) >= BUCKET_MEMBERS // 2 and member_hash(bucket[-1]) < member_hash(member):
                self._starts.append(member_hash(member))
                self._buckets.append([member])
            else:
                bucket.append(member)
        self._longest = max([len(bucket) for bucket in self._buckets])

    def add(self, member: bytes) -> None:
        at = bisect_right(self._starts, member_hash(member)) - 1
        bucket = self._buckets[at]
        bucket.append(member)
        size = len(bucket)
        if size > self._longest:
            self._longest = size
        if size >= BUCKET_MEMBERS and not size & (size - 1):  # Equal hashes cannot be split.
            self._split(at)

    def remove(self, member: bytes) -> None:
        at = bisect_right(self._starts, member_hash(member)) - 1
        self._buckets[at].remove(member)
        if not self._buckets[at] and len(self._buckets) > 1:
            del self._buckets[at], self._starts[at]
            self._starts[0] = 0

    def page(self, cursor: int, count: int) -> tuple[int, list[bytes]]:
        at = bisect_right(self._starts, cursor) - 1
        members = [member for member in self._buckets[at] if member_hash(member) >= cursor]
        at += 1
        while len(members) < count and at < len(self._buckets):
            members += self._buckets[at]
            at += 1
        return (self._starts[at] if at < len(self._starts) else 0), members

    def pick(self) -> bytes:
        while True:  # Drawing a place that may be empty makes every member as likely.
            at, place = divmod(randrange(len(self._buckets) * self._longest), self._longest)
            if place < len(self._buckets[at]):
                return self._buckets[at][place]

    def _split(self, at: int) -> None:
        members = sorted(self._buckets[at], key=member_hash)
        half = len(members) // 2
        start = member_hash(members[half])
        if member_hash(members[half - 1]) < start:
            self._buckets[at : at + 1] = [members[:half], members[half:]]
            self._starts.insert(at + 1, start)
