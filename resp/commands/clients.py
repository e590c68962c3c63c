"""Commands about the connection itself."""

import re
from time import perf_counter
from typing import Any
from urllib.parse import quote

from node.errors import Refusal
from node.identity.model import IDENTIFIED
from resp.arguments import Request, choice, quoted, wrong_arity
from resp.encoder import OK
from resp.hub import CHANNELS, PATTERNS, SHARDS
from resp.session import UNTIL_TOLD, Session
from resp.shapes import Text
from resp.table import FAST, Family, Trait, inline

family = Family("connection", IDENTIFIED)

REDIS_VERSION = "7.0.15"  # The release whose replies we follow. Clients choose features by it.
MAX_LABEL_BYTES = 1024

_is_label = re.compile(rb"[!-~]*").fullmatch


@family.local("PING [message]", -1, FAST)
def ping(session: Session, request: Request) -> Any:
    """Check that the node answers."""
    pong = _pong(request)
    return [b"pong", b"".join(request[1:])] if session.only_listens else pong


inline(b"ping")(lambda _, request: _pong(request))


def _pong(request: Request) -> str | bytes:
    if len(request) > 2:
        raise wrong_arity("ping")
    return request[1] if len(request) == 2 else "PONG"


@inline(b"echo")
@family.local("ECHO message", 2, FAST)
def echo(_: object, request: Request) -> bytes:
    """Return the message."""
    return request[1]


family.container("CLIENT", "Commands about connections.")


@family.local("CLIENT ID", 2, Trait.NOSCRIPT)
def client_id(session: Session, request: Request) -> int:
    """This connection's number on its node."""
    return session.id


@family.local("CLIENT GETNAME", 2, Trait.NOSCRIPT)
def client_getname(session: Session, request: Request) -> bytes | None:
    """This connection's name."""
    return session.name or None


@family.local("CLIENT SETNAME name", 3, Trait.NOSCRIPT)
def client_setname(session: Session, request: Request) -> str:
    """Name this connection."""
    session.name = label(request[2], "Client names")
    return OK


@family.local("CLIENT SETINFO LIB-NAME|LIB-VER value", 4, Trait.NOSCRIPT)
def client_setinfo(session: Session, request: Request) -> str:
    """Say which library this connection comes from."""
    attribute = request[2].lower()
    if attribute == b"lib-name":
        session.library_name = label(request[3], "lib-name")
    elif attribute == b"lib-ver":
        session.library_version = label(request[3], "lib-ver")
    else:
        raise Refusal("ERR", f"Unrecognized option '{quoted(request[2])}'")
    return OK


@family.local("CLIENT INFO", 2, Trait.NOSCRIPT)
def client_info(session: Session, request: Request) -> Text:
    """Describe this connection."""
    return Text(describe(session))


@family.local("CLIENT REPLY ON|OFF|SKIP", 3, Trait.NOSCRIPT)
def client_reply(session: Session, request: Request) -> str:
    """Have replies left out: all of them, or that of the next command."""
    mode = choice(request[2], (b"on", b"off", b"skip"))
    if mode == b"on":
        session.muted_replies = 0
    elif session.muted_replies != UNTIL_TOLD:
        session.muted_replies = UNTIL_TOLD if mode == b"off" else 2  # This one's, and the next.
    return OK


@family.local("CLIENT NO-EVICT ON|OFF", 3, Trait.NOSCRIPT)
def client_no_evict(session: Session, request: Request) -> str:
    """Only sets a flag, as no connection is ever closed to free memory."""
    session.no_evict = choice(request[2], (b"on", b"off")) == b"on"
    return OK


def label(text: bytes, what: str) -> bytes:
    if len(text) > MAX_LABEL_BYTES:
        raise Refusal("ERR", f"{what} cannot be longer than {MAX_LABEL_BYTES} bytes.")
    if not _is_label(text):
        raise Refusal("ERR", f"{what} cannot contain spaces, newlines or special characters.")
    return text


def user_of(session: Session) -> str:
    identity = session.identity
    return quote(identity.id, safe="@") if identity and identity.proof else "default"


def describe(session: Session) -> bytes:
    now_s, subscriptions = perf_counter(), session.subscriptions
    connection = session.shared.connections.get(session.id)  # An EXEC can outlive its client.
    fields = {
        "id": session.id,
        "addr": session.address,
        "laddr": session.local_address,
        "fd": session.fd,
        "name": session.name.decode(),
        "age": int(now_s - session.opened_s),
        "idle": int(now_s - session.active_s),
        "flags": _flags(session),
        "db": session.database,
        "sub": len(subscriptions.get(CHANNELS, ())),
        "psub": len(subscriptions.get(PATTERNS, ())),
        "ssub": len(subscriptions.get(SHARDS, ())),
        "multi": -1 if session.queue is None else len(session.queue.steps),
        "omem": 0 if connection is None else connection.unsent_bytes,
        "cmd": session.last_command,
        "user": user_of(session),
        "resp": session.protocol,
        "lib-name": session.library_name.decode(),
        "lib-ver": session.library_version.decode(),
    }
    return " ".join(f"{name}={value}" for name, value in fields.items()).encode() + b"\n"


def _flags(session: Session) -> str:
    flags = {
        "O": session in session.shared.monitors,
        "P": bool(session.subscriptions),
        "x": session.queue is not None,
        "b": session.unblock is not None,
        "c": session.quitting,
        "r": session.view is not None and session.view.reads_from_replica,
        "e": session.no_evict,
    }
    return "".join(flag for flag, is_set in flags.items() if is_set) or "N"
