"""GET, PUT and DELETE of one key."""

from http_api import operations
from http_api.api import items
from http_api.errors import error_reply
from http_api.json_body import decode_body
from http_api.messages import Document, Request, Response, reply
from node.pending import settle


async def get(request: Request) -> Response:
    node, store = request.runtime.node, items.store_of(request)
    key = items.checked_key(request.params["key"])
    is_local = node.reads_locally(store, key)
    found = node.submit(operations.read, store, key, (key, None))
    if type(found) is not tuple and (found := await settle(found)) is None:
        return error_reply(request, items.key_not_found(), key=items.key_text(key))
    value, lifetime = items.found_fields(found)
    data: Document = {"key": items.key_text(key), **value}
    document = {**data, **lifetime, "success": True, "data": data, "local": is_local}
    if not is_local:
        document["routed_to"] = node.leader_of(store, key)
    return reply(request, document)


async def put(request: Request) -> Response:
    node, store = request.runtime.node, items.store_of(request)
    submission = decode_body(request.body, items.Submission)
    write = items.checked_write(store, request.params["key"], submission)
    await settle(node.submit(operations.write, store, write.key, tuple(write)))
    data = {"key": items.key_text(write.key), **items.value_fields(write.kind, write.value)}
    document = {
        **data,
        "ttl_hours": submission.ttl_hours or write.ttl_ms / items.MS_PER_HOUR,
        "replicated": items.is_replicated(request, write.key),
        "success": True,
        "message": "Key set successfully",
        "data": data,
    }
    return reply(request, document)


async def delete(request: Request) -> Response:
    node, store = request.runtime.node, items.store_of(request)
    key = items.checked_key(request.params["key"])
    if not await settle(node.submit(operations.delete, store, key, key)):
        missing = items.key_not_found()
        return error_reply(
            request, missing, key=items.key_text(key), existed=False, message=missing.message
        )
    document = {
        "key": items.key_text(key),
        "deleted": True,
        "replicated": items.is_replicated(request, key),
        "success": True,
        "message": "Key deleted",
        "existed": True,
    }
    return reply(request, document)
