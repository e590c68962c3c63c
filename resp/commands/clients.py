"""Commands about the connection itself."""

import re
from time import perf_counter
from typing import Any
from urllib.parse import quote

from node.errors import Refusal
from node.identity.model import IDENTIFIED
from resp.arguments import Request, integer, quoted, syntax_error, wrong_arity
from resp.encoder import OK, Text
from resp.session import Session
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
    return Text(_describe(session))


@family.local("CLIENT LIST [TYPE type|ID id ...]", -2, Trait.ADMIN | Trait.NOSCRIPT)
def client_list(session: Session, request: Request) -> Text:
    """Describe this node's connections."""
    everyone = session.everyone
    option = request[2].lower() if len(request) > 2 else None
    chosen = list(everyone)
    if option == b"id" and len(request) > 3:
        chosen = list(dict.fromkeys(integer(word, "Invalid client ID") for word in request[3:]))
    elif option == b"type" and len(request) == 4:
        if request[3].lower() in (b"master", b"replica", b"slave", b"pubsub"):
            chosen = []
        elif request[3].lower() != b"normal":
            raise Refusal("ERR", f"Unknown client type '{quoted(request[3])}'")
    elif option is not None:
        raise syntax_error()
    return Text(b"".join(_describe(everyone[number]) for number in chosen if number in everyone))


def label(text: bytes, what: str) -> bytes:
    if len(text) > MAX_LABEL_BYTES:
        raise Refusal("ERR", f"{what} cannot be longer than {MAX_LABEL_BYTES} bytes.")
    if not _is_label(text):
        raise Refusal("ERR", f"{what} cannot contain spaces, newlines or special characters.")
    return text


def _describe(session: Session) -> bytes:
    now_s, identity = perf_counter(), session.identity
    user = quote(identity.id, safe="@") if identity and identity.proof else "default"
    return (
        f"id={session.id} addr={session.address} laddr={session.local_address} fd={session.fd} "
        f"name={session.name.decode()} age={int(now_s - session.opened_s)} "
        f"idle={int(now_s - session.active_s)} flags=N "
        f"db={session.store.spec.number and session.store.spec.name} "
        f"sub=0 psub=0 ssub=0 multi=-1 "
        f"user={user} resp={session.protocol} lib-name={session.library_name.decode()} "
        f"lib-ver={session.library_version.decode()}\n"
    ).encode()
