"""The request and response that handlers see. They owe nothing to a server or a framework."""

from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import msgspec
import trio

from node.blobs.files import OpenBlob
from node.identity.model import Identity
from node.runtime import Runtime

if TYPE_CHECKING:
    from http_api.admission import Caller
    from http_api.body import Incoming

Document = dict[str, Any]

NOBODY = Identity("", frozenset())  # Until the gate has spoken, and on public routes.


@dataclass(slots=True)
class Request:
    runtime: Runtime
    method: str
    headers: Mapping[bytes, bytes]  # Names are in lower case.
    correlation_id: str
    params: Mapping[str, bytes] = field(default_factory=dict)  # From the path, percent-decoded.
    body: bytes = b""
    query: bytes = b""  # As it was sent.
    identity: Identity = NOBODY
    incoming: "Incoming | None" = None  # In place of `body`, on a route that streams it.
    path: bytes = b""  # As it was sent.
    caller: "Caller | None" = None
    header_lines: Sequence[tuple[bytes, bytes]] = ()  # In order; empty if `headers` says it all.

    @property
    def node_id(self) -> str:
        return self.runtime.settings.node.id


@dataclass(slots=True)
class Response:
    status: int
    body: bytes
    content_type: str
    headers: list[tuple[str, str]] = field(default_factory=list)
    stream: AsyncIterator[bytes] | None = None  # Sent in place of `body`, for as long as it lasts.
    files: Sequence[OpenBlob] = ()  # Sent after `body`.
    # Header lines, ready for the wire, in place of `content_type` and of Murmur's own headers.
    verbatim: bytes | None = None

    @property
    def size(self) -> int:
        return len(self.body) + (sum(file.size for file in self.files) if self.files else 0)

    async def aclose(self) -> None:
        for file in self.files:
            file.close()
        if isinstance(self.stream, AsyncGenerator | trio.abc.AsyncResource):
            await self.stream.aclose()


def combined(lines: Iterable[tuple[bytes, bytes]]) -> dict[bytes, bytes]:
    """A header that is given twice becomes one list, so that neither value goes unseen."""
    headers: dict[bytes, bytes] = {}
    for name, value in lines:
        joint = b"; " if name == b"cookie" else b", "
        headers[name] = headers[name] + joint + value if name in headers else value
    return headers


def json_response(document: Document, status: int = 200) -> Response:
    return Response(status, msgspec.json.encode(document), "application/json")


def reply(request: Request, document: Document, status: int = 200) -> Response:
    """JSON that also says which node answered and to which request. Adds to `document`."""
    document["node"] = request.runtime.settings.node.id
    document["correlation_id"] = request.correlation_id
    if "store" in request.params:
        document["store"] = request.params["store"].decode(errors="replace")
    return Response(status, msgspec.json.encode(document), "application/json", [])


def timestamp(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
