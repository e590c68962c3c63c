"""What happens around every handler, whichever server carries the request."""

import re
import time
from collections.abc import Mapping
from uuid import uuid4

from http_api.messages import Request, Response
from http_api.routing import Route, Router
from node.runtime import Runtime

UNMATCHED = "unmatched"  # The tally of requests that found no route.
_ECHOED_ID = re.compile(rb"[ -~]{1,128}")


class Exchange:
    """One request on its way to a response: its route, its common headers and its statistics."""

    __slots__ = ("_route_name", "_started_s", "request")

    def __init__(self, runtime: Runtime, method: str, headers: Mapping[bytes, bytes]) -> None:
        self._started_s = time.perf_counter()
        self._route_name = UNMATCHED
        given = headers.get(b"x-correlation-id", b"")
        correlation_id = given.decode() if _ECHOED_ID.fullmatch(given) else str(uuid4())
        self.request = Request(runtime, method, headers, correlation_id)

    def route(self, router: Router, raw_path: bytes) -> Route:
        route, self.request.params = router.find(self.request.method, raw_path)
        self._route_name = route.name
        return route

    def finish(self, response: Response) -> Response:
        request = self.request
        elapsed_s = time.perf_counter() - self._started_s
        traffic = request.runtime.traffic["http"]
        traffic.latency.observe(elapsed_s)
        tally = traffic.commands[self._route_name]
        tally.calls += 1
        # A miss is a cache's ordinary answer, not an error.
        is_miss = response.status == 404 and self._route_name != UNMATCHED
        tally.errors += response.status >= 400 and not is_miss
        response.headers += (
            ("X-Correlation-ID", request.correlation_id),
            ("X-Node-ID", request.node_id),
            ("X-Response-Time", f"{round(elapsed_s * 1000)}ms"),
            ("X-Content-Type-Options", "nosniff"),
        )
        return response
