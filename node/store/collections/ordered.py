"""Sorted sets."""

import struct
from typing import Any, ClassVar, Final

from sortedcontainers import SortedList

from node.store.collections.base import Verb
from node.store.collections.keyed import SMALL_MEMBERS, Keyed
from node.store.collections.roll import Roll
from node.store.entry import Kind

_pack_score: Final = struct.Struct(">?d").pack
_SCORE_BYTES: Final = 9
_INVERTED: Final = bytes(range(255, -1, -1))


class SortedSet(Keyed):
    kind: ClassVar[int] = int(Kind.SORTED_SET)
    item_bytes: ClassVar[int] = 100

    def __init__(self) -> None:
        super().__init__(700)
        self._order: Any = SortedList()  # Of `_sort_key`s, which compare faster than pairs.

    def apply(self, verb: int, items: list[Any]) -> int:
        if verb != Verb.PUT:
            return self._drop(items)
        if not self.members and len(items) > 2 * SMALL_MEMBERS:
            return self._fill(dict(zip(items[::2], items[1::2], strict=True)))
        members, added = self.members, 0
        for at in range(0, len(items), 2):
            member, score = items[at], items[at + 1]
            old = members.get(member)
            if old is None:
                self._enter(member, score, self._size_beside(member))
                added += 1
            else:
                members[member] = score
                self._order.remove(_sort_key(old, member))
            self._order.add(_sort_key(score, member))
        return added

    def rank(self, score: float, member: bytes = b"") -> int:
        """How many members come before this one, whether or not it is there."""
        rank: int = self._order.bisect_left(_sort_key(score, member))
        return rank

    def between(self, start: int, stop: int) -> list[tuple[float, bytes]]:
        names = [key[_SCORE_BYTES:] for key in self._order.islice(start, stop)]
        return [(self.members[name], name) for name in names]

    def _fill(self, scores: dict[bytes, Any]) -> int:
        """Sorting once is several times quicker than a member at a time."""
        self.members, self.roll = scores, Roll(list(scores))
        self._order.update([_sort_key(score, member) for member, score in scores.items()])
        self.size_bytes += sum([len(member) + self._size_beside(member) for member in scores])
        return len(scores)

    def _leave(self, member: bytes, value: Any) -> int:
        self._order.remove(_sort_key(value, member))
        return self._size_beside(member)

    def _size_beside(self, member: bytes) -> int:
        return len(member) + 2 * self.item_bytes


def _sort_key(score: float, member: bytes) -> bytes:
    """The bytes of positive doubles are in their order, and those of negative ones against it."""
    if score >= 0:
        positive: bytes = _pack_score(True, abs(score))
        return positive + member
    negative: bytes = _pack_score(True, -score)
    return b"\0" + negative[1:].translate(_INVERTED) + member
