"""Commands about this node: its time and its snapshots."""

import time

from node.errors import Refusal
from node.identity.model import READ
from resp.arguments import Request, syntax_error
from resp.encoder import OK
from resp.session import Session
from resp.table import FAST, Family, Trait, inline

family = Family("server", READ)

OPERATES = Trait.ADMIN | Trait.NOSCRIPT

family.container("CONFIG", "Commands about settings.")


@inline(b"time")
@family.local("TIME", 1, FAST)
def time_(_: object, request: Request) -> list[bytes]:
    """This node's Unix time, as seconds and microseconds."""
    return [b"%d" % part for part in divmod(time.time_ns() // 1000, 1_000_000)]


@family.local("SAVE", 1, OPERATES)
async def save(session: Session, request: Request) -> str:
    """Write a snapshot of this node and wait for it. Other clients are served meanwhile."""
    _check_persistent(session)
    await session.runtime.save()
    return OK


@family.local("BGSAVE [SCHEDULE]", -1, OPERATES)
async def bgsave(session: Session, request: Request) -> str:
    """Start a snapshot of this node."""
    if [word.lower() for word in request[1:]] not in ([], [b"schedule"]):
        raise syntax_error()
    _check_persistent(session)
    if not session.runtime.compact():
        raise Refusal("ERR", "Background save already in progress")
    return "Background saving started"


@family.local("BGREWRITEAOF", 1, OPERATES)
async def bgrewriteaof(session: Session, request: Request) -> str:
    """Start a snapshot of this node, which also begins a new log."""
    _check_persistent(session)
    if not session.runtime.compact():
        raise Refusal("ERR", "Background append only file rewriting already in progress")
    return "Background append only file rewriting started"


@family.local("LASTSAVE", 1, FAST)
def lastsave(session: Session, request: Request) -> int:
    """The Unix time of this node's last snapshot, or else of its start."""
    status = session.runtime.status()
    return int(status.log.last_snapshot_s or status.started_at_s)


def _check_persistent(session: Session) -> None:
    if not session.runtime.settings.persistence.enabled:
        raise Refusal("ERR", "persistence is turned off on this node")
