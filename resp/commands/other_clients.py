"""An operator's commands about this node's connections."""

from collections.abc import Callable

from node.errors import Refusal
from resp import shapes
from resp.arguments import Request, at_least, choice, integer, quoted, syntax_error
from resp.commands.clients import describe, family, user_of
from resp.commands.server import OPERATES
from resp.encoder import OK
from resp.session import Session
from resp.shapes import Text

Test = Callable[[Session], bool]

MAX_FILTERS = 16
_FILTERS = "[ID id] [TYPE type] [USER user] [ADDR ip:port] [LADDR ip:port] [SKIPME yes|no]"


@family.local("CLIENT LIST [TYPE type|ID id ...]", -2, OPERATES)
def client_list(session: Session, request: Request) -> Text:
    """Describe this node's connections."""
    everyone = session.shared.sessions
    option = request[2].lower() if len(request) > 2 else None
    chosen = list(everyone.values())
    if option == b"id" and len(request) > 3:
        numbers = dict.fromkeys(integer(word, "Invalid client ID") for word in request[3:])
        chosen = [everyone[number] for number in numbers if number in everyone]
    elif option == b"type" and len(request) == 4:
        chosen = list(filter(_of_type(request[3]), chosen))
    elif option is not None:
        raise syntax_error()
    return Text(b"".join(map(describe, chosen)))


@family.local(f"CLIENT KILL [ip:port] {_FILTERS}", -3, OPERATES)
def client_kill(session: Session, request: Request) -> int | str:
    """Close connections to this node."""
    if len(request) == 3:
        if not _kill(session, [_test(b"addr", request[2])]):
            raise Refusal("ERR", "No such client")
        return OK
    if len(request) % 2 or len(request) > 2 + 2 * MAX_FILTERS:
        raise syntax_error()
    filters = dict(zip(map(bytes.lower, request[2::2]), request[3::2], strict=True))
    skips_caller = choice(filters.pop(b"skipme", b"yes"), (b"yes", b"no")) == b"yes"
    tests = [_test(name, value) for name, value in filters.items()]
    return _kill(session, [*tests, lambda each: each is not session or not skips_caller])


@family.local("CLIENT UNBLOCK id [TIMEOUT|ERROR]", -3, OPERATES)
def client_unblock(session: Session, request: Request) -> bool:
    """End a client's blocking command."""
    if len(request) > 4:
        raise syntax_error()
    reason = request[3].lower() if len(request) == 4 else b"timeout"
    if reason not in (b"timeout", b"error"):
        raise Refusal("ERR", "CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
    blocked = session.shared.sessions.get(integer(request[2]))
    if blocked is None or blocked.unblock is None:
        return False
    error = Refusal("UNBLOCKED", "client unblocked via CLIENT UNBLOCK")
    blocked.unblock(error if reason == b"error" else shapes.NOTHING)
    return True


def _test(name: bytes, value: bytes) -> Test:
    match name:
        case b"id":
            number = at_least(value, 1, "client-id should be greater than 0")
            return lambda each: each.id == number
        case b"type":
            return _of_type(value)
        case b"user":
            return lambda each: user_of(each).encode() == value
        case b"addr":
            return lambda each: each.address.encode() == value
        case b"laddr":
            return lambda each: each.local_address.encode() == value
    raise syntax_error()


def _of_type(name: bytes) -> Test:
    kind = name.lower()
    if kind not in (b"normal", b"pubsub", b"master", b"replica", b"slave"):
        raise Refusal("ERR", f"Unknown client type '{quoted(name)}'")
    return lambda each: kind == (b"pubsub" if each.subscriptions else b"normal")


def _kill(caller: Session, tests: list[Test]) -> int:
    victims = [
        each for each in caller.shared.sessions.values() if all(test(each) for test in tests)
    ]
    for victim in victims:
        if victim is caller:
            caller.quitting = True
        elif (connection := caller.shared.connections.get(victim.id)) is not None:
            connection.close()
    return len(victims)
