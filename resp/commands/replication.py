"""WAIT and ROLE."""

import math
from typing import Any

from node.errors import Refusal
from node.identity.model import IDENTIFIED
from node.pending import Pending, first
from resp.arguments import Request, integer
from resp.commands.server import family
from resp.session import Session
from resp.table import FAST, Trait

RECOUNT_S = 0.25


@family.local("WAIT replicas milliseconds", 3, Trait.NOSCRIPT | Trait.BLOCKING, scope=IDENTIFIED)
async def wait(session: Session, request: Request) -> int:
    """Wait until this many replicas have logged the client's writes, and count those that have."""
    wanted = integer(request[1])
    timeout_ms = integer(request[2], "timeout is not an integer or out of range")
    if timeout_ms < 0:
        raise Refusal("ERR", "timeout is negative")
    node, released = session.runtime.node, Pending()
    until_s = node.cluster.now_s + (timeout_ms / 1000 or math.inf)
    while (count := await session.shared.copies.count()) < wanted:
        left_s = until_s - node.cluster.now_s
        if left_s <= 0 or released.done or session.is_leaving or session.last_command == "exec":
            break
        session.unblock = released.resolve
        try:
            await first(released, node.sleep(min(left_s, RECOUNT_S)))
        finally:
            session.unblock = None
    return count


@family.local("ROLE", 1, Trait.NOSCRIPT | FAST)
def role(session: Session, request: Request) -> list[Any]:
    """Always `master`, with the number of records that this node has sent to replicas."""
    return [b"master", session.runtime.node.cluster.stream.records_sent, []]
