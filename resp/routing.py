"""Takes a command's keys to the partitions that hold them."""

from collections import defaultdict
from typing import Any

from node.errors import Refusal
from node.pending import gather, spawn
from node.store.slots import slot_of
from node.store.store import Store
from resp.arguments import Request
from resp.encoder import OK, check_reply_size
from resp.session import Session
from resp.table import Command, Merge


def cross_slot() -> Refusal:
    return Refusal(
        "CROSSSLOT",
        "Keys in request don't hash to the same slot; give them the same {hash tag}, "
        "or use one of the pinned databases 1 to 15",
    )


def spans_slots(store: Store, keys: list[bytes]) -> bool:
    return len(keys) > 1 and not store.is_whole and len(set(map(slot_of, keys))) > 1


def submit(session: Session, command: Command, request: Request, store: Store) -> Any:
    """What `Node.submit` returns: a result, a `Refusal` or a `Pending`."""
    assert command.operation is not None
    keys = command.keys.of(request)
    if spans_slots(store, keys):
        return cross_slot() if command.merge is None else spawn(_spread(session, command, request))
    limit = session.runtime.settings.limits.max_value_size
    argument = [request, limit] if command.sized else request
    return session.runtime.node.submit(command.operation, store, keys[0] if keys else b"", argument)


def split(command: Command, store: Store, request: Request) -> dict[int, Request]:
    """A smaller request of the same command for each partition."""
    step = command.keys.step
    # A key that is asked for many times has its value fetched once.
    words = list(dict.fromkeys(request[1:])) if command.merge is Merge.BY_KEY else request[1:]
    parts: defaultdict[int, Request] = defaultdict(lambda: request[:1])
    for at in range(0, len(words), step):
        parts[store.partition_of(words[at])] += words[at : at + step]
    return parts


def merge(command: Command, request: Request, parts: list[Request], answers: list[Any]) -> Any:
    if command.merge is Merge.SUM:
        return sum(answers)
    if command.merge is Merge.ALL_OK:
        return OK
    found: dict[bytes, bytes | None] = {}
    for part, answer in zip(parts, answers, strict=True):
        found.update(zip(part[1:], answer, strict=True))
    values = [found[key] for key in request[1:]]
    check_reply_size(sum(len(value) for value in values if value))
    return values


async def _spread(session: Session, command: Command, request: Request) -> Any:
    node, store, operation = session.runtime.node, session.store, command.operation
    assert operation is not None
    parts = split(command, store, request)
    answers = await gather(node.submit_to(at, operation, store, part) for at, part in parts.items())
    return merge(command, request, list(parts.values()), answers)
