"""SORT."""

from dataclasses import dataclass, field
from typing import Any

from node.errors import Refusal, wrong_type
from node.store import editing
from node.store.collections import Hash, List, Set, SortedSet
from node.store.slots import slot_of
from node.store.store import Store
from resp.arguments import Request, double_or_none, integer, syntax_error
from resp.commands import members
from resp.commands.keys import family
from resp.routing import cross_slot
from resp.table import GROWS, READS, Keys, always

MAX_LOOKUPS = 10_000_000
_OPTIONS = "[BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA]"


@dataclass
class _Order:
    by: bytes | None = None
    gets: list[bytes] = field(default_factory=list)
    offset: int = 0
    count: int = -1
    descending: bool = False
    alpha: bool = False
    destination: bytes | None = None


def _destination(request: Request) -> list[bytes]:
    try:
        destination = _order(request).destination
    except Refusal:
        return []
    return [] if destination is None else [destination]


_KEYS = Keys(1, 1, 1, _destination)


@family.keyed(f"SORT key {_OPTIONS} [STORE destination]", -2, GROWS, _KEYS, reveals=always)
@family.keyed(f"SORT_RO key {_OPTIONS}", -2, READS, _KEYS)
def sort(store: Store, request: Request) -> Any:
    """Sort the elements of a list, set or sorted set."""
    key, order = request[1], _order(request)
    if not store.is_whole:
        _check_patterns(key, [order.by or b"", *order.gets])
    elements, is_ordered = _elements(store, key)
    if order.by is None or b"*" in order.by:
        elements.sort(key=lambda each: _weight(store, order, each), reverse=order.descending)
    elif not is_ordered:
        elements.sort(reverse=order.descending)
    elif order.descending:
        elements.reverse()
    elements = elements[max(order.offset, 0) :][: order.count if order.count >= 0 else None]
    if len(elements) * len(order.gets) > MAX_LOOKUPS:
        raise Refusal("ERR", f"SORT may look up at most {MAX_LOOKUPS} values")
    found = [_look_up(store, get, each) for each in elements for get in order.gets or [b"#"]]
    members.check_sizes(found)
    if order.destination is None:
        return found
    return editing.replace(store, order.destination, List, [value or b"" for value in found])


def _order(request: Request) -> _Order:
    order, words = _Order(), request[:1:-1]
    while words:
        option = words.pop().lower()
        if option in (b"asc", b"desc"):
            order.descending = option == b"desc"
        elif option == b"alpha":
            order.alpha = True
        elif option == b"limit" and len(words) >= 2:
            order.offset, order.count = integer(words.pop()), integer(words.pop())
        elif option == b"store" and words and request[0].lower() == b"sort":
            order.destination = words.pop()
        elif option == b"by" and words:
            order.by = words.pop()
        elif option == b"get" and words:
            order.gets.append(words.pop())
        else:
            raise syntax_error()
    return order


def _check_patterns(key: bytes, patterns: list[bytes]) -> None:
    """In a cluster, a pattern needs the key's hash tag before its star."""
    for start, star, _ in (pattern.partition(b"*") for pattern in patterns):
        if star and not (slot_of(start) == slot_of(start + b"}x") == slot_of(key)):
            raise cross_slot()


def _elements(store: Store, key: bytes) -> tuple[list[bytes], bool]:
    if store.read(key) is None:
        return [], True
    collection = store.shard_of(key).collections.get(key)
    if isinstance(collection, SortedSet):
        return [member for _, member in collection.between(0, len(collection))], True
    if isinstance(collection, List | Set):
        return list(collection.items()), isinstance(collection, List)
    raise wrong_type()


def _weight(store: Store, order: _Order, element: bytes) -> tuple[Any, bytes]:
    value = element if order.by is None else _look_up(store, order.by, element)
    if order.alpha:
        return (value is not None, value or b""), element
    number = double_or_none((value or b"0").lstrip())
    if number is None:
        raise Refusal("ERR", "One or more scores can't be converted into double")
    return number, element


def _look_up(store: Store, pattern: bytes, element: bytes) -> bytes | None:
    start, star, rest = pattern.partition(b"*")
    if not star:
        return element if pattern == b"#" else None
    end, _, name = rest.partition(b"->")
    if not (store.is_whole or slot_of(start + element + (end if name else rest)) == slot_of(start)):
        return None
    try:
        if name:
            return editing.read(store, start + element + end, Hash).members.get(name)
        return store.string(start + element + rest)
    except Refusal:  # A key of another type reads as missing.
        return None
