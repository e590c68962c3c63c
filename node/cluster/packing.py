"""Forwarded calls in flat lists, as CBOR spends ten times as long on a list as on a string."""

from array import array
from typing import Any, Final

from node.cluster.messages import PackedCalls

_NUMBERS: Final = 6
_NOT_WORDS: Final = -1


def pack_calls(calls: list[Any]) -> PackedCalls:
    numbers: list[Any] = []
    items: list[Any] = []
    for call_id, partition, term, name, store, argument, hops, doubts in calls:
        items.append(name)
        if type(argument) is list and not doubts:
            numbers += (call_id, partition, term, store, hops, len(argument))
            items += argument
        else:
            numbers += (call_id, partition, term, store, hops, _NOT_WORDS)
            items += (argument, doubts)
    return PackedCalls(array("q", numbers).tobytes(), items)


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
