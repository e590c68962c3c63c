"""What happens around every handler, whichever lane carries the request."""

import logging
import re
from collections.abc import Mapping
from time import perf_counter
from typing import Final
from uuid import uuid4

from http_api.errors import error_reply
from http_api.messages import Request, Response
from http_api.routing import ErrorShape, Route
from node.errors import Refusal, internal_error
from node.runtime import Runtime

logger = logging.getLogger(__name__)

UNMATCHED: Final = "unmatched"  # The tally of requests that found no route.
_ECHOED_ID: Final = re.compile(rb"[ -~]{1,128}")
_NO_SNIFFING: Final = ("X-Content-Type-Options", "nosniff")
_LAST_GROUPS: Final = [f"{number:03x}" for number in range(16**3)]


class _Ids:
    """UUIDs whose last three digits count, as drawing each anew costs more than a read does."""

    def __init__(self) -> None:
        self._stem = ""
        self._left = 0

    def take(self) -> str:
        if not self._left:
            self._stem, self._left = str(uuid4())[:-3], len(_LAST_GROUPS)
        self._left -= 1
        return self._stem + _LAST_GROUPS[self._left]


_ids: Final = _Ids()


class Exchange:
    """One request on its way to a response: its errors, its common headers and its statistics."""

    def __init__(
        self, runtime: Runtime, method: str, headers: Mapping[bytes, bytes], query: bytes = b""
    ) -> None:
        self.started_s = perf_counter()
        self.on_error: ErrorShape = error_reply
        self._route_name = UNMATCHED
        given = headers.get(b"x-correlation-id")
        is_echoed = given is not None and _ECHOED_ID.fullmatch(given) is not None
        self._id = given.decode() if given and is_echoed else _ids.take()
        self.request = Request(runtime, method, headers, self._id, {}, b"", query)

    def follow(self, route: Route, params: dict[str, bytes]) -> None:
        self._route_name, self.on_error = route.name, route.on_error
        self.request.params = params

    def failure(self, error: Exception) -> Response:
        if not isinstance(error, Refusal):
            logger.error("HTTP request %r failed", self._id, exc_info=error)
            error = internal_error()
        return self.on_error(self.request, error)

    def finish(self, response: Response) -> list[tuple[str, str]]:
        """Count the request. Returns all the headers of its reply but `Date` and `Connection`."""
        request, status = self.request, response.status
        runtime, elapsed_s = request.runtime, perf_counter() - self.started_s
        traffic = runtime.traffic["http"]
        traffic.latency.observe(elapsed_s)
        tally = traffic.commands[self._route_name]
        tally.calls += 1
        # A miss is a cache's ordinary answer, not an error.
        if status >= 400 and (status != 404 or self._route_name == UNMATCHED):
            tally.errors += 1
        if response.verbatim is not None:
            if response.stream is None and request.method != "HEAD" and may_have_body(status):
                return [*response.headers, ("Content-Length", str(response.size))]
            return list(response.headers)
        headers = [
            ("X-Correlation-ID", self._id),
            ("X-Node-ID", runtime.settings.node.id),
            ("X-Response-Time", f"{int(elapsed_s * 1000 + 0.5)}ms"),
            _NO_SNIFFING,
        ]
        headers.extend(response.headers)
        if may_have_body(status):
            headers.append(("Content-Type", response.content_type))
            if response.stream is None and not (request.method == "HEAD" and _has_length(headers)):
                headers.append(("Content-Length", str(response.size)))
        return headers


def may_have_body(status: int) -> bool:
    return status != 204 and status != 304


def _has_length(headers: list[tuple[str, str]]) -> bool:
    """A HEAD handler may give the length of a body that it has not made."""
    return any(name == "Content-Length" for name, _ in headers)
