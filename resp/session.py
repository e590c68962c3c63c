"""What a command may know and change about the client that sent it."""

from dataclasses import dataclass

from node.identity.model import Credentials, Identity
from node.runtime import Runtime
from node.store.store import Store


@dataclass(slots=True, eq=False)
class Session:
    runtime: Runtime
    everyone: "dict[int, Session]"  # This node's clients, by id.
    id: int
    host: str
    address: str
    local_address: str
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

    def identify_by_connection(self) -> None:
        """Who a client is before any AUTH: its certificate's holder, anonymous, or nobody."""
        credentials = Credentials(self.host, certificate_name=self.certificate_name)
        outcome = self.runtime.gate.identify(credentials)
        self.identity = outcome if isinstance(outcome, Identity) else None
