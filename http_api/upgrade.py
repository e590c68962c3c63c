"""Spots a request for a WebSocket before Hypercorn does, so that a route can have the socket."""

import h11
import trio

from http_api import limits
from http_api.admission import Caller
from http_api.exchange import Exchange
from http_api.messages import combined
from http_api.router import Router, path_of
from http_api.stream import ClientStream
from node.runtime import Runtime


async def run_tunnel(
    runtime: Runtime, router: Router, stream: ClientStream, caller: Caller, max_head_bytes: int
) -> bool:
    """Whether the first request was for a route's tunnel. If not, it is left in the stream."""
    head, whole, following = await _read_head(stream, max_head_bytes)
    if isinstance(head, h11.Request) and _asks_for_websocket(head):
        path, _, query = path_of(head.target).partition(b"?")
        match = router.find("GET", path)
        if match is not None and match[0].tunnel is not None:
            request = Exchange(runtime, "GET", combined(head.headers), query).request
            request.path, request.caller, request.header_lines = path, caller, list(head.headers)
            stream.put_back(following)
            await match[0].tunnel(request, stream)
            return True
    stream.put_back(whole)
    return False


async def _read_head(stream: ClientStream, max_head_bytes: int) -> tuple[object, bytes, bytes]:
    """The first event, all that was read, and the part of that which follows the head."""
    parser, seen = h11.Connection(h11.SERVER, max_head_bytes), b""
    event: object = h11.NEED_DATA
    with trio.move_on_after(limits.IDLE_TIMEOUT_S) as waiting:
        while event is h11.NEED_DATA:
            data = await stream.receive_some()
            seen += data
            parser.receive_data(data)
            try:
                event = parser.next_event()
            except h11.RemoteProtocolError:
                event = None
    if waiting.cancelled_caught:
        await stream.aclose()
    return event, seen, parser.trailing_data[0]


def _asks_for_websocket(request: h11.Request) -> bool:
    headers = {name: value.lower() for name, value in request.headers}
    return (
        (request.method, request.http_version) == (b"GET", b"1.1")
        and headers.get(b"upgrade") == b"websocket"
        and b"upgrade" in headers.get(b"connection", b"")
        and headers.get(b"content-length", b"0") == b"0"
        and b"transfer-encoding" not in headers
    )
