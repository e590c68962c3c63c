"""Forwarded calls in flat lists, as CBOR spends ten times as long on a list as on a string."""

from array import array
from typing import Any, Final

from node.cluster.messages import PackedCalls

_NUMBERS: Final = 6
_NOT_WORDS: Final = -1

# Its id, partition, term, operation, store, argument, hops and doubts.
Forwarded = tuple[Any, Any, Any, Any, Any, Any, Any, Any]


class CallPacker:
    def __init__(self) -> None:
        self._numbers: list[Any] = []
        self._items: list[Any] = []

    def __len__(self) -> int:
        return len(self._numbers) // _NUMBERS

    def add(self, call: Forwarded) -> None:
        call_id, partition, term, name, store, argument, hops, doubts = call
        self._items.append(name)
        if type(argument) is list and not doubts:
            self._numbers += (call_id, partition, term, store, hops, len(argument))
            self._items += argument
        else:
            self._numbers += (call_id, partition, term, store, hops, _NOT_WORDS)
            self._items += (argument, doubts)

    def take(self) -> PackedCalls:
        packed = PackedCalls(array("q", self._numbers).tobytes(), self._items)
        self._numbers, self._items = [], []
        return packed


def unpack_calls(packed: PackedCalls) -> list[Any]:
    numbers: list[Any] = array("q", packed.numbers).tolist()
    items, calls, at = packed.items, [], 0
    for start in range(0, len(numbers), _NUMBERS):
        call_id, partition, term, store, hops, count = numbers[start : start + _NUMBERS]
        name, words = items[at], int(count)
        argument = items[at + 1] if words == _NOT_WORDS else items[at + 1 : at + 1 + words]
        doubts = items[at + 2] if words == _NOT_WORDS else ()
        calls.append((call_id, partition, term, name, store, argument, hops, doubts))
        at += 3 if words == _NOT_WORDS else 1 + words
    return calls
