"""The collections whose members are unique."""

import random
from collections.abc import Iterable
from itertools import chain
from typing import Any, ClassVar, Final

from node.store.collections.base import Collection, Verb
from node.store.collections.roll import Roll
from node.store.entry import Kind

SMALL_MEMBERS: Final = 64  # Up to here, a collection has no roll.


class Keyed(Collection):
    def __init__(self, empty_bytes: int = 300) -> None:
        super().__init__(empty_bytes)
        self.members: dict[bytes, Any] = {}
        self.roll: Roll | None = None

    def __len__(self) -> int:
        return len(self.members)

    def items(self) -> Iterable[Any]:
        return chain.from_iterable(self.members.copy().items())

    def page(self, cursor: int, count: int) -> tuple[int, list[bytes]]:
        return (0, list(self.members)) if self.roll is None else self.roll.page(cursor, count)

    def choices(self, count: int) -> list[bytes]:
        """Random members, which may repeat."""
        if self.roll is None or count * 16 > len(self.members):
            return random.choices(list(self.members), k=count)
        return [self.roll.pick() for _ in range(count)]

    def sample(self, count: int) -> list[bytes]:
        """Random members, all different."""
        if count >= len(self.members):
            return list(self.members)
        if self.roll is None or count * 16 > len(self.members):
            return random.sample(list(self.members), count)
        chosen: set[bytes] = set()
        while len(chosen) < count:
            chosen.add(self.roll.pick())
        return list(chosen)

    def _enter(self, member: bytes, value: Any, size: int) -> None:
        self.members[member] = value
        self.size_bytes += len(member) + size
        if self.roll is not None:
            self.roll.add(member)
        elif len(self.members) > SMALL_MEMBERS:
            self.roll = Roll(list(self.members))

    def _drop(self, members: list[bytes]) -> int:
        before = len(self.members)
        for member in members:
            if member in self.members:
                self.size_bytes -= len(member) + self._leave(member, self.members.pop(member))
                if self.roll is not None:
                    self.roll.remove(member)
        if self.roll is not None and len(self.members) < SMALL_MEMBERS // 2:
            self.roll, self.members = None, dict(self.members.items())  # A dict never shrinks.
        return before - len(self.members)

    def _leave(self, member: bytes, value: Any) -> int:
        """Returns the size that `_enter` was given."""
        raise NotImplementedError


class Hash(Keyed):
    kind: ClassVar[int] = int(Kind.HASH)
    item_bytes: ClassVar[int] = 70

    def apply(self, verb: int, items: list[Any]) -> int:
        if verb != Verb.PUT:
            return self._drop(items)
        members, added = self.members, 0
        for at in range(0, len(items), 2):
            field: bytes = items[at]
            value: bytes = items[at + 1]
            old: bytes | None = members.get(field)
            if old is None:
                self._enter(field, value, len(value) + 2 * self.item_bytes)
                added += 1
            else:
                members[field] = value
                self.size_bytes += len(value) - len(old)
        return added

    def _leave(self, member: bytes, value: Any) -> int:
        return len(value) + 2 * self.item_bytes


class Set(Keyed):
    kind: ClassVar[int] = int(Kind.SET)
    filling: ClassVar[int] = Verb.ADD
    item_bytes: ClassVar[int] = 100

    def apply(self, verb: int, items: list[Any]) -> int:
        if verb != Verb.ADD:
            return self._drop(items)
        before = len(self.members)
        for member in items:
            if member not in self.members:
                self._enter(member, 1.0, self.item_bytes)  # Its score, among sorted sets.
        return len(self.members) - before

    def items(self) -> Iterable[Any]:
        return list(self.members)

    def _leave(self, member: bytes, value: Any) -> int:
        return self.item_bytes
