"""Lists. A blocking command's function is its one attempt; `resp.blocking` does the waiting."""

from itertools import islice
from typing import Any

from node.errors import Refusal
from node.store import editing
from node.store.collections import List, Verb
from node.store.store import Store
from resp import shapes
from resp.arguments import (
    MAX_INTEGER,
    Request,
    at_least,
    choice,
    index_range,
    integer,
    integer_in,
    multi_pop_options,
    pop_count,
    syntax_error,
    timeout_from,
    wrong_arity,
)
from resp.encoder import OK
from resp.table import (
    BUT_LAST,
    FAST,
    GROWS,
    READS,
    TWO_KEYS,
    WRITES,
    Blocks,
    Family,
    Trait,
    always,
    counted,
)

family = Family("list")

_ENDS = (b"left", b"right")
_POPS = Blocks(List.kind, timeout_at=-1)
_MOVES = Blocks(List.kind, timeout_at=-1, sources=1)
_WAITS = Trait.NOSCRIPT | Trait.BLOCKING


@family.keyed("LPUSH key element [element ...]", -3, GROWS | FAST)
def lpush(store: Store, request: Request) -> int:
    """Add elements at the left."""
    return _push(store, request[1], True, request[2:])


@family.keyed("RPUSH key element [element ...]", -3, GROWS | FAST)
def rpush(store: Store, request: Request) -> int:
    """Add elements at the right."""
    return _push(store, request[1], False, request[2:])


@family.keyed("LPUSHX key element [element ...]", -3, GROWS | FAST)
@family.keyed("RPUSHX key element [element ...]", -3, GROWS | FAST)
def pushx(store: Store, request: Request) -> int:
    """Add elements to a list that exists."""
    if editing.find(store, request[1], List) is None:
        return 0
    return _push(store, request[1], request[0][:1] in b"lL", request[2:])


@family.keyed("LPOP key [count]", -2, WRITES | FAST, reveals=always)
@family.keyed("RPOP key [count]", -2, WRITES | FAST, reveals=always)
def pop(store: Store, request: Request) -> Any:
    """Remove and return elements from one end."""
    if len(request) > 3:
        raise wrong_arity(request[0].lower().decode())
    count = pop_count(request[2]) if len(request) == 3 else 1
    taken = _pop(store, request[1], request[0][:1] in b"lL", count)
    if len(request) == 3:
        return shapes.NOTHING if taken is None else taken
    return taken and taken[0]


@family.keyed("BLPOP key [key ...] timeout", -3, WRITES | _WAITS, BUT_LAST, blocks=_POPS)
@family.keyed("BRPOP key [key ...] timeout", -3, WRITES | _WAITS, BUT_LAST, blocks=_POPS)
def blocking_pop(store: Store, request: Request) -> Any:
    """Wait for an element in any of the lists, and remove it."""
    timeout_from(request[-1])
    for key in request[1:-1]:
        if taken := _pop(store, key, request[0][1:2] in b"lL", 1):
            return key, taken[0]
    return shapes.NOTHING


@family.keyed(
    "LMPOP numkeys key [key ...] LEFT|RIGHT [COUNT count]", -4, WRITES, counted(1), reveals=always
)
def lmpop(store: Store, request: Request) -> Any:
    """Remove elements from the first list that has any."""
    return _pop_first(store, *multi_pop_options(request[1:], _ENDS))


@family.keyed(
    "BLMPOP timeout numkeys key [key ...] LEFT|RIGHT [COUNT count]",
    -5,
    WRITES | Trait.BLOCKING,
    counted(2),
    blocks=Blocks(List.kind, timeout_at=1),
)
def blmpop(store: Store, request: Request) -> Any:
    """Wait for elements in any of the lists, and remove them."""
    options = multi_pop_options(request[2:], _ENDS)
    timeout_from(request[1])
    return _pop_first(store, *options)


@family.keyed("LMOVE source destination LEFT|RIGHT LEFT|RIGHT", 5, GROWS, TWO_KEYS, reveals=always)
@family.keyed(
    "BLMOVE source destination LEFT|RIGHT LEFT|RIGHT timeout",
    6,
    GROWS | _WAITS,
    TWO_KEYS,
    blocks=_MOVES,
)
def lmove(store: Store, request: Request) -> bytes | None:
    """Move an element from one list to another."""
    from_left, to_left = (choice(word, _ENDS) == b"left" for word in request[3:5])
    if len(request) == 6:
        timeout_from(request[5])
    return _move(store, request[1], request[2], from_left, to_left)


@family.keyed("RPOPLPUSH source destination", 3, GROWS, TWO_KEYS, reveals=always)
@family.keyed("BRPOPLPUSH source destination timeout", 4, GROWS | _WAITS, TWO_KEYS, blocks=_MOVES)
def rpoplpush(store: Store, request: Request) -> bytes | None:
    """Move the last element of one list to the front of another."""
    if len(request) == 4:
        timeout_from(request[3])
    return _move(store, request[1], request[2], from_left=False, to_left=True)


@family.keyed("LLEN key", 2, READS | FAST)
def llen(store: Store, request: Request) -> int:
    """Count the elements."""
    return len(editing.read(store, request[1], List))


@family.keyed("LINDEX key index", 3, READS)
def lindex(store: Store, request: Request) -> bytes | None:
    """Read an element by its position."""
    elements = editing.read(store, request[1], List).elements
    if elements and -len(elements) <= (index := integer(request[2])) < len(elements):
        return elements[index]
    return None


@family.keyed("LRANGE key start stop", 4, READS)
def lrange(store: Store, request: Request) -> list[bytes]:
    """Read a range of elements."""
    first, last = integer(request[2]), integer(request[3])
    collection = editing.read(store, request[1], List)
    return collection.between(*index_range(first, last, len(collection)))


@family.keyed("LSET key index element", 4, GROWS)
def lset(store: Store, request: Request) -> str:
    """Replace an element by its position."""
    collection = editing.find(store, request[1], List)
    if collection is None:
        raise Refusal("ERR", "no such key")
    if not -len(collection) <= (index := integer(request[2])) < len(collection):
        raise Refusal("ERR", "index out of range")
    editing.edit(store, request[1], List, Verb.REPLACE, [index, request[3]])
    return OK


@family.keyed("LTRIM key start stop", 4, WRITES)
def ltrim(store: Store, request: Request) -> str:
    """Keep only a range of elements."""
    first, last = integer(request[2]), integer(request[3])
    if (collection := editing.find(store, request[1], List)) is not None:
        start, stop = index_range(first, last, len(collection))
        editing.edit(store, request[1], List, Verb.TRIM, [start, len(collection) - stop])
    return OK


@family.keyed("LINSERT key BEFORE|AFTER pivot element", 5, GROWS)
def linsert(store: Store, request: Request) -> int:
    """Add an element beside another."""
    is_after = choice(request[2], (b"before", b"after")) == b"after"
    collection = editing.find(store, request[1], List)
    if collection is None:
        return 0
    try:
        index = collection.elements.index(request[3]) + is_after
    except ValueError:
        return -1
    editing.edit(store, request[1], List, Verb.INSERT, [index, request[4]])
    return len(collection)


@family.keyed("LREM key count element", 4, WRITES)
def lrem(store: Store, request: Request) -> int:
    """Remove elements that have a value."""
    return editing.edit(store, request[1], List, Verb.REMOVE, [request[3], integer(request[2])])


@family.keyed("LPOS key element [RANK rank] [COUNT count] [MAXLEN length]", -3, READS)
def lpos(store: Store, request: Request) -> Any:
    """Find the positions of an element."""
    rank, count, reach = 1, None, 0
    for at in range(3, len(request), 2):
        if at + 1 == len(request):
            raise syntax_error()
        option, word = choice(request[at], (b"rank", b"count", b"maxlen")), request[at + 1]
        if option == b"count":
            count = at_least(word, 0, "COUNT can't be negative")
        elif option == b"maxlen":
            reach = at_least(word, 0, "MAXLEN can't be negative")
        elif not (rank := integer_in(word, -MAX_INTEGER, MAX_INTEGER)):
            raise Refusal(
                "ERR",
                "RANK can't be zero: use 1 to start from the first match, 2 from the second ... "
                "or use negative to start from the end of the list",
            )
    elements = editing.read(store, request[1], List).elements
    walked = enumerate(islice(elements if rank > 0 else reversed(elements), reach or None))
    matches = (at if rank > 0 else len(elements) - 1 - at for at, e in walked if e == request[2])
    wanted = islice(matches, abs(rank) - 1, None)
    return next(wanted, None) if count is None else list(islice(wanted, count or None))


def _push(store: Store, key: bytes, at_left: bool, elements: list[bytes]) -> int:
    editing.edit(store, key, List, Verb.PREPEND if at_left else Verb.APPEND, elements)
    return len(store.shard_of(key).collections[key])


def _pop(store: Store, key: bytes, at_left: bool, count: int) -> list[bytes] | None:
    collection = editing.find(store, key, List)
    if collection is None:
        return None
    taken = list(islice(collection.elements if at_left else reversed(collection.elements), count))
    editing.edit(store, key, List, Verb.TRIM, [len(taken), 0] if at_left else [0, len(taken)])
    return taken


def _pop_first(store: Store, keys: list[bytes], end: bytes, count: int) -> Any:
    for key in keys:
        if taken := _pop(store, key, end == b"left", count):
            return key, taken
    return shapes.NOTHING


def _move(
    store: Store, source: bytes, destination: bytes, from_left: bool, to_left: bool
) -> bytes | None:
    collection = editing.find(store, source, List)
    if collection is None:
        return None
    element = collection.elements[0 if from_left else -1]
    _push(store, destination, to_left, [element])  # First, as it may be refused.
    _pop(store, source, from_left, 1)
    return element
