"""What a command may know and change about the client that sent it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Final, NamedTuple

from node.errors import Refusal
from node.identity.model import Credentials, Identity
from node.runtime import Runtime
from node.store.store import Store

if TYPE_CHECKING:
    from resp.cluster.view import View
    from resp.shared import Shared
    from resp.table import Command

MAX_QUEUED_COMMANDS: Final = 250_000
MAX_QUEUED_BYTES: Final = 512 * 2**20
UNTIL_TOLD: Final = -1


class Watch(NamedTuple):
    store: Store
    key: bytes
    mark: Any


class Queue:
    """The commands between MULTI and EXEC."""

    def __init__(self) -> None:
        self.steps: list[tuple[Command, list[bytes]]] = []
        self.has_failed = False
        self._size = 0

    def add(self, command: "Command", request: list[bytes]) -> None:
        self._size += sum(map(len, request)) + 64 * len(request)
        if len(self.steps) >= MAX_QUEUED_COMMANDS or self._size > MAX_QUEUED_BYTES:
            limit = f"{MAX_QUEUED_COMMANDS} commands and {MAX_QUEUED_BYTES} bytes"
            raise Refusal("ERR", f"a transaction may have at most {limit}")
        self.steps.append((command, request))


def _to_nobody(_: bytes) -> None:
    """Until the session has a connection."""


@dataclass(slots=True, eq=False)
class Session:
    runtime: Runtime
    shared: "Shared"
    everyone: "dict[int, Session]"  # This node's clients, by id.
    id: int
    host: str
    address: str
    local_address: str
    port: int
    fd: int
    store: Store
    opened_s: float  # On the clock of `time.perf_counter`, as is `active_s`.
    active_s: float
    protocol: int = 2
    name: bytes = b""
    library_name: bytes = b""
    library_version: bytes = b""
    quitting: bool = False
    certificate_name: str | None = None
    identity: Identity | None = None
    view: "View | None" = None  # Only on the cluster port.
    last_command: str = "NULL"
    muted_replies: int = 0  # How many to leave out, or UNTIL_TOLD.
    no_evict: bool = False
    queue: Queue | None = None
    watched: dict[tuple[Store, bytes], Watch] = field(default_factory=dict)
    subscriptions: dict[bytes, dict[bytes, None]] = field(default_factory=dict)  # By kind.
    push: Callable[[bytes], None] = _to_nobody  # Sends what the client did not ask for.
    unblock: Callable[[Any], None] | None = None  # Ends a blocking command with this result.
    is_leaving: bool = False  # It will send no more, so it must not be blocked.

    @property
    def only_listens(self) -> bool:
        """RESP2 cannot tell a message from a reply, so a subscriber may run few commands."""
        return self.protocol == 2 and len(self.subscriptions) > 0

    @property
    def spans_slots(self) -> bool:
        """Whether a transaction may, where the settings allow it."""
        return self.view is None

    @property
    def mode(self) -> str:
        return "standalone" if self.view is None else "cluster"

    @property
    def database(self) -> str:
        return self.store.spec.name if self.store.spec.number else "0"

    def mutes_reply(self) -> bool:
        """Asked once for each reply."""
        muted = self.muted_replies
        if muted > 0:
            self.muted_replies -= 1
        return muted != 0

    def end_transaction(self) -> None:
        self.queue = None
        self.watched.clear()

    def identify_by_connection(self) -> None:
        """Who a client is before any AUTH: its certificate's holder, anonymous, or nobody."""
        credentials = Credentials(self.host, certificate_name=self.certificate_name)
        outcome = self.runtime.gate.identify(credentials)
        self.identity = outcome if isinstance(outcome, Identity) else None
