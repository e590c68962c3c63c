"""Strings that hold numbers."""

from node.errors import Refusal
from node.store.entry import value_of
from node.store.store import Store
from resp import long_double
from resp.arguments import MIN_INTEGER, Request, integer
from resp.commands.strings import family
from resp.table import FAST, GROWS, always
from resp.values import add_to_counter, as_string, rewrite


@family.keyed("INCR key", 2, GROWS | FAST, reveals=always)
def incr(store: Store, request: Request) -> int:
    """Add one to a counter."""
    return add_to_counter(store, request[1], 1)


@family.keyed("DECR key", 2, GROWS | FAST, reveals=always)
def decr(store: Store, request: Request) -> int:
    """Take one from a counter."""
    return add_to_counter(store, request[1], -1)


@family.keyed("INCRBY key amount", 3, GROWS | FAST, reveals=always)
def incrby(store: Store, request: Request) -> int:
    """Add to a counter."""
    return add_to_counter(store, request[1], integer(request[2]))


@family.keyed("DECRBY key amount", 3, GROWS | FAST, reveals=always)
def decrby(store: Store, request: Request) -> int:
    """Take from a counter."""
    amount = integer(request[2])
    if amount == MIN_INTEGER:
        raise Refusal("ERR", "decrement would overflow")
    return add_to_counter(store, request[1], -amount)


@family.keyed("INCRBYFLOAT key amount", 3, GROWS | FAST, reveals=always)
def incrbyfloat(store: Store, request: Request) -> bytes:
    """Add to a floating-point number."""
    entry = as_string(store.find(request[1]))
    total = long_double.add(b"0" if entry is None else value_of(entry), request[2])
    rewrite(store, request[1], entry, total)
    return total
