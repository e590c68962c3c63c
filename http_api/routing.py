"""What a route declares."""

from collections.abc import Callable, Coroutine
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from typing import Any

from http_api.errors import error_reply
from http_api.messages import Request, Response
from http_api.stream import ClientStream
from node.errors import Refusal
from node.identity.model import PUBLIC

Handler = Callable[[Request], Coroutine[Any, Any, Response]]
ErrorShape = Callable[[Request, Refusal], Response]
Tunnel = Callable[[Request, ClientStream], Coroutine[Any, Any, None]]

ANY_METHOD = "*"
STRAY_BODY_BYTES = 64 * 1024  # Read and ignored on a route that takes no body.


class Access(Enum):
    """A handler that reads or writes data runs in the batch loop and awaits only `Pending`s."""

    REPORTS = auto()
    READS = auto()
    WRITES = auto()


@dataclass(frozen=True, slots=True)
class Route:
    name: str  # Labels the route's metrics, so it never changes.
    method: str
    path: str  # `{name}` is one segment, and `{name...}` is all the rest.
    handler: Handler
    access: Access = Access.REPORTS
    max_body_bytes: int = STRAY_BODY_BYTES
    _: KW_ONLY
    scope: str | None = None  # None is closed to all, once any credential is configured.
    fast: bool = False  # Whether the fast lane may answer it.
    streams_body: bool = False  # The handler reads `request.incoming` itself.
    tunnel: Tunnel | None = None  # Is given the socket of a request for a WebSocket.
    on_error: ErrorShape = error_reply

    def __post_init__(self) -> None:
        is_in_a_task = self.access is Access.REPORTS and not self.fast
        assert is_in_a_task or not self.streams_body, "only Hypercorn streams a body"
        assert self.tunnel is None or self.scope == PUBLIC, "nobody is identified for a tunnel"
