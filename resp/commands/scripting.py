"""Lua scripts. Each runs as a transaction of one command."""

from functools import lru_cache, partial
from time import monotonic
from typing import Any
from weakref import WeakKeyDictionary

from node import keyspace
from node.errors import Refusal
from node.identity.model import ADMIN, READ, Identity
from node.pending import settle
from resp import scripts, transaction
from resp.arguments import Request, integer
from resp.atomic import Elsewhere, Run
from resp.encoder import OK
from resp.session import Session
from resp.table import COMMANDS, Family, Keys, Trait, counted_at, find

family = Family("scripting", READ)

_KEYS = Keys(0, 0, 0, counted_at(2))
_SHA_DIGITS = 40
_REST = "numkeys [key ...] [argument ...]"
_BATCH_GRACE_S = 0.2  # For the scripts that share a batch with one that runs away.
_first_script_s: WeakKeyDictionary[Run, float] = WeakKeyDictionary()


@family.local(f"EVAL script {_REST}", -3, Trait.NOSCRIPT)
@family.local(f"EVAL_RO script {_REST}", -3, Trait.NOSCRIPT)
@family.local(f"EVALSHA sha1 {_REST}", -3, Trait.NOSCRIPT)
@family.local(f"EVALSHA_RO sha1 {_REST}", -3, Trait.NOSCRIPT)
async def evaluate(session: Session, request: Request) -> Any:
    """Run a Lua script."""
    results = await transaction.execute(session, [(find(request), request)], [])
    assert results is not None
    return await settle(results[0])


async def _with_source(session: Session, request: Request) -> Request:
    """As an EVAL or EVAL_RO, which needs nothing more on the node that runs it."""
    name, node = request[0].lower(), session.runtime.node
    if b"sha" in name and len(request[1]) != _SHA_DIGITS:
        raise _no_script()
    count = integer(request[2])
    if count > len(request) - 3:
        raise Refusal("ERR", "Number of keys can't be greater than number of args")
    if count < 0:
        raise Refusal("ERR", "Number of keys can't be negative")
    if b"sha" not in name:
        await scripts.load(node, request[1], must_keep=False)
        return request
    source = await scripts.source_of(node, request[1])
    if source is None:
        raise _no_script()
    return [name.replace(b"sha", b""), source, *request[2:]]


def _no_script() -> Refusal:
    return Refusal("NOSCRIPT", "No matching script. Please use EVAL.")


def _may_call(run: Run, request: Request) -> bool:
    try:
        command = find(request)
    except Refusal:
        raise Refusal("ERR", "Invalid command passed to redis.acl_check_cmd()") from None
    if len(request) not in command.lengths:
        raise Refusal("ERR", "Wrong number of args for redis.acl_check_cmd()")
    return command.is_allowed(Identity("", frozenset(run.terms.scopes)), request)


@lru_cache(maxsize=1)
def _first_script_of_batch_s(batch_ms: int) -> float:
    return monotonic()


def _started_s(run: Run) -> float:
    """Scripts that hold the node with no break share one time limit.

    Those of a transaction do, and in a cluster those of a batch, which no heartbeat can interrupt.
    """
    started_s = _first_script_s.setdefault(run, monotonic())
    if run.store.database.alone:
        return started_s
    return min(started_s, _first_script_of_batch_s(run.store.clock.now_ms) + _BATCH_GRACE_S)


def _run_script(run: Run, request: Request) -> Any:
    from resp.lua import engine

    keys, published = _KEYS.of(request), len(run.messages)
    run.begin_script(keys)
    if request[0].lower().endswith(b"_ro"):
        run.forbid_writes()
    try:
        return engine.run(
            request[1],
            keys,
            request[3 + len(keys) :],
            run.call,
            read_only=run.forbid_writes,
            started_s=_started_s(run),
            time_limit_s=run.terms.script_time_s,
            memory_limit_bytes=run.terms.script_memory_bytes,
            may_call=partial(_may_call, run),
        )
    except Elsewhere:
        del run.messages[published:]  # It will publish them again where it runs next.
        raise


for _name in (b"eval", b"eval_ro", b"evalsha", b"evalsha_ro"):
    _command = COMMANDS[_name]
    _command.keys, _command.prepare, _command.inline = _KEYS, _with_source, _run_script
    _command.traits |= Trait.MOVABLEKEYS
    _command.writes = not _name.endswith(b"_ro")

family.container("SCRIPT", "Commands about scripts.")


@family.local("SCRIPT LOAD script", 3, Trait.NOSCRIPT)
async def script_load(session: Session, request: Request) -> bytes:
    """Keep a script, for every node."""
    return await scripts.load(session.runtime.node, request[2], must_keep=True)


@family.local("SCRIPT EXISTS sha1 [sha1 ...]", -3, Trait.NOSCRIPT)
async def script_exists(session: Session, request: Request) -> list[bool]:
    """Whether scripts are kept."""
    return [await scripts.source_of(session.runtime.node, name) is not None for name in request[2:]]


@family.local("SCRIPT FLUSH [ASYNC|SYNC]", -2, Trait.NOSCRIPT, scope=ADMIN)
async def script_flush(session: Session, request: Request) -> str:
    """Forget every script, on all nodes."""
    if [word.lower() for word in request[2:]] not in ([], [b"sync"], [b"async"]):
        raise Refusal("ERR", "SCRIPT FLUSH only support SYNC|ASYNC option")
    node = session.runtime.node
    await keyspace.flush(node, node.catalogue.internal(scripts.STORE))
    return OK


@family.local("SCRIPT KILL", 2, Trait.NOSCRIPT, scope=ADMIN)
def script_kill(session: Session, request: Request) -> None:
    """Never has anything to do: a script is stopped at its time limit."""
    raise Refusal("NOTBUSY", "No scripts in execution right now.")
