"""WebSockets: after the origin has agreed, bytes are copied both ways."""

from collections.abc import Awaitable, Callable
from contextlib import suppress

import trio

from http_api.lane.replies import reply_head
from http_api.proxy import headers
from http_api.proxy.origin import QUIET_STREAM_S, Origin, OriginFailed, Reply, origin_failures
from http_api.proxy.page import Lines
from http_api.proxy.relay import bad_gateway
from http_api.stream import ClientStream
from node.net.channel import RECEIVE_BYTES

_UPGRADE = [("Connection", "Upgrade"), ("Upgrade", "websocket")]
_CLOSE = [("Connection", "close")]


async def tunnel(origin: Origin, target: bytes, lines: Lines, visitor: ClientStream) -> None:
    lines += [(name.encode(), value.encode()) for name, value in _UPGRADE]
    with suppress(trio.BrokenResourceError):
        try:
            async with origin.ask("GET", target, lines) as reply:
                with suppress(OriginFailed):
                    await _relay(reply, visitor)
        except OriginFailed:
            failure = bad_gateway()
            await visitor.send_all(reply_head(502, _CLOSE, failure.verbatim) + failure.body)


async def _relay(reply: Reply, visitor: ClientStream) -> None:
    has_agreed = reply.status == 101
    head = headers.for_visitor(reply.lines, "bypass")
    await visitor.send_all(reply_head(reply.status, _UPGRADE if has_agreed else _CLOSE, head))
    if not has_agreed:
        async for piece in reply:
            await visitor.send_all(piece)
        return

    async def from_origin() -> bytes:
        return await reply.socket.read(RECEIVE_BYTES)

    async with trio.open_nursery() as nursery:
        nursery.cancel_scope.relative_deadline = QUIET_STREAM_S
        nursery.start_soon(_copy, visitor.receive_some, reply.socket.write, nursery.cancel_scope)
        nursery.start_soon(_copy, from_origin, visitor.send_all, nursery.cancel_scope)


async def _copy(
    read: Callable[[], Awaitable[bytes]],
    write: Callable[[bytes], Awaitable[None]],
    both_ways: trio.CancelScope,
) -> None:
    with suppress(OriginFailed, trio.BrokenResourceError), origin_failures():
        while data := await read():
            both_ways.relative_deadline = QUIET_STREAM_S
            await write(data)
    both_ways.cancel()
