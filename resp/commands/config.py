"""CONFIG: this node's settings under Redis's names."""

import re
from collections.abc import Callable
from typing import Any

from node import tuning
from node.catalogue import DATABASES
from node.errors import Refusal
from node.pattern import matcher
from resp.arguments import MAX_INTEGER, Request, integer_or_none, quoted, syntax_error
from resp.commands.server import OPERATES, family
from resp.encoder import OK
from resp.session import Session
from resp.slowlog import MAX_ENTRIES

MAX_PATTERNS = 64

_SIZE = re.compile(rb"(\d{1,19})(?:([kmg])(b?)|b?)")
_SYNONYMS = {"allkeys-lru": "lru", "allkeys-lfu": "lfu", "notice": "info", "verbose": "info"}
_THRESHOLD, _LENGTH = b"slowlog-log-slower-than", b"slowlog-max-len"


@family.local("CONFIG GET pattern [pattern ...]", -3, OPERATES)
def config_get(session: Session, request: Request) -> dict[bytes, bytes]:
    """Read this node's settings under Redis's names."""
    if len(request) - 2 > MAX_PATTERNS:
        raise Refusal("ERR", f"CONFIG GET takes at most {MAX_PATTERNS} patterns")
    tests = [matcher(pattern.lower()) for pattern in request[2:]]
    return {
        name: str(value).encode(errors="backslashreplace")
        for name, value in _parameters(session).items()
        if any(test(name) for test in tests)
    }


@family.local("CONFIG SET parameter value [parameter value ...]", -4, OPERATES)
def config_set(session: Session, request: Request) -> str:
    """Change settings on this node only, until it restarts."""
    if len(request) % 2:
        raise syntax_error()
    settings, slowlog = session.runtime.settings, session.shared.slowlog
    values: dict[bytes, Any] = {}
    for name, text in zip(map(bytes.lower, request[2::2]), request[3::2], strict=True):
        try:
            _check_may_set(session, name, is_repeated=name in values)
            setting, parse = _LIVE[name]
            values[name] = parse(text)
            if setting is not None:
                settings = tuning.revised(settings, setting, values[name])
        except ValueError as error:
            related = f"possibly related to argument '{quoted(name)}'"
            raise Refusal("ERR", f"CONFIG SET failed ({related}) - {error}") from None
    tuning.retune(session.runtime, settings, sets_policy=b"maxmemory-policy" in values)
    slowlog.set_threshold(values.get(_THRESHOLD, slowlog.threshold_us))
    if _LENGTH in values:
        slowlog.set_length(values[_LENGTH])
    for connection in session.shared.connections.values():
        connection.parser.max_value_bytes = settings.limits.max_value_size
    return OK


def _check_may_set(session: Session, name: bytes, is_repeated: bool) -> None:
    if name not in _parameters(session):
        complaint = f"Unknown option or number of arguments for CONFIG SET - '{quoted(name)}'"
        raise Refusal("ERR", complaint)
    if name not in _LIVE:
        raise ValueError("can't set immutable config")
    if is_repeated:
        raise ValueError("duplicate parameter")
    if name == b"maxmemory-policy" and session.store.spec.number >= DATABASES:
        raise ValueError("a named store keeps the policy that it was made or declared with")


def _parameters(session: Session) -> dict[bytes, object]:
    """Chosen one by one, so that no secret can get in by being added to the settings."""
    settings, slowlog = session.runtime.settings, session.shared.slowlog
    persistence = settings.persistence
    snapshots = persistence.enabled and persistence.snapshot_interval
    return {
        b"appendfsync": persistence.sync_policy,
        b"appendonly": "yes" if persistence.enabled else "no",
        b"auto-aof-rewrite-min-size": persistence.max_log_size,
        b"bind": settings.network.resp_host,
        b"cluster-enabled": "no" if session.view is None else "yes",
        b"databases": DATABASES if session.view is None else 1,
        b"dir": settings.node.data_dir.absolute(),
        b"loglevel": settings.logging.level,
        b"maxclients": settings.limits.max_clients,
        b"maxmemory": settings.cache.max_memory,
        b"maxmemory-policy": session.store.spec.eviction_policy,
        b"port": session.port,
        b"proto-max-bulk-len": settings.limits.max_value_size,
        b"save": f"{snapshots:.0f} 1" if snapshots else "",
        _THRESHOLD: slowlog.threshold_us,
        _LENGTH: slowlog.entries.maxlen,
        b"timeout": round(settings.limits.idle_timeout),
    }


def _size(text: bytes) -> int:
    """In Redis's units, where `k` is 1,000 and `kb` is 1,024."""
    if (match := _SIZE.fullmatch(text.lower())) is None:
        raise ValueError("argument must be a memory value")
    unit: int = (1024 if match[3] else 1000) ** b" kmg".index(match[2] or b" ")
    return int(match[1]) * unit


def _integer_in(least: int, most: int) -> Callable[[bytes], int]:
    def parse(text: bytes) -> int:
        if (number := integer_or_none(text)) is None:
            raise ValueError("argument couldn't be parsed into an integer")
        if not least <= number <= most:
            raise ValueError(f"argument must be between {least} and {most} inclusive")
        return number

    return parse


def _word(text: bytes) -> str:
    word = quoted(text).lower()
    return _SYNONYMS.get(word, word)


# What can change live: Murmur's setting, where there is one, and how to read a value for it.
_LIVE: dict[bytes, tuple[str | None, Callable[[bytes], Any]]] = {
    b"appendfsync": ("persistence.sync_policy", _word),
    b"loglevel": ("logging.level", _word),
    b"maxclients": ("limits.max_clients", _integer_in(1, 2**32 - 1)),
    b"maxmemory": ("cache.max_memory", _size),
    b"maxmemory-policy": ("cache.eviction_policy", _word),
    b"proto-max-bulk-len": ("limits.max_value_size", _size),
    _THRESHOLD: (None, _integer_in(-1, MAX_INTEGER)),
    _LENGTH: (None, _integer_in(0, MAX_ENTRIES)),
    b"timeout": ("limits.idle_timeout", _integer_in(0, 2**31 - 1)),
}
