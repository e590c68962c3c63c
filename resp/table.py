"""The command table. Arity checks, routing, `COMMAND` and the docs all read these declarations."""

import inspect
import sys
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from enum import Enum, Flag, auto
from itertools import takewhile
from typing import TYPE_CHECKING, Any, TypeVar

from node.errors import Refusal
from node.identity.model import ADMIN, PUBLIC, READ, WRITE, Identity
from node.operation import Body, Operation, operation
from resp.arguments import MAX_QUOTED_BYTES, Request, integer_or_none, quoted, wrong_arity
from resp.session import Session

if TYPE_CHECKING:
    from resp.atomic import Run

Inline = Callable[["Run", Request], Any]
Prepare = Callable[[Session, Request], Coroutine[Any, Any, Request]]
Handler = Callable[[Session, Request], Any]
Reveals = Callable[[Request], bool]
AnyHandler = TypeVar("AnyHandler", bound=Handler)
AnyBody = TypeVar("AnyBody", bound=Body)


class Trait(Flag):
    """Redis's command flags, under its names."""

    WRITE = auto()
    READONLY = auto()
    DENYOOM = auto()
    ADMIN = auto()
    PUBSUB = auto()
    NOSCRIPT = auto()
    BLOCKING = auto()
    FAST = auto()
    NO_AUTH = auto()
    MOVABLEKEYS = auto()


PLAIN, FAST = Trait(0), Trait.FAST
READS, WRITES = Trait.READONLY, Trait.WRITE
GROWS = Trait.WRITE | Trait.DENYOOM
_SCOPES = {Trait.ADMIN: ADMIN, Trait.WRITE: WRITE, Trait.READONLY: READ}


def always(_: Request) -> bool:
    return True


class Merge(Enum):
    """How the answers of several partitions become one."""

    SUM = auto()
    ALL_OK = auto()
    BY_KEY = auto()


@dataclass(frozen=True, slots=True, eq=False)
class Keys:
    """Where the keys are in a request. A `last` of -1 means up to the end."""

    first: int
    last: int
    step: int = 1
    more: Callable[[Request], list[bytes]] | None = None  # Finds those with no fixed place.

    def of(self, request: Request) -> list[bytes]:
        fixed = request[self.first : self.last + 1 or None : self.step] if self.step else []
        return fixed if self.more is None else fixed + self.more(request)


def counted_at(at: int) -> Callable[[Request], list[bytes]]:
    """For keys that follow their number. The command itself complains of a wrong one."""

    def keys(request: Request) -> list[bytes]:
        count = integer_or_none(request[at]) or 0
        return request[at + 1 : at + 1 + count] if 0 < count < len(request) - at else []

    return keys


def counted(at: int) -> Keys:
    return Keys(0, 0, 0, counted_at(at))


NO_KEYS, ONE_KEY, EVERY_KEY, PAIRS = Keys(0, 0, 0), Keys(1, 1), Keys(1, -1), Keys(1, -1, 2)
TWO_KEYS, BUT_LAST = Keys(1, 2), Keys(1, -2)


@dataclass(frozen=True, slots=True)
class Blocks:
    """A command that waits, when it has found nothing, for a key to become a collection."""

    kind: int
    timeout_at: int
    sources: int | None = None  # How many of its keys it waits on, if not all.


class Span(Enum):
    """What a command with no keys reads or changes."""

    STORE = auto()
    EVERY_STORE = auto()


@dataclass(slots=True)
class Command:
    """Either an `operation` that runs where its keys are, or a `handler` that runs here."""

    name: str  # In lower case; a subcommand's is like `client|list`.
    syntax: str
    summary: str
    group: str
    arity: int  # Counts the name. A negative one is a minimum.
    traits: Trait
    scope: str | None  # With none, the command is closed once any credential is configured.
    reveals: Reveals | None = None  # Whether a write returns a value, and so needs `read` too.
    keys: Keys = NO_KEYS
    operation: Operation | None = None
    merge: Merge | None = None  # Without one, keys in several slots are refused in a cluster.
    sized: bool = False  # The operation's argument is `[request, largest value allowed]`.
    handler: Handler | None = None
    barrier: bool = False  # Starts once earlier commands are done, and later ones wait for it.
    blocks: Blocks | None = None
    inline: Inline | None = None  # Stands in for the handler within a script or a transaction.
    span: Span | None = None
    prepare: Prepare | None = None  # Turns the request into one that `inline` can run anywhere.
    subcommands: "dict[bytes, Command]" = field(default_factory=dict)
    writes: bool = field(init=False)
    may_block: bool = field(init=False)
    lengths: range = field(init=False)

    def __post_init__(self) -> None:
        self.writes = Trait.WRITE in self.traits
        self.may_block = Trait.BLOCKING in self.traits
        self.lengths = range(abs(self.arity), self.arity + 1 if self.arity > 0 else sys.maxsize)

    def check_access(self, session: Session, request: Request) -> None:
        identity = session.identity
        if self.scope == PUBLIC or session.runtime.gate.is_open:
            return
        if identity is None:
            raise Refusal("NOAUTH", "Authentication required.")
        if not self.is_allowed(identity, request):
            message = f"this user has no permissions to run the '{self.name}' command"
            raise Refusal("NOPERM", message)

    def is_allowed(self, identity: Identity, request: Request) -> bool:
        if self.reveals is not None and not identity.may(READ) and self.reveals(request):
            return False
        return identity.may(self.scope)

    def check_arity(self, request: Request) -> None:
        keys = self.keys
        unpaired = keys.step > 1 and (len(request) - keys.first) % keys.step
        if unpaired or len(request) not in self.lengths:
            raise wrong_arity(self.name)


COMMANDS: dict[bytes, Command] = {}


def find(request: Request) -> Command:
    command = COMMANDS.get(request[0].lower())
    if command is None:
        raise _unknown(request)
    if not command.subcommands or len(request) == 1:
        return command
    subcommand = command.subcommands.get(request[1].lower())
    if subcommand is None:
        hint = f"Try {command.name.upper()} HELP."
        raise Refusal("ERR", f"unknown subcommand '{quoted(request[1])}'. {hint}")
    return subcommand


def inline(*names: bytes, span: Span | None = None) -> Callable[[Inline], Inline]:
    """Declare how commands with handlers run within a script or a transaction."""

    def declare(body: Inline) -> Inline:
        for name in names:
            COMMANDS[name].inline, COMMANDS[name].span = body, span
        return body

    return declare


@dataclass(frozen=True)
class Family:
    """Declares the commands of one group. A function's first docstring line is its summary."""

    group: str
    scope: str | None = None  # For commands whose traits imply none.

    def keyed(
        self,
        syntax: str,
        arity: int,
        traits: Trait,
        keys: Keys = ONE_KEY,
        *,
        merge: Merge | None = None,
        sized: bool = False,
        reveals: Reveals | None = None,
        blocks: Blocks | None = None,
    ) -> Callable[[AnyBody], AnyBody]:
        """Declare a function of a store and a request."""

        def declare(body: AnyBody) -> AnyBody:
            command = self._add(syntax, _summary(body), arity, traits)
            command.operation = operation(f"resp.{command.name}", writes=command.writes)(body)
            command.keys, command.merge, command.sized = keys, merge, sized
            command.reveals, command.blocks = always if blocks else reveals, blocks
            command.traits |= PLAIN if keys.more is None else Trait.MOVABLEKEYS
            return body

        return declare

    def local(
        self, syntax: str, arity: int, traits: Trait, scope: str | None = None
    ) -> Callable[[AnyHandler], AnyHandler]:
        """Declare a function of a session and a request. An `async` one is a barrier."""

        def declare(handler: AnyHandler) -> AnyHandler:
            command = self._add(syntax, _summary(handler), arity, traits)
            command.scope = scope or command.scope
            command.handler, command.barrier = handler, inspect.iscoroutinefunction(handler)
            return handler

        return declare

    def container(self, name: str, summary: str, arity: int = -2) -> Command:
        """Declare a command that has subcommands, and its HELP."""
        parent = self._add(name, summary, arity, PLAIN)

        @self.local(f"{name} HELP", 2, PLAIN)
        def describe(session: Session, request: Request) -> list[str]:
            """List the subcommands."""
            return [f"{each.syntax}: {each.summary}" for each in parent.subcommands.values()]

        return parent

    def _add(self, syntax: str, summary: str, arity: int, traits: Trait) -> Command:
        path = [word.lower() for word in takewhile(_is_name, syntax.split())]
        scope = next((scope for trait, scope in _SCOPES.items() if trait in traits), self.scope)
        command = Command("|".join(path), syntax, summary, self.group, arity, traits, scope)
        table = COMMANDS[path[0].encode()].subcommands if len(path) > 1 else COMMANDS
        assert path[-1].encode() not in table, f"{command.name} is declared twice"
        table[path[-1].encode()] = command
        return command


def _is_name(word: str) -> bool:
    return word.replace("_", "").replace("-", "").isalpha() and word.isupper()


def _summary(function: Callable[..., Any]) -> str:
    return (function.__doc__ or "").partition("\n")[0]


def _unknown(request: Request) -> Refusal:
    shown = ""
    for argument in request[1:MAX_QUOTED_BYTES]:
        if len(shown) < MAX_QUOTED_BYTES:
            shown += f"'{quoted(argument, MAX_QUOTED_BYTES - len(shown))}' "
    name = quoted(request[0])
    return Refusal("ERR", f"unknown command '{name}', with args beginning with: {shown}")
