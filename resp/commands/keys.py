"""Commands for keys of any type, and for a store as a whole."""

import re

from node import keyspace
from node.errors import Refusal
from node.identity.model import ADMIN
from node.pattern import matcher
from node.pending import gather
from node.store.entry import Kind, kind_of
from node.store.store import Store
from resp import routing
from resp.arguments import Request, integer, syntax_error
from resp.encoder import OK, Encoded, check_reply_size, encode_each
from resp.session import Session
from resp.table import COMMANDS, EVERY_KEY, FAST, READS, WRITES, Family, Merge

family = Family("generic")

MAX_SCAN_COUNT = 20_000  # A larger COUNT is taken as this, which Redis's contract allows.

_TYPE_NAMES = {Kind.STRING: "string", Kind.JSON: "string"}
_is_cursor = re.compile(rb"([+-]?[0-9]{1,20})?").fullmatch


@family.keyed("UNLINK key [key ...]", -2, WRITES | FAST, EVERY_KEY, merge=Merge.SUM)
@family.keyed("DEL key [key ...]", -2, WRITES, EVERY_KEY, merge=Merge.SUM)
def delete(store: Store, request: Request) -> int:
    """Delete keys."""
    return sum(map(store.delete, request[1:]))


@family.keyed("EXISTS key [key ...]", -2, READS | FAST, EVERY_KEY, merge=Merge.SUM)
def exists(store: Store, request: Request) -> int:
    """Count the keys that exist."""
    return sum(store.find(key) is not None for key in request[1:])


@family.keyed("TYPE key", 2, READS | FAST)
def type_(store: Store, request: Request) -> str:
    """The type of a key's value."""
    entry = store.find(request[1])
    return "none" if entry is None else _TYPE_NAMES[kind_of(entry)]


@family.local("KEYS pattern", 2, READS)
async def keys(session: Session, request: Request) -> Encoded:
    """List the keys that match a pattern, on all nodes."""
    matcher(request[1])  # Refuses an oversized pattern before any node is asked.
    pages, count, size = [], 0, 0
    async for page in keyspace.all_keys(session.runtime.node, session.store, request[1]):
        pages.append(encode_each(page, session.protocol))
        count += len(page)
        size += len(pages[-1])
        check_reply_size(size)
    return Encoded(b"".join([b"*%d\r\n" % count, *pages]))


@family.local("SCAN cursor [MATCH pattern] [COUNT count] [TYPE type]", -2, READS)
async def scan(session: Session, request: Request) -> tuple[bytes, list[bytes]]:
    """List keys a page at a time, on all nodes."""
    if not _is_cursor(request[1]) or abs(cursor := int(request[1] or 0)) >= 2**64:
        raise Refusal("ERR", "invalid cursor")
    count, pattern, wanted = _scan_options(request[2:])
    node = session.runtime.node
    cursor, found = await keyspace.scan(node, session.store, cursor % 2**64, count, pattern)
    if wanted is not None:
        ask = COMMANDS[b"type"]
        types = await gather(routing.submit(session, ask, [b"type", key]) for key in found)
        found = [key for key, name in zip(found, types, strict=True) if name.encode() == wanted]
    return b"%d" % cursor, found


@family.local("DBSIZE", 1, READS | FAST)
async def dbsize(session: Session, request: Request) -> int:
    """Count the keys on all nodes, each once."""
    return (await keyspace.census(session.runtime.node, session.store)).keys


@family.local("FLUSHDB [ASYNC|SYNC]", -1, WRITES, scope=ADMIN)
async def flushdb(session: Session, request: Request) -> str:
    """Delete every key of this database, on all nodes."""
    _check_flush_mode(request)
    await keyspace.flush(session.runtime.node, session.store)
    return OK


@family.local("FLUSHALL [ASYNC|SYNC]", -1, WRITES, scope=ADMIN)
async def flushall(session: Session, request: Request) -> str:
    """Delete every key of every database, on all nodes."""
    _check_flush_mode(request)
    node = session.runtime.node
    for store in node.catalogue.visible:
        await keyspace.flush(node, store)
    return OK


def _scan_options(words: list[bytes]) -> tuple[int, bytes | None, bytes | None]:
    count, pattern, wanted = 10, None, None
    for option, value in zip(map(bytes.lower, words[::2]), words[1::2], strict=False):
        if option == b"match":
            matcher(pattern := value)
        elif option == b"type":
            wanted = value.lower()
        elif option != b"count" or (count := integer(value)) < 1:
            raise syntax_error()
    if len(words) % 2:
        raise syntax_error()
    return min(count, MAX_SCAN_COUNT), pattern, wanted


def _check_flush_mode(request: Request) -> None:
    if [word.lower() for word in request[1:]] not in ([], [b"sync"], [b"async"]):
        raise syntax_error()
