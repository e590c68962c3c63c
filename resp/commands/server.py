"""Commands about this node: its time, its settings and its snapshots."""

import time

from node.catalogue import DATABASES
from node.errors import Refusal
from node.identity.model import READ
from node.pattern import matcher
from resp.arguments import Request, syntax_error
from resp.encoder import OK
from resp.session import Session
from resp.table import FAST, Family, Trait, inline

family = Family("server", READ)

MAX_CONFIG_PATTERNS = 64

_ADMIN = Trait.ADMIN | Trait.NOSCRIPT


@inline(b"time")
@family.local("TIME", 1, FAST)
def time_(_: object, request: Request) -> list[bytes]:
    """This node's Unix time, as seconds and microseconds."""
    return [b"%d" % part for part in divmod(time.time_ns() // 1000, 1_000_000)]


@family.local("SAVE", 1, _ADMIN)
async def save(session: Session, request: Request) -> str:
    """Write a snapshot of this node and wait for it. Other clients are served meanwhile."""
    _check_persistent(session)
    await session.runtime.save()
    return OK


@family.local("BGSAVE [SCHEDULE]", -1, _ADMIN)
async def bgsave(session: Session, request: Request) -> str:
    """Start a snapshot of this node."""
    if [word.lower() for word in request[1:]] not in ([], [b"schedule"]):
        raise syntax_error()
    _check_persistent(session)
    if not session.runtime.compact():
        raise Refusal("ERR", "Background save already in progress")
    return "Background saving started"


@family.local("BGREWRITEAOF", 1, _ADMIN)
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


family.container("CONFIG", "Commands about settings.")


@family.local("CONFIG GET pattern [pattern ...]", -3, _ADMIN)
def config_get(session: Session, request: Request) -> dict[bytes, bytes]:
    """Read this node's settings under Redis's names."""
    if len(request) - 2 > MAX_CONFIG_PATTERNS:
        raise Refusal("ERR", f"CONFIG GET takes at most {MAX_CONFIG_PATTERNS} patterns")
    tests = [matcher(pattern.lower()) for pattern in request[2:]]
    return {
        name: str(value).encode(errors="backslashreplace")
        for name, value in _parameters(session).items()
        if any(test(name) for test in tests)
    }


def _parameters(session: Session) -> dict[bytes, object]:
    """Chosen one by one, so that no secret can get in by being added to the settings."""
    settings = session.runtime.settings
    persistence = settings.persistence
    snapshots = persistence.enabled and persistence.snapshot_interval
    return {
        b"appendfsync": persistence.sync_policy,
        b"appendonly": "yes" if persistence.enabled else "no",
        b"auto-aof-rewrite-min-size": persistence.max_log_size,
        b"bind": settings.network.resp_host,
        b"cluster-enabled": "no",
        b"databases": DATABASES,
        b"dir": settings.node.data_dir.absolute(),
        b"loglevel": settings.logging.level,
        b"maxclients": settings.limits.max_clients,
        b"maxmemory": settings.cache.max_memory,
        b"maxmemory-policy": session.store.spec.eviction_policy,
        b"port": settings.network.resp_port,
        b"proto-max-bulk-len": settings.limits.max_value_size,
        b"save": f"{snapshots:.0f} 1" if snapshots else "",
        b"timeout": round(settings.limits.idle_timeout),
    }


def _check_persistent(session: Session) -> None:
    if not session.runtime.settings.persistence.enabled:
        raise Refusal("ERR", "persistence is turned off on this node")
