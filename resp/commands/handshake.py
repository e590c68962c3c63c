"""The commands that need no identity, as they are how a client gets one."""

from typing import Any

from node.errors import Refusal
from node.identity.gate import wrong_credentials
from node.identity.model import PUBLIC, Credentials
from node.pending import settle
from resp.arguments import Request, integer, quoted, syntax_error
from resp.commands.clients import REDIS_VERSION, label
from resp.encoder import OK
from resp.session import Session
from resp.table import Family, Trait

family = Family("connection", PUBLIC)

_HANDSHAKE = Trait.NOSCRIPT | Trait.FAST | Trait.NO_AUTH


@family.local("HELLO [2|3 [AUTH user password] [SETNAME name]]", -1, _HANDSHAKE)
async def hello(session: Session, request: Request) -> dict[bytes, Any]:
    """Choose RESP2 or RESP3, and describe the server."""
    protocol, name, login = session.protocol, session.name, None
    if len(request) > 1:
        protocol = integer(request[1], "Protocol version is not an integer or out of range")
        if protocol not in (2, 3):
            raise Refusal("NOPROTO", "unsupported protocol version")
    at = 2
    while at < len(request):
        option = request[at].lower()
        if option == b"auth" and at + 2 < len(request):
            login = request[at + 1 : at + 3]
            at += 3
        elif option == b"setname" and at + 1 < len(request):
            name = label(request[at + 1], "Client names")
            at += 2
        else:
            # Redis would quote the word, which may be a password that is out of place.
            shown = quoted(request[at]) if session.runtime.gate.is_open else "..."
            raise Refusal("ERR", f"Syntax error in HELLO option '{shown}'")
    if login is not None:
        await _log_in(session, *login)
    if session.identity is None:
        raise Refusal(
            "NOAUTH",
            "HELLO must be called with the client already authenticated, otherwise the HELLO "
            "AUTH <user> <pass> option can be used to authenticate the client and select the "
            "RESP protocol version at the same time",
        )
    session.protocol, session.name = protocol, name
    return {
        b"server": b"redis",
        b"version": REDIS_VERSION.encode(),
        b"proto": protocol,
        b"id": session.id,
        b"mode": session.mode.encode(),
        b"role": b"master",
        b"modules": [],
    }


@family.local("AUTH [user] password", -2, _HANDSHAKE)
async def auth(session: Session, request: Request) -> str:
    """Log in with a token, or as a user."""
    if len(request) > 3:
        raise syntax_error()
    if len(request) == 2 and session.runtime.gate.is_open:
        raise Refusal(
            "ERR",
            "AUTH <password> called without any password configured for the default user. "
            "Are you sure your configuration is correct?",
        )
    await _log_in(session, request[1] if len(request) == 3 else b"default", request[-1])
    return OK


@family.local("RESET", 1, _HANDSHAKE)
def reset(session: Session, request: Request) -> str:
    """Return the connection to its first state."""
    session.protocol, session.name = 2, b""
    session.store = session.runtime.node.database.default
    session.end_transaction()
    session.muted_replies, session.no_evict = 0, False
    if session.view is not None:
        session.view.reads_from_replica = False
    session.shared.forget(session)
    session.identify_by_connection()
    return "RESET"


@family.local("QUIT", -1, _HANDSHAKE)
def quit_(session: Session, request: Request) -> str:
    """Close the connection."""
    session.quitting = True
    return OK


async def _log_in(session: Session, user: bytes, password: bytes) -> None:
    gate = session.runtime.gate
    if gate.is_open and user != b"default":
        raise wrong_credentials()
    if not gate.is_open and not (session.identity and session.identity.proof):
        session.identity = None  # Wrong credentials must not leave a client anonymous.
    credentials = Credentials(session.host, username=user, password=password)
    session.identity = await settle(gate.identify(credentials))
