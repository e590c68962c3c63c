"""What a command may know and change about the client that sent it."""

from collections.abc import Callable
from socket import socket
from time import perf_counter
from typing import TYPE_CHECKING, Any, Final, NamedTuple

from node.errors import Refusal
from node.identity.model import Credentials, Identity
from node.runtime import Runtime
from node.settings.types import join_address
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


class Session:
    def __init__(
        self, runtime: Runtime, shared: "Shared", number: int, sock: socket, view: "View | None"
    ) -> None:
        self.runtime = runtime
        self.shared = shared
        self.id = number
        self.view = view  # Only on the cluster port.
        self.host: str = sock.getpeername()[0]
        self.address = join_address(self.host, sock.getpeername()[1])
        self.port: int = sock.getsockname()[1]
        self.local_address = join_address(sock.getsockname()[0], self.port)
        self.fd = sock.fileno()
        self.opened_s = self.active_s = perf_counter()
        self.store: Store = runtime.node.database.default
        self.protocol = 2
        self.name = self.library_name = self.library_version = b""
        self.quitting = False
        self.certificate_name: str | None = None
        self.identity: Identity | None = None
        self.last_command = "NULL"
        self.muted_replies = 0  # How many to leave out, or UNTIL_TOLD.
        self.no_evict = False
        self.queue: Queue | None = None
        self.watched: dict[tuple[Store, bytes], Watch] = {}
        self.subscriptions: dict[bytes, dict[bytes, None]] = {}  # By kind.
        self.push: Callable[[bytes], None] = _to_nobody  # Sends what the client did not ask for.
        self.unblock: Callable[[Any], None] | None = None  # Ends a blocking command with a result.
        self.is_leaving = False  # It will send no more, so it must not be blocked.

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
