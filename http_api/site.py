"""What an HTTP API brings to a node."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from http_api import limits
from http_api.routing import Route


@dataclass(frozen=True)
class Site:
    name: str
    port: int | None  # With None nothing listens, but the node still serves its peers.
    routes: Sequence[Route] = ()
    background: Callable[[], Awaitable[None]] | None = None  # Runs until the node stops.
    host: str | None = None  # By default the HTTP port's.
    max_head_bytes: int = limits.MAX_HEAD_BYTES
