"""Takes a command's keys to the partitions that hold them."""

from collections import defaultdict
from typing import Any

from node.errors import Refusal
from node.operation import Operation
from node.pending import gather, spawn
from node.store.slots import slot_of
from resp.arguments import Request
from resp.encoder import OK, check_reply_size
from resp.session import Session
from resp.table import Command, Merge


def submit(session: Session, command: Command, request: Request) -> Any:
    """What `Node.submit` returns: a result, a `Refusal` or a `Pending`."""
    operation = command.operation
    assert operation is not None
    node, store, keys = session.runtime.node, session.store, command.keys.of(request)
    if len(keys) > 1 and not (node.alone or store.spec.pinned):
        if command.merge is not None:
            return spawn(_spread(session, command, operation, request))
        if len(set(map(slot_of, keys))) > 1:
            return Refusal("CROSSSLOT", "Keys in request don't hash to the same slot")
    limit = session.runtime.settings.limits.max_value_size
    return node.submit(operation, store, keys[0], [request, limit] if command.sized else request)


async def _spread(
    session: Session, command: Command, operation: Operation, request: Request
) -> Any:
    """Run a smaller request of the same command on each partition."""
    node, store, step = session.runtime.node, session.store, command.keys.step
    # A key that is asked for many times has its value fetched once.
    words = list(dict.fromkeys(request[1:])) if command.merge is Merge.BY_KEY else request[1:]
    parts: defaultdict[int, Request] = defaultdict(lambda: request[:1])
    for at in range(0, len(words), step):
        parts[store.partition_of(words[at])] += words[at : at + step]
    answers = await gather(
        node.submit_to(partition, operation, store, part) for partition, part in parts.items()
    )
    if command.merge is Merge.SUM:
        return sum(answers)
    if command.merge is Merge.ALL_OK:
        return OK
    found: dict[bytes, bytes | None] = {}
    for part, answer in zip(parts.values(), answers, strict=True):
        found.update(zip(part[1:], answer, strict=True))
    values = [found[key] for key in request[1:]]
    check_reply_size(sum(len(value) for value in values if value))
    return values
