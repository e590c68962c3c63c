"""Eviction, expiry and clearing, on an operator's word."""

from http_api.messages import Request, Response, reply
from node import keyspace


async def evict(request: Request) -> Response:
    await request.runtime.node.next_turn()  # Every batch ends by evicting down to the caps.
    return reply(request, {"accepted": True}, 202)


async def expire(request: Request) -> Response:
    request.runtime.hurry_upkeep()
    return reply(request, {"accepted": True}, 202)


async def clear(request: Request) -> Response:
    node = request.runtime.node
    await keyspace.flush(node, node.database.default)
    return reply(request, {"cleared": True})
