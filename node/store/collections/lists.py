"""Lists."""

from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import Any, ClassVar

from node.store.collections.base import Collection, Verb
from node.store.entry import Kind


class List(Collection):
    kind: ClassVar[int] = int(Kind.LIST)
    filling: ClassVar[int] = Verb.APPEND
    item_bytes: ClassVar[int] = 50

    def __init__(self) -> None:
        super().__init__(750)
        self.elements: deque[bytes] = deque()

    def __len__(self) -> int:
        return len(self.elements)

    def items(self) -> Iterable[Any]:
        return list(self.elements)

    def between(self, start: int, stop: int) -> list[bytes]:
        """Reached from the nearer end."""
        length = len(self.elements)
        if start <= length - stop:
            return list(islice(self.elements, start, stop))
        return list(islice(reversed(self.elements), length - stop, length - start))[::-1]

    def apply(self, verb: int, items: list[Any]) -> int:
        elements = self.elements
        came: list[bytes] = []
        went: list[bytes] = []
        if verb == Verb.APPEND:
            elements.extend(came := items)
        elif verb == Verb.PREPEND:
            elements.extendleft(came := items)
        elif verb == Verb.TRIM:
            went = [elements.popleft() for _ in range(items[0])]
            went += [elements.pop() for _ in range(items[1])]
        elif verb == Verb.REPLACE:
            came, went = [items[1]], [elements[items[0]]]
            elements[items[0]] = items[1]
        elif verb == Verb.INSERT:
            came = [items[1]]
            elements.insert(items[0], items[1])
        elif verb == Verb.REMOVE:
            went = [items[0]] * self._remove(items[0], items[1])
        for element in came:
            self.size_bytes += len(element) + self.item_bytes
        for element in went:
            self.size_bytes -= len(element) + self.item_bytes
        return len(came) + len(went)

    def _remove(self, unwanted: bytes, times: int) -> int:
        """Walks only as far as the last one that goes."""
        elements, removed = self.elements, 0
        take, restore = elements.popleft, elements.extendleft
        if times < 0:
            take, restore = elements.pop, elements.extend
        kept = []
        while elements and (not times or removed < abs(times)):
            if (element := take()) == unwanted:
                removed += 1
            else:
                kept.append(element)
        restore(reversed(kept))
        return removed
