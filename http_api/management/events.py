"""The cluster's membership and probe counts, as server-sent events."""

import time
from collections.abc import AsyncIterator
from functools import lru_cache

import msgspec
import trio

from http_api.errors import HttpError
from http_api.management import topology
from http_api.messages import Document, Request, Response
from node.runtime import Runtime

MAX_STREAMS = 128
RETRY_MS = 5000
INTERVAL_S = 1.0
LIFETIME_S = 240  # Ends cleanly before the timeout on replies would cut it; clients call again.

_streams: set[object] = set()


async def events(request: Request) -> Response:
    if len(_streams) >= MAX_STREAMS:
        message = f"{MAX_STREAMS} event streams are open already; try again"
        raise HttpError(503, "BUSY", message, (("Retry-After", str(RETRY_MS // 1000)),))
    headers = [("Cache-Control", "no-cache"), ("X-Accel-Buffering", "no")]
    return Response(200, b"", "text/event-stream", headers, stream=_stream(request))


async def _stream(request: Request) -> AsyncIterator[bytes]:
    """Takes its place only once it runs, as a stream that is never started could not free one."""
    runtime, place = request.runtime, object()
    ends_s = time.monotonic() + LIFETIME_S
    yield b"retry: %d\n\n" % RETRY_MS
    if len(_streams) >= MAX_STREAMS:
        return
    _streams.add(place)
    try:
        told = b""
        while time.monotonic() < ends_s:
            members = _members_event(runtime, int(time.monotonic() / INTERVAL_S))
            if members != told:
                yield (told := members)
            yield _event("heartbeat", topology.heartbeat_view(runtime))
            await trio.sleep(INTERVAL_S)
    finally:
        _streams.remove(place)


@lru_cache(maxsize=1)
def _members_event(runtime: Runtime, _interval: int) -> bytes:
    """One survey in each interval serves every stream."""
    return _event("members", topology.members_view(runtime))


def _event(name: str, document: Document) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name.encode(), msgspec.json.encode(document))
