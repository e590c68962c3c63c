"""Commands about the connection itself."""

import re
from time import perf_counter
from typing import Any

from node.errors import Refusal
from resp.arguments import Request, integer, quoted, syntax_error, wrong_arity
from resp.encoder import OK, Text
from resp.session import Session
from resp.table import FAST, Family, Trait

family = Family("connection")

REDIS_VERSION = "7.0.15"  # The release whose replies we follow. Clients choose features by it.
MAX_LABEL_BYTES = 1024

_HANDSHAKE = Trait.NOSCRIPT | Trait.FAST | Trait.NO_AUTH
_is_label = re.compile(rb"[!-~]*").fullmatch


@family.local("PING [message]", -1, FAST)
def ping(session: Session, request: Request) -> str | bytes:
    """Check that the node answers."""
    if len(request) > 2:
        raise wrong_arity("ping")
    return request[1] if len(request) == 2 else "PONG"


@family.local("ECHO message", 2, FAST)
def echo(session: Session, request: Request) -> bytes:
    """Return the message."""
    return request[1]


@family.local("HELLO [2|3 [AUTH user password] [SETNAME name]]", -1, _HANDSHAKE)
def hello(session: Session, request: Request) -> dict[bytes, Any]:
    """Choose RESP2 or RESP3, and describe the server."""
    protocol, name = session.protocol, session.name
    if len(request) > 1:
        protocol = integer(request[1], "Protocol version is not an integer or out of range")
        if protocol not in (2, 3):
            raise Refusal("NOPROTO", "unsupported protocol version")
    at = 2
    while at < len(request):
        option = request[at].lower()
        if option == b"auth" and at + 2 < len(request):
            _check_user(request[at + 1])
            at += 3
        elif option == b"setname" and at + 1 < len(request):
            name = _label(request[at + 1], "Client names")
            at += 2
        else:
            raise Refusal("ERR", f"Syntax error in HELLO option '{quoted(request[at])}'")
    session.protocol, session.name = protocol, name
    return {
        b"server": b"redis",
        b"version": REDIS_VERSION.encode(),
        b"proto": protocol,
        b"id": session.id,
        b"mode": b"standalone",
        b"role": b"master",
        b"modules": [],
    }


@family.local("AUTH [user] password", -2, _HANDSHAKE)
def auth(session: Session, request: Request) -> str:
    """Answer as a Redis without passwords does."""
    if len(request) > 3:
        raise syntax_error()
    if len(request) == 2:
        raise Refusal(
            "ERR",
            "AUTH <password> called without any password configured for the default user. "
            "Are you sure your configuration is correct?",
        )
    _check_user(request[1])
    return OK


@family.local("RESET", 1, _HANDSHAKE)
def reset(session: Session, request: Request) -> str:
    """Return the connection to its first state."""
    session.protocol, session.name = 2, b""
    session.store = session.runtime.node.database.default
    return "RESET"


@family.local("QUIT", -1, _HANDSHAKE)
def quit_(session: Session, request: Request) -> str:
    """Close the connection once earlier commands are answered."""
    session.quitting = True
    return OK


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
    session.name = _label(request[2], "Client names")
    return OK


@family.local("CLIENT SETINFO LIB-NAME|LIB-VER value", 4, Trait.NOSCRIPT)
def client_setinfo(session: Session, request: Request) -> str:
    """Say which library this connection comes from."""
    attribute = request[2].lower()
    if attribute == b"lib-name":
        session.library_name = _label(request[3], "lib-name")
    elif attribute == b"lib-ver":
        session.library_version = _label(request[3], "lib-ver")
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


def _check_user(user: bytes) -> None:
    if user != b"default":
        raise Refusal("WRONGPASS", "invalid username-password pair or user is disabled.")


def _label(text: bytes, what: str) -> bytes:
    if len(text) > MAX_LABEL_BYTES:
        raise Refusal("ERR", f"{what} cannot be longer than {MAX_LABEL_BYTES} bytes.")
    if not _is_label(text):
        raise Refusal("ERR", f"{what} cannot contain spaces, newlines or special characters.")
    return text


def _describe(session: Session) -> bytes:
    now_s = perf_counter()
    return (
        f"id={session.id} addr={session.address} laddr={session.local_address} fd={session.fd} "
        f"name={session.name.decode()} age={int(now_s - session.opened_s)} "
        f"idle={int(now_s - session.active_s)} flags=N "
        f"db={session.store.spec.number and session.store.spec.name} "
        f"sub=0 psub=0 ssub=0 multi=-1 "
        f"user=default resp={session.protocol} lib-name={session.library_name.decode()} "
        f"lib-ver={session.library_version.decode()}\n"
    ).encode()
