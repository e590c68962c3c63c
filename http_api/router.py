"""How a request finds its route."""

import re
from collections.abc import Iterable
from typing import Final
from urllib.parse import unquote_to_bytes

from http_api.errors import HttpError, error_reply
from http_api.routing import ANY_METHOD, ErrorShape, Route

Match = tuple[Route, dict[str, bytes]]  # With the values of the route's placeholders.

_SCHEME_AND_HOST: Final = re.compile(rb"^https?://[^/]*")


class _Pattern:
    """A path with placeholders."""

    def __init__(self, route: Route) -> None:
        self.route = route
        start = route.path.index("{")
        self.prefix = route.path[:start].encode()
        segments = route.path[start:].split("/")
        self._rest_name = segments.pop()[1:-4] if segments[-1].endswith("...}") else ""
        self._segments = segments

    def match(self, rest: bytes) -> dict[str, bytes] | None:
        """`rest` is what follows the prefix."""
        if not self._segments:
            return {self._rest_name: _decoded(rest)}
        params: dict[str, bytes] = {}
        parts = rest.split(b"/", len(self._segments))
        if len(parts) != len(self._segments) + bool(self._rest_name):
            return None
        for segment, part in zip(self._segments, parts, strict=False):
            if segment.startswith("{") and part:
                params[segment[1:-1]] = _decoded(part)
            elif segment.encode() != part:
                return None
        if self._rest_name:
            params[self._rest_name] = _decoded(parts[-1])
        return params


class _Table:
    """The routes of one method. A literal path wins; after that, the first pattern that fits."""

    def __init__(self, routes: list[Route]) -> None:
        self._literal = {route.path.encode(): route for route in routes if "{" not in route.path}
        self._patterns = [_Pattern(route) for route in routes if "{" in route.path]

    def find(self, path: bytes) -> Match | None:
        route = self._literal.get(path)
        if route is not None:
            return route, {}
        for pattern in self._patterns:
            if path.startswith(pattern.prefix):
                params = pattern.match(path[len(pattern.prefix) :])
                if params is not None:
                    return pattern.route, params
        return None


class Router:
    """Matches the path as it was sent, so that a key keeps its slashes, dots and odd bytes."""

    def __init__(self, routes: Iterable[Route]) -> None:
        self.routes = tuple(routes)
        self._tables = {
            method: _Table([route for route in self.routes if route.method in (method, ANY_METHOD)])
            for method in {"HEAD", *(route.method for route in self.routes)}
        }
        self._shapes = {_family(route.path.encode()): route.on_error for route in self.routes}
        shapes = {route.on_error for route in self.routes}
        self._usual_shape: ErrorShape = shapes.pop() if len(shapes) == 1 else error_reply

    def find(self, method: str, path: bytes) -> Match | None:
        table = self._tables.get(method) or self._tables.get(ANY_METHOD)
        match = None if table is None else table.find(path)
        return self.find("GET", path) if match is None and method == "HEAD" else match

    def why_not(self, path: bytes) -> HttpError:
        """For a request that found no route."""
        allowed = ", ".join(sorted(method for method in self._tables if self.find(method, path)))
        if not allowed:
            return HttpError(404, "ROUTE_NOT_FOUND", "No such route")
        message = f"This route takes {allowed}"
        return HttpError(405, "METHOD_NOT_ALLOWED", message, (("Allow", allowed),))

    def error_shape(self, path: bytes) -> ErrorShape:
        """That of the routes with the same first segment, or the one that all routes share."""
        return self._shapes.get(_family(path), self._usual_shape)


def path_of(target: bytes) -> bytes:
    return _SCHEME_AND_HOST.sub(b"", target)


def _family(path: bytes) -> bytes:
    return path[1:].partition(b"/")[0]


def _decoded(part: bytes) -> bytes:
    return part if part.find(b"%") < 0 else unquote_to_bytes(part)
