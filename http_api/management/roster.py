"""Changing who belongs to the cluster."""

from http_api.errors import bad_request
from http_api.json_body import decode_body
from http_api.messages import Request, Response, reply


async def drain(request: Request) -> Response:
    request.runtime.node.cluster.roster.drain()
    return reply(request, {"draining": True})


async def remove(request: Request) -> Response:
    node_id = request.params["node"].decode(errors="replace")
    request.runtime.node.cluster.roster.remove(node_id)
    return reply(request, {"removed": node_id})


async def recover(request: Request) -> Response:
    if decode_body(request.body, dict).get("accept_loss") is not True:
        raise bad_request("INVALID_REQUEST", 'This may lose writes; send {"accept_loss": true}')
    partitions, removed = request.runtime.node.cluster.election.accept_loss()
    return reply(request, {"partitions": partitions, "removed": removed})
