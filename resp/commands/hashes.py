"""Hashes."""

from typing import Any

from node.errors import Refusal
from node.store import editing
from node.store.collections import Hash, Verb
from node.store.store import Store
from resp import long_double
from resp.arguments import MAX_INTEGER, MIN_INTEGER, Request, integer, wrong_arity
from resp.commands import members
from resp.encoder import OK
from resp.table import FAST, GROWS, READS, WRITES, Family, always

family = Family("hash")


@family.keyed("HSET key field value [field value ...]", -4, GROWS | FAST)
def hset(store: Store, request: Request) -> int:
    """Write fields."""
    if len(request) % 2:
        raise wrong_arity(request[0].lower().decode())
    return editing.edit(store, request[1], Hash, Verb.PUT, request[2:])


@family.keyed("HMSET key field value [field value ...]", -4, GROWS | FAST)
def hmset(store: Store, request: Request) -> str:
    """Write fields."""
    hset(store, request)
    return OK


@family.keyed("HSETNX key field value", 4, GROWS | FAST)
def hsetnx(store: Store, request: Request) -> int:
    """Write a field unless it exists."""
    return hset(store, request) if _value(store, request) is None else 0


@family.keyed("HGET key field", 3, READS | FAST)
def hget(store: Store, request: Request) -> bytes | None:
    """Read a field."""
    return _fields(store, request).get(request[2])


@family.keyed("HMGET key field [field ...]", -3, READS | FAST)
def hmget(store: Store, request: Request) -> list[bytes | None]:
    """Read several fields."""
    values = list(map(_fields(store, request).get, request[2:]))
    members.check_sizes(values)
    return values


@family.keyed("HGETALL key", 2, READS)
def hgetall(store: Store, request: Request) -> dict[bytes, bytes]:
    """Read every field and value."""
    return _fields(store, request).copy()


@family.keyed("HKEYS key", 2, READS)
def hkeys(store: Store, request: Request) -> list[bytes]:
    """List the fields."""
    return list(_fields(store, request))


@family.keyed("HVALS key", 2, READS)
def hvals(store: Store, request: Request) -> list[bytes]:
    """List the values."""
    return list(_fields(store, request).values())


@family.keyed("HLEN key", 2, READS | FAST)
def hlen(store: Store, request: Request) -> int:
    """Count the fields."""
    return len(_fields(store, request))


@family.keyed("HEXISTS key field", 3, READS | FAST)
def hexists(store: Store, request: Request) -> bool:
    """Whether a field exists."""
    return request[2] in _fields(store, request)


@family.keyed("HSTRLEN key field", 3, READS | FAST)
def hstrlen(store: Store, request: Request) -> int:
    """The length of a field's value."""
    return len(_fields(store, request).get(request[2], b""))


@family.keyed("HDEL key field [field ...]", -3, WRITES | FAST)
def hdel(store: Store, request: Request) -> int:
    """Delete fields."""
    return editing.edit(store, request[1], Hash, Verb.DROP, request[2:])


@family.keyed("HINCRBY key field amount", 4, GROWS | FAST, reveals=always)
def hincrby(store: Store, request: Request) -> int:
    """Add to a counter in a field."""
    total, value = integer(request[3]), _value(store, request)
    if value is not None:
        total += integer(value, "hash value is not an integer")
    if not MIN_INTEGER <= total <= MAX_INTEGER:
        raise Refusal("ERR", "increment or decrement would overflow")
    editing.edit(store, request[1], Hash, Verb.PUT, [request[2], b"%d" % total])
    return total


@family.keyed("HINCRBYFLOAT key field amount", 4, GROWS | FAST, reveals=always)
def hincrbyfloat(store: Store, request: Request) -> bytes:
    """Add to a floating-point number in a field."""
    if long_double.parse(request[3]) is None:
        raise Refusal("ERR", "value is NaN or Infinity")
    value = _value(store, request)
    if value is not None:
        long_double.parse(value, "hash value is not a float")
    total = long_double.add(value or b"0", request[3])
    editing.edit(store, request[1], Hash, Verb.PUT, [request[2], total])
    return total


@family.keyed("HRANDFIELD key [count [WITHVALUES]]", -2, READS)
def hrandfield(store: Store, request: Request) -> Any:
    """Pick fields at random."""
    return members.pick(store, request, Hash, b"withvalues")


@family.keyed("HSCAN key cursor [MATCH pattern] [COUNT count]", -3, READS)
def hscan(store: Store, request: Request) -> tuple[bytes, list[bytes]]:
    """List fields and values a page at a time."""
    cursor, found, collection = members.scan(store, request, Hash)
    return cursor, members.with_values(collection, found)


def _fields(store: Store, request: Request) -> dict[bytes, bytes]:
    return editing.read(store, request[1], Hash).members


def _value(store: Store, request: Request) -> bytes | None:
    collection = editing.find(store, request[1], Hash)
    return None if collection is None else collection.members.get(request[2])
