"""MULTI, EXEC and WATCH."""

from typing import Any

from node.errors import Refusal
from node.identity.model import IDENTIFIED, READ
from node.pending import settle
from resp import atomic, routing, shapes, transaction
from resp.arguments import Request
from resp.encoder import OK
from resp.session import Queue, Session, Watch
from resp.table import COMMANDS, EVERY_KEY, FAST, Family, Trait

family = Family("transactions", IDENTIFIED)

MAX_WATCHED_KEYS = 10_000


@family.local("MULTI", 1, Trait.NOSCRIPT | FAST)
def multi(session: Session, request: Request) -> str:
    """Begin a transaction."""
    if session.queue is not None:
        raise Refusal("ERR", "MULTI calls can not be nested")
    session.queue = Queue()
    return OK


@family.local("EXEC", 1, Trait.NOSCRIPT)
async def exec_(session: Session, request: Request) -> Any:
    """Run a transaction's commands as one."""
    queue, watched = session.queue, list(session.watched.values())
    if queue is None:
        raise Refusal("ERR", "EXEC without MULTI")
    session.end_transaction()
    if queue.has_failed:
        raise Refusal("EXECABORT", "Transaction discarded because of previous errors.")
    results = await transaction.execute(session, queue.steps, watched)
    return shapes.NOTHING if results is None else results


@family.local("DISCARD", 1, Trait.NOSCRIPT | FAST)
def discard(session: Session, request: Request) -> str:
    """Give a transaction up."""
    if session.queue is None:
        raise Refusal("ERR", "DISCARD without MULTI")
    session.end_transaction()
    return OK


@family.local("WATCH key [key ...]", -2, Trait.NOSCRIPT | FAST, scope=READ)
async def watch(session: Session, request: Request) -> str:
    """Have the next EXEC fail if any of the keys changes."""
    store, keys = session.store, request[1:]
    if session.queue is not None:
        raise Refusal("ERR", "WATCH inside MULTI is not allowed")
    if len(session.watched) + len(keys) > MAX_WATCHED_KEYS:
        raise Refusal("ERR", f"a client may watch at most {MAX_WATCHED_KEYS} keys")
    if routing.spans_slots(store, keys):
        raise routing.cross_slot()
    marks = await settle(session.runtime.node.submit(atomic.watch, store, keys[0], keys))
    for key, mark in zip(keys, marks, strict=True):
        session.watched.setdefault((store, key), Watch(store, key, mark))
    return OK


@family.local("UNWATCH", 1, Trait.NOSCRIPT | FAST)
def unwatch(session: Session, request: Request) -> str:
    """Stop watching keys."""
    session.watched.clear()
    return OK


COMMANDS[b"watch"].keys = EVERY_KEY
COMMANDS[b"exec"].writes = True
