"""One key at a time. These run on the fast lane, so the usual path does no more than it must."""

from functools import lru_cache

from http_api.api.items import key_text
from http_api.messages import Request, Response, json_response
from http_api.v1 import items, operations
from http_api.v1.conditions import conditions_of, etag_of, is_unchanged
from http_api.v1.duration import parse_ttl_ms
from http_api.v1.errors import error_reply, key_not_found
from http_api.v1.query import parameter
from node.pending import settle
from node.store.entry import value_of, version_of

_RAW, _JSON = "application/octet-stream", "application/json"
_VARY = ("Vary", "Accept")
_METADATA_HEADERS = {
    "version": "X-Cache-Version",
    "origin": "X-Cache-Origin",
    "last_updated": "X-Cache-Last-Updated",
    "ttl_ms": "X-Cache-Ttl-Ms",
    "expires_at": "X-Cache-Expires-At",
}


async def get(request: Request) -> Response:
    node, key = request.runtime.node, items.checked_key(request.params["key"])
    conditions = conditions_of(request.headers)
    entry = node.submit(operations.read, node.database.default, key, key)
    if type(entry) is not bytes and (entry := await settle(entry)) is None:
        return error_reply(request, key_not_found())
    headers = [("ETag", etag_of(version_of(entry))), _VARY]
    accept = request.headers.get(b"accept")
    form = _RAW if accept is None else _form_for(accept)
    if conditions is not None and is_unchanged(conditions, entry):
        return Response(304, b"", form, headers)
    if form is _RAW:
        return Response(200, value_of(entry), _RAW, headers)
    fields = items.value_fields(entry) | items.metadata(node, key, entry, items.writers_of(node))
    response = json_response({"key": key_text(key), **fields, "node": request.node_id})
    response.headers = headers
    return response


async def head(request: Request) -> Response:
    node, key = request.runtime.node, items.checked_key(request.params["key"])
    conditions = conditions_of(request.headers)
    found = await settle(node.submit(operations.peek, node.database.default, key, (key, 0)))
    if found is None:
        return error_reply(request, key_not_found())
    entry, size = found
    fields = items.metadata(node, key, entry, items.writers_of(node))
    headers = [(name, str(fields[f])) for f, name in _METADATA_HEADERS.items() if f in fields]
    headers += (
        ("X-Cache-Owners", ",".join(fields["owners"])),
        ("X-Cache-Node", request.node_id),
        ("ETag", etag_of(fields["version"])),
    )
    if conditions is not None and is_unchanged(conditions, entry):
        return Response(304, b"", _RAW, headers)
    return Response(200, b"", _RAW, [*headers, ("Content-Length", str(size))])


async def put(request: Request) -> Response:
    node, key = request.runtime.node, items.checked_key(request.params["key"])
    value = items.checked_value(node, request.body)
    ttl_ms = parse_ttl_ms(parameter(request, "ttl")) if request.query else 0
    write = key, value, ttl_ms, conditions_of(request.headers)
    items.check_not_draining(node)
    version = await settle(node.submit(operations.write, node.database.default, key, write))
    document = {
        "key": key_text(key),
        "stored": True,
        "bytes": len(value),
        "version": version,
        "node": request.node_id,
        "owners": items.owners_of(node, key),
    }
    if ttl_ms:
        document["ttl_ms"] = ttl_ms
    response = json_response(document)
    response.headers.append(("ETag", etag_of(version)))
    return response


async def delete(request: Request) -> Response:
    node, key = request.runtime.node, items.checked_key(request.params["key"])
    removal = key, conditions_of(request.headers)
    items.check_not_draining(node)
    await settle(node.submit(operations.delete, node.database.default, key, removal))
    where = {"node": request.node_id, "owners": items.owners_of(node, key)}
    return json_response({"key": key_text(key), "deleted": True, **where})


async def owners(request: Request) -> Response:
    key = items.checked_key(request.params["key"])
    found = items.owners_of(request.runtime.node, key)
    return json_response({"key": key_text(key), "owners": found, "node": request.node_id})


@lru_cache(maxsize=64)
def _form_for(accept: bytes) -> str:
    """JSON goes only to a client that names it, and does not rank raw bytes higher."""
    if b"json" not in accept.lower():
        return _RAW
    from werkzeug.http import parse_accept_header  # Most nodes never need its 3 MB.

    offers = parse_accept_header(accept.decode("latin-1").lower())
    quality = {offer.partition(";")[0].strip(): weight for offer, weight in offers}
    return _JSON if quality.get(_JSON, 0) and quality[_JSON] >= quality.get(_RAW, 0) else _RAW
