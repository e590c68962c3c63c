"""Reading and writing strings."""

from node.errors import Refusal
from node.store import editing
from node.store.entry import HEADER_SIZE, value_of
from node.store.store import Store
from resp.arguments import Request, integer, syntax_error
from resp.commands.expiry import TIME_OPTIONS, clear_deadline, deadline_from, move_deadline
from resp.encoder import OK, check_reply_size
from resp.table import EVERY_KEY, FAST, GROWS, PAIRS, READS, WRITES, Family, Merge, always
from resp.values import as_string, rewrite

family = Family("string")


# Options in the same group exclude each other.
_TIME_GROUP = dict.fromkeys(TIME_OPTIONS, "time")
_SET_OPTIONS = {b"nx": "if", b"xx": "if", b"get": "get", b"keepttl": "time", **_TIME_GROUP}
_GETEX_OPTIONS = {b"persist": "time", **_TIME_GROUP}


def _asks_for_old(request: Request) -> bool:
    return any(word.lower() == b"get" for word in request[3:])


@family.keyed("GET key", 2, READS | FAST)
def get(store: Store, request: Request) -> bytes | None:
    """Read a string."""
    return store.string(request[1])


@family.keyed(
    "SET key value [NX|XX] [GET] [EX|PX|EXAT|PXAT time|KEEPTTL]", -3, GROWS, reveals=_asks_for_old
)
def set_(store: Store, request: Request) -> str | bytes | None:
    """Write a string."""
    if len(request) == 3:
        store.put(request[1], request[2])
        return OK
    key = request[1]
    options, amount = _options(request[3:], _SET_OPTIONS)
    timing = options.get("time")
    deadline_ms = deadline_from(store, request, timing, amount) if timing in TIME_OPTIONS else None
    previous = store.string(key) if "get" in options else None
    if "if" in options and (store.find(key) is None) != (options["if"] == b"nx"):
        return previous
    if timing == b"keepttl":
        rewrite(store, key, store.find(key), request[2])
    elif deadline_ms is not None and deadline_ms < store.clock.now_ms:
        store.delete(key)
    else:
        store.put(key, request[2], deadline_ms)
    return previous if "get" in options else OK


@family.keyed("SETNX key value", 3, GROWS | FAST)
def setnx(store: Store, request: Request) -> int:
    """Write a string unless the key exists."""
    if store.find(request[1]) is not None:
        return 0
    store.put(request[1], request[2])
    return 1


@family.keyed("SETEX key seconds value", 4, GROWS)
def setex(store: Store, request: Request) -> str:
    """Write a string that expires after some seconds."""
    store.put(request[1], request[3], deadline_from(store, request, b"ex", request[2]))
    return OK


@family.keyed("PSETEX key milliseconds value", 4, GROWS)
def psetex(store: Store, request: Request) -> str:
    """Write a string that expires after some milliseconds."""
    store.put(request[1], request[3], deadline_from(store, request, b"px", request[2]))
    return OK


@family.keyed("GETSET key value", 3, GROWS | FAST, reveals=always)
def getset(store: Store, request: Request) -> bytes | None:
    """Write a string and return the one before."""
    previous = store.string(request[1])
    store.put(request[1], request[2])
    return previous


@family.keyed("GETDEL key", 2, WRITES | FAST, reveals=always)
def getdel(store: Store, request: Request) -> bytes | None:
    """Read a string and delete it."""
    value = store.string(request[1])
    store.delete(request[1])
    return value


@family.keyed("GETEX key [EX|PX|EXAT|PXAT time|PERSIST]", -2, WRITES | FAST, reveals=always)
def getex(store: Store, request: Request) -> bytes | None:
    """Read a string and change when it expires."""
    key = request[1]
    options, amount = _options(request[2:], _GETEX_OPTIONS)
    entry = as_string(store.read(key))
    if entry is None:
        return None
    timing = options.get("time")
    if timing == b"persist":
        clear_deadline(store, key, entry)
    elif timing is not None:
        move_deadline(store, key, entry, deadline_from(store, request, timing, amount))
    return value_of(entry)


@family.keyed("MGET key [key ...]", -2, READS | FAST, EVERY_KEY, merge=Merge.BY_KEY)
def mget(store: Store, request: Request) -> list[bytes | None]:
    """Read several strings."""
    values, size = [], 0
    for key in request[1:]:
        try:
            value = store.string(key)
        except Refusal:  # A key of another type reads as missing.
            value = None
        if value:
            size += len(value)
            check_reply_size(size)
        values.append(value)
    return values


@family.keyed("MSET key value [key value ...]", -3, GROWS, PAIRS, merge=Merge.ALL_OK)
def mset(store: Store, request: Request) -> str:
    """Write several strings."""
    store.put_all(request[1:])
    return OK


@family.keyed("MSETNX key value [key value ...]", -3, GROWS, PAIRS)
def msetnx(store: Store, request: Request) -> int:
    """Write several strings unless any of the keys exists."""
    if any(store.find(key) is not None for key in request[1::2]):
        return 0
    mset(store, request)
    return 1


@family.keyed("STRLEN key", 2, READS | FAST)
def strlen(store: Store, request: Request) -> int:
    """The length of a string."""
    entry = as_string(store.read(request[1]))
    return 0 if entry is None else len(entry) - HEADER_SIZE


@family.keyed("SUBSTR key start end", 4, READS)
@family.keyed("GETRANGE key start end", 4, READS)
def getrange(store: Store, request: Request) -> bytes:
    """Read part of a string."""
    start, end = integer(request[2]), integer(request[3])
    entry = as_string(store.read(request[1]))
    if entry is None or end < start < 0:
        return b""
    length = len(entry) - HEADER_SIZE
    first, last = (max(at + length, 0) if at < 0 else at for at in (start, end))
    return entry[HEADER_SIZE + first : HEADER_SIZE + last + 1]


@family.keyed("APPEND key value", 3, GROWS | FAST, sized=True)
def append(store: Store, argument: tuple[Request, int]) -> int:
    """Add to the end of a string."""
    (_, key, suffix), limit = argument
    entry = as_string(store.find(key))
    length = 0 if entry is None else len(entry) - HEADER_SIZE
    _check_length(length + len(suffix), limit)
    editing.patch(store, key, entry, length, suffix)
    return length + len(suffix)


@family.keyed("SETRANGE key offset value", 4, GROWS, sized=True)
def setrange(store: Store, argument: tuple[Request, int]) -> int:
    """Overwrite part of a string, padding it with zero bytes if it is too short."""
    (_, key, position, patch), limit = argument
    offset = integer(position)
    if offset < 0:
        raise Refusal("ERR", "offset is out of range")
    entry = as_string(store.find(key))
    length = 0 if entry is None else len(entry) - HEADER_SIZE
    if not patch:
        return length
    _check_length(offset + len(patch), limit)
    editing.patch(store, key, entry, offset, patch)
    return max(length, offset + len(patch))


def _check_length(length: int, limit: int) -> None:
    if length > limit:
        raise Refusal("ERR", "string exceeds maximum allowed size (proto-max-bulk-len)")


def _options(words: list[bytes], groups: dict[bytes, str]) -> tuple[dict[str, bytes], bytes]:
    """The option chosen from each group, and the time that came with one of them."""
    chosen: dict[str, bytes] = {}
    amount: bytes | None = b""
    remaining = iter(words)
    for word in remaining:
        option = word.lower()
        if option not in groups or chosen.setdefault(groups[option], option) != option:
            raise syntax_error()
        if option in TIME_OPTIONS:
            amount = next(remaining, None)
    if amount is None:
        raise syntax_error()
    return chosen, amount
