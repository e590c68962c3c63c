"""Commands for keys of any type, and for a store as a whole."""

import re
from collections.abc import Callable, Coroutine
from typing import Any

from node import keyspace
from node.errors import Refusal
from node.identity.model import ADMIN
from node.keyspace import Runner
from node.operation import OPERATIONS
from node.pattern import matcher
from node.pending import gather, spawn
from node.store.entry import TYPE_NAMES, kind_of
from node.store.store import Store
from resp.arguments import Request, integer, syntax_error
from resp.atomic import Run
from resp.cluster.view import reach_of
from resp.encoder import OK, check_reply_size, encode_each
from resp.session import Session
from resp.shapes import Encoded
from resp.table import EVERY_KEY, FAST, READS, WRITES, Family, Merge, Span, Trait, inline

family = Family("generic")

MAX_SCAN_COUNT = 20_000  # A larger COUNT is taken as this, which Redis's contract allows.

StoreWork = Callable[[Runner, Store, Request], Coroutine[Any, Any, Any]]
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
    return "none" if entry is None else TYPE_NAMES[kind_of(entry)]


@family.keyed("TOUCH key [key ...]", -2, READS | FAST, EVERY_KEY, merge=Merge.SUM)
def touch(store: Store, request: Request) -> int:
    """Count the keys that exist, as a use of each."""
    return sum(store.read(key) is not None for key in request[1:])


@family.local("KEYS pattern", 2, READS)
async def keys(session: Session, request: Request) -> Encoded:
    """List the keys that match a pattern, on all nodes."""
    matcher(request[1])  # Refuses an oversized pattern before any node is asked.
    pages, count, size = [], 0, 0
    async for page in keyspace.all_keys(reach_of(session), session.store, request[1]):
        pages.append(encode_each(page, session.protocol))
        count += len(page)
        size += len(pages[-1])
        check_reply_size(size)
    return Encoded(b"".join([b"*%d\r\n" % count, *pages]))


@inline(b"keys", span=Span.STORE)
def _keys_at_hand(run: Run, request: Request) -> Any:
    async def listed() -> list[bytes]:
        return [key async for page in keyspace.all_keys(run, run.store, request[1]) for key in page]

    return _at_once(listed())


def _spanning(
    syntax: str, arity: int, traits: Trait, scope: str | None = None
) -> Callable[[StoreWork], StoreWork]:
    """Declare work on a whole store, for clients and for scripts alike."""

    def declare(work: StoreWork) -> StoreWork:
        async def handler(session: Session, request: Request) -> Any:
            return await work(reach_of(session), session.store, request)

        handler.__doc__ = work.__doc__
        family.local(syntax, arity, traits, scope)(handler)
        name = syntax.split()[0].lower().encode()
        inline(name, span=Span.STORE)(lambda run, request: _at_once(work(run, run.store, request)))
        return work

    return declare


@_spanning("SCAN cursor [MATCH pattern] [COUNT count] [TYPE type]", -2, READS)
async def scan(node: Runner, store: Store, request: Request) -> tuple[bytes, list[bytes]]:
    """List keys a page at a time, on all nodes."""
    cursor, ask = cursor_from(request[1]), OPERATIONS["resp.type"]
    count, pattern, wanted = scan_options(request[2:], takes_type=True)
    cursor, found = await keyspace.scan(node, store, cursor, count, pattern)
    if wanted is not None:
        asked = [node.submit_to(store.partition_of(k), ask, store, [b"type", k]) for k in found]
        types = await gather(asked)
        found = [key for key, name in zip(found, types, strict=True) if name.encode() == wanted]
    return b"%d" % cursor, found


@_spanning("DBSIZE", 1, READS | FAST)
async def dbsize(node: Runner, store: Store, request: Request) -> int:
    """Count the keys on all nodes, each once."""
    return (await keyspace.census(node, store)).keys


@_spanning("RANDOMKEY", 1, READS)
async def randomkey(node: Runner, store: Store, request: Request) -> bytes | None:
    """Pick a key at random, from all nodes."""
    return await keyspace.random_key(node, store)


@_spanning("FLUSHDB [ASYNC|SYNC]", -1, WRITES, scope=ADMIN)
async def flushdb(node: Runner, store: Store, request: Request) -> str:
    """Delete every key of this database, on all nodes."""
    return await _flush(node, [store], request)


@family.local("FLUSHALL [ASYNC|SYNC]", -1, WRITES, scope=ADMIN)
async def flushall(session: Session, request: Request) -> str:
    """Delete every key of every database, on all nodes."""
    stores = session.runtime.node.catalogue.visible if session.view is None else [session.store]
    return await _flush(reach_of(session), stores, request)


@inline(b"flushall", span=Span.EVERY_STORE)
def _flush_all_at_hand(run: Run, request: Request) -> Any:
    stores = [store for store in run.store.database.stores.values() if not store.spec.is_internal]
    return _at_once(_flush(run, stores, request))


def cursor_from(text: bytes) -> int:
    if not _is_cursor(text) or abs(cursor := int(text or 0)) >= 2**64:
        raise Refusal("ERR", "invalid cursor")
    return cursor % 2**64


def scan_options(words: list[bytes], takes_type: bool) -> tuple[int, bytes | None, bytes | None]:
    count, pattern, wanted = 10, None, None
    for option, value in zip(map(bytes.lower, words[::2]), words[1::2], strict=False):
        if option == b"match":
            matcher(pattern := value)
        elif option == b"type" and takes_type:
            wanted = value.lower()
        elif option != b"count" or (count := integer(value)) < 1:
            raise syntax_error()
    if len(words) % 2:
        raise syntax_error()
    return min(count, MAX_SCAN_COUNT), pattern, wanted


async def _flush(node: Runner, stores: list[Store], request: Request) -> str:
    if [word.lower() for word in request[1:]] not in ([], [b"sync"], [b"async"]):
        raise syntax_error()
    for store in stores:
        await keyspace.flush(node, store)
    return OK


def _at_once(work: Coroutine[Any, Any, Any]) -> Any:
    """For work that has everything at hand, and so never waits."""
    if isinstance(result := spawn(work).result, Refusal):
        raise result
    return result
