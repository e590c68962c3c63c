"""Watching a node at work: SLOWLOG, LATENCY and MONITOR."""

from itertools import islice
from typing import Any

from resp.arguments import Request, at_least, wrong_arity
from resp.commands.server import OPERATES, family
from resp.encoder import OK
from resp.session import Session
from resp.table import COMMANDS, always

_EVENT = b"command"  # The one event that is measured.

family.container("SLOWLOG", "Commands about this node's slow commands.")


@family.local("SLOWLOG GET [count]", -2, OPERATES)
def slowlog_get(session: Session, request: Request) -> list[list[Any]]:
    """The latest slow commands."""
    if len(request) > 3:
        raise wrong_arity("slowlog|get")
    complaint = "count should be greater than or equal to -1"
    count = at_least(request[2], -1, complaint) if len(request) == 3 else 10
    return list(map(list, islice(session.shared.slowlog.entries, None if count < 0 else count)))


@family.local("SLOWLOG LEN", 2, OPERATES)
def slowlog_len(session: Session, request: Request) -> int:
    """Count the slow commands that are kept."""
    return len(session.shared.slowlog.entries)


@family.local("SLOWLOG RESET", 2, OPERATES)
def slowlog_reset(session: Session, request: Request) -> str:
    """Forget the slow commands."""
    session.shared.slowlog.entries.clear()
    return OK


family.container("LATENCY", "Commands about when this node's commands were slow.")


@family.local("LATENCY LATEST", 2, OPERATES)
def latency_latest(session: Session, request: Request) -> list[list[Any]]:
    """The time and milliseconds of the latest slow command, and those of the slowest."""
    slowlog = session.shared.slowlog
    return [[_EVENT, *spike, slowlog.worst_ms] for spike in list(slowlog.spikes_ms.items())[-1:]]


@family.local("LATENCY HISTORY event", 3, OPERATES)
def latency_history(session: Session, request: Request) -> list[tuple[int, int]]:
    """The slowest command of each recent second that had a slow one."""
    return list(session.shared.slowlog.spikes_ms.items()) if request[2] == _EVENT else []


@family.local("LATENCY RESET [event ...]", -2, OPERATES)
def latency_reset(session: Session, request: Request) -> int:
    """Forget when commands were slow."""
    slowlog = session.shared.slowlog
    if not slowlog.spikes_ms or _EVENT not in (request[2:] or [_EVENT]):
        return 0
    slowlog.spikes_ms, slowlog.worst_ms = {}, 0
    return 1


@family.local("MONITOR", 1, OPERATES)
def monitor(session: Session, request: Request) -> str:
    """Be shown every command that this node's clients send."""
    session.shared.monitors.add(session)
    return OK


# Both show keys and values.
COMMANDS[b"monitor"].reveals = COMMANDS[b"slowlog"].subcommands[b"get"].reveals = always
