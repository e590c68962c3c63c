"""Sets."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from node.errors import Refusal
from node.store import editing
from node.store.collections import Set, Verb
from node.store.store import Store
from resp import shapes
from resp.arguments import Request, at_least, pop_count, syntax_error
from resp.commands import members
from resp.table import EVERY_KEY, FAST, GROWS, READS, TWO_KEYS, WRITES, Family, always, counted

family = Family("set")

Members = Mapping[bytes, Any]


@family.keyed("SADD key member [member ...]", -3, GROWS | FAST)
def sadd(store: Store, request: Request) -> int:
    """Add members."""
    return editing.edit(store, request[1], Set, Verb.ADD, request[2:])


@family.keyed("SREM key member [member ...]", -3, WRITES | FAST)
def srem(store: Store, request: Request) -> int:
    """Remove members."""
    return editing.edit(store, request[1], Set, Verb.DROP, request[2:])


@family.keyed("SMEMBERS key", 2, READS)
def smembers(store: Store, request: Request) -> shapes.Shape:
    """List the members."""
    return shapes.members(list(_members(store, request[1])))


@family.keyed("SISMEMBER key member", 3, READS | FAST)
def sismember(store: Store, request: Request) -> bool:
    """Whether a member is in a set."""
    return request[2] in _members(store, request[1])


@family.keyed("SMISMEMBER key member [member ...]", -3, READS | FAST)
def smismember(store: Store, request: Request) -> list[bool]:
    """Whether each of several members is in a set."""
    return list(map(_members(store, request[1]).__contains__, request[2:]))


@family.keyed("SCARD key", 2, READS | FAST)
def scard(store: Store, request: Request) -> int:
    """Count the members."""
    return len(_members(store, request[1]))


@family.keyed("SPOP key [count]", -2, WRITES | FAST, reveals=always)
def spop(store: Store, request: Request) -> Any:
    """Remove and return members at random."""
    if len(request) > 3:
        raise syntax_error()
    count = pop_count(request[2]) if len(request) == 3 else 1
    chosen = editing.read(store, request[1], Set).sample(count)
    editing.edit(store, request[1], Set, Verb.DROP, chosen)
    return shapes.members(chosen) if len(request) == 3 else next(iter(chosen), None)


@family.keyed("SRANDMEMBER key [count]", -2, READS)
def srandmember(store: Store, request: Request) -> Any:
    """Pick members at random."""
    return members.pick(store, request, Set, None)


@family.keyed("SMOVE source destination member", 4, WRITES | FAST, TWO_KEYS)
def smove(store: Store, request: Request) -> bool:
    """Move a member to another set."""
    _, source, destination, member = request
    collection = editing.find(store, source, Set)
    if collection is None:
        return False
    editing.find(store, destination, Set)
    is_there = member in collection.members
    if is_there and source != destination:
        editing.edit(store, destination, Set, Verb.ADD, [member])  # First, as it may be refused.
        editing.edit(store, source, Set, Verb.DROP, [member])
    return is_there


@family.keyed("SINTER key [key ...]", -2, READS, EVERY_KEY)
@family.keyed("SUNION key [key ...]", -2, READS, EVERY_KEY)
@family.keyed("SDIFF key [key ...]", -2, READS, EVERY_KEY)
def combine(store: Store, request: Request) -> shapes.Shape:
    """The intersection, union or difference of sets."""
    return shapes.members(list(combined(request[0], _all(store, request[1:]))))


@family.keyed("SINTERSTORE destination key [key ...]", -3, GROWS, EVERY_KEY, reveals=always)
@family.keyed("SUNIONSTORE destination key [key ...]", -3, GROWS, EVERY_KEY, reveals=always)
@family.keyed("SDIFFSTORE destination key [key ...]", -3, GROWS, EVERY_KEY, reveals=always)
def combine_into(store: Store, request: Request) -> int:
    """Store the intersection, union or difference of sets."""
    found = list(combined(request[0], _all(store, request[2:])))
    return editing.replace(store, request[1], Set, found)


@family.keyed("SINTERCARD numkeys key [key ...] [LIMIT limit]", -3, READS, counted(1))
def sintercard(store: Store, request: Request) -> int:
    """Count the members that all the sets have."""
    count = at_least(request[1], 1, "numkeys should be greater than 0")
    if count > len(request) - 2:
        raise Refusal("ERR", "Number of keys can't be greater than number of args")
    limit = limit_from(request[2 + count :])
    return count_common(_all(store, request[2 : 2 + count]), limit)


@family.keyed("SSCAN key cursor [MATCH pattern] [COUNT count]", -3, READS)
def sscan(store: Store, request: Request) -> tuple[bytes, list[bytes]]:
    """List members a page at a time."""
    return members.scan(store, request, Set)[:2]


def combined(command: bytes, sets: Sequence[Members]) -> Iterator[bytes]:
    """The command's name says how: its second letter is that of inter, union or diff."""
    how = command[1:2].lower()
    if how == b"u":
        return iter(dict.fromkeys(chain.from_iterable(_distinct(sets))))
    if how == b"i":
        first, *others = sorted(_distinct(sets), key=len)
        return (member for member in first if all(member in other for other in others))
    left = dict.fromkeys(sets[0])
    for other in _distinct(sets[1:]):
        for member in left.keys() & other.keys():  # Walks the smaller of the two.
            del left[member]
    return iter(left)


def limit_from(words: list[bytes]) -> int:
    limit = 0
    for at in range(0, len(words), 2):
        if words[at].lower() != b"limit" or at + 1 == len(words):
            raise syntax_error()
        limit = at_least(words[at + 1], 0, "LIMIT can't be negative")
    return limit


def count_common(sets: Sequence[Members], limit: int) -> int:
    return sum(1 for _ in islice(combined(b"sinter", sets), limit or None))


def _distinct(sets: Sequence[Members]) -> list[Members]:
    return list({id(each): each for each in sets}.values())


def _members(store: Store, key: bytes) -> Members:
    return editing.read(store, key, Set).members


def _all(store: Store, keys: list[bytes]) -> list[Members]:
    return [_members(store, key) for key in keys]
