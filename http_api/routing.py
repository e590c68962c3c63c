"""What a route declares, and how a request finds its route."""

import re
from collections.abc import Callable, Coroutine, Iterable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from typing import Any
from urllib.parse import unquote_to_bytes

from http_api.errors import HttpError, error_reply
from http_api.messages import Request, Response
from node.errors import Refusal

Handler = Callable[[Request], Coroutine[Any, Any, Response]]

STRAY_BODY_BYTES = 64 * 1024  # Read and ignored on a route that takes no body.
_PLACEHOLDER = re.compile(r"\{(\w+)(\.\.\.)?\}")
_SCHEME_AND_HOST = re.compile(rb"^https?://[^/]*")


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
    scope: str | None = None
    fast: bool = False
    on_error: Callable[[Request, Refusal], Response] = error_reply


class Router:
    """Matches the path as it was sent, so that a key keeps its slashes, dots and odd bytes."""

    def __init__(self, routes: Iterable[Route]) -> None:
        self.routes = tuple(routes)
        self._patterns = [(_compile(route.path), route) for route in self.routes]

    def find(self, method: str, raw_path: bytes) -> tuple[Route, dict[str, bytes]]:
        """The first route that fits, and the values of its placeholders."""
        if not raw_path.startswith(b"/"):
            raw_path = _SCHEME_AND_HOST.sub(b"", raw_path)
        allowed: set[str] = set()
        for pattern, route in self._patterns:
            if match := pattern.fullmatch(raw_path):
                methods = ("GET", "HEAD") if route.method == "GET" else (route.method,)
                if method in methods:
                    parts = match.groupdict().items()
                    return route, {name: unquote_to_bytes(part) for name, part in parts}
                allowed.update(methods)
        if not allowed:
            raise HttpError(404, "ROUTE_NOT_FOUND", "No such route")
        choices = ", ".join(sorted(allowed))
        raise HttpError(
            405, "METHOD_NOT_ALLOWED", f"This route takes {choices}", (("Allow", choices),)
        )


def _compile(path: str) -> re.Pattern[bytes]:
    def pattern_of(segment: str) -> str:
        if placeholder := _PLACEHOLDER.fullmatch(segment):
            return f"(?P<{placeholder[1]}>{'.*' if placeholder[2] else '[^/]+'})"
        return re.escape(segment)

    return re.compile("/".join(map(pattern_of, path.split("/"))).encode())
