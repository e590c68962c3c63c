"""Setting and reading deadlines."""

from node.errors import Refusal
from node.store import editing
from node.store.entry import deadline_of
from node.store.store import Store
from resp.arguments import MAX_INTEGER, MIN_INTEGER, Request, integer, quoted
from resp.table import FAST, READS, WRITES, Family

family = Family("generic")

# For each way to give a time: its unit in milliseconds, and whether it counts from now.
TIME_OPTIONS = {b"ex": (1000, True), b"px": (1, True), b"exat": (1000, False), b"pxat": (1, False)}
_CONDITIONS = {b"nx", b"xx", b"gt", b"lt"}


def deadline_from(
    store: Store, request: Request, option: bytes, amount: bytes, least: int = 1
) -> int:
    unit_ms, relative = TIME_OPTIONS[option]
    span_ms = integer(amount) * unit_ms
    deadline_ms = span_ms + store.clock.now_ms if relative else span_ms
    if span_ms < least or deadline_ms > MAX_INTEGER:
        raise Refusal("ERR", f"invalid expire time in '{request[0].lower().decode()}' command")
    return deadline_ms


def move_deadline(store: Store, key: bytes, entry: bytes, deadline_ms: int) -> None:
    if deadline_ms <= store.clock.now_ms:
        store.delete(key)
    else:
        editing.retime(store, key, entry, deadline_ms)


def clear_deadline(store: Store, key: bytes, entry: bytes) -> bool:
    if not deadline_of(entry):
        return False
    editing.retime(store, key, entry, 0)
    return True


@family.keyed("EXPIRE key seconds [NX|XX|GT|LT]", -3, WRITES | FAST)
def expire(store: Store, request: Request) -> int:
    """Expire a key after some seconds."""
    return _expire(store, request, b"ex")


@family.keyed("PEXPIRE key milliseconds [NX|XX|GT|LT]", -3, WRITES | FAST)
def pexpire(store: Store, request: Request) -> int:
    """Expire a key after some milliseconds."""
    return _expire(store, request, b"px")


@family.keyed("EXPIREAT key unix-seconds [NX|XX|GT|LT]", -3, WRITES | FAST)
def expireat(store: Store, request: Request) -> int:
    """Expire a key at a Unix time in seconds."""
    return _expire(store, request, b"exat")


@family.keyed("PEXPIREAT key unix-milliseconds [NX|XX|GT|LT]", -3, WRITES | FAST)
def pexpireat(store: Store, request: Request) -> int:
    """Expire a key at a Unix time in milliseconds."""
    return _expire(store, request, b"pxat")


@family.keyed("PERSIST key", 2, WRITES | FAST)
def persist(store: Store, request: Request) -> int:
    """Keep a key from expiring."""
    entry = store.find(request[1])
    return int(entry is not None and clear_deadline(store, request[1], entry))


@family.keyed("TTL key", 2, READS | FAST)
def ttl(store: Store, request: Request) -> int:
    """Seconds until a key expires."""
    return _time_left(store, request[1], b"ex")


@family.keyed("PTTL key", 2, READS | FAST)
def pttl(store: Store, request: Request) -> int:
    """Milliseconds until a key expires."""
    return _time_left(store, request[1], b"px")


@family.keyed("EXPIRETIME key", 2, READS | FAST)
def expiretime(store: Store, request: Request) -> int:
    """When a key expires, in Unix seconds."""
    return _time_left(store, request[1], b"exat")


@family.keyed("PEXPIRETIME key", 2, READS | FAST)
def pexpiretime(store: Store, request: Request) -> int:
    """When a key expires, in Unix milliseconds."""
    return _time_left(store, request[1], b"pxat")


def _expire(store: Store, request: Request, option: bytes) -> int:
    conditions = _conditions(request[3:])
    deadline_ms = deadline_from(store, request, option, request[2], least=MIN_INTEGER)
    entry = store.find(request[1])
    if entry is None:
        return 0
    current_ms = deadline_of(entry)
    if (
        (b"nx" in conditions and current_ms)
        or (b"xx" in conditions and not current_ms)
        or (b"gt" in conditions and (not current_ms or deadline_ms <= current_ms))
        or (b"lt" in conditions and current_ms and deadline_ms >= current_ms)
    ):
        return 0
    move_deadline(store, request[1], entry, deadline_ms)
    return 1


def _conditions(words: list[bytes]) -> set[bytes]:
    for word in words:
        if word.lower() not in _CONDITIONS:
            raise Refusal("ERR", f"Unsupported option {quoted(word)}")
    conditions = {word.lower() for word in words}
    if b"nx" in conditions and len(conditions) > 1:
        raise Refusal("ERR", "NX and XX, GT or LT options at the same time are not compatible")
    if {b"gt", b"lt"} <= conditions:
        raise Refusal("ERR", "GT and LT options at the same time are not compatible")
    return conditions


def _time_left(store: Store, key: bytes, option: bytes) -> int:
    entry = store.find(key)
    if entry is None:
        return -2
    deadline_ms = deadline_of(entry)
    if not deadline_ms:
        return -1
    unit_ms, relative = TIME_OPTIONS[option]
    return (deadline_ms - (store.clock.now_ms if relative else 0) + unit_ms // 2) // unit_ms
