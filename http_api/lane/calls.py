"""A request that the fast lane has taken, and its reply as bytes."""

from collections.abc import Coroutine
from typing import Any

from http_api.exchange import Exchange, may_have_body
from http_api.lane.replies import reply_head
from http_api.messages import Response
from http_api.routing import Route
from node.errors import Refusal


class Call:
    def __init__(self, exchange: Exchange, route: Route, body_bytes: int, closes: bool) -> None:
        self.exchange = exchange
        self.route = route
        self.missing_bytes = body_bytes
        self.closes = closes
        self.body: bytearray | None = None  # Only for one that comes in pieces.
        self.work: Coroutine[Any, Any, Response] | None = None
        self.writes_before = -1  # The node's count of writes, if this may add to it.
        self.may_have_written = False


def render(answers: list[tuple[Call, Response]], log_failure: Refusal | None) -> bytes:
    parts = []
    for call, response in answers:
        exchange = call.exchange
        if log_failure is not None and call.may_have_written:
            response = exchange.failure(log_failure)
        headers = exchange.finish(response)
        if call.closes:
            headers.append(("Connection", "close"))
        if response.stream is not None and is_chunked(response):
            headers.append(("Transfer-Encoding", "chunked"))
        parts.append(reply_head(response.status, headers, response.verbatim))
        if response.stream is None and has_content(call, response):
            parts.append(response.body)
    return b"".join(parts)


def has_content(call: Call, response: Response) -> bool:
    return may_have_body(response.status) and call.exchange.request.method != "HEAD"


def is_chunked(response: Response) -> bool:
    has_length = any(name.lower() == "content-length" for name, _ in response.headers)
    return response.stream is not None and may_have_body(response.status) and not has_length
