"""Listing, creating, inspecting and dropping stores."""

from typing import Any

from pydantic import ValidationError

from http_api.api import items
from http_api.errors import bad_request
from http_api.figures import ratio
from http_api.json_body import decode_body
from http_api.messages import Document, Request, Response, reply
from node import keyspace
from node.settings.model import StoreSettings
from node.settings.units import format_duration, format_size
from node.store.store import StoreSpec


async def listing(request: Request) -> Response:
    names = [store.spec.name for store in request.runtime.node.catalogue.named]
    return reply(request, {"stores": names, "total_count": len(names)})


async def create(request: Request) -> Response:
    body = decode_body(request.body, dict[str, Any])
    known = StoreSettings.model_fields
    given = {
        name: value for name, value in body.items() if name in known and value not in (None, "")
    }
    for name in ("name", "max_memory"):
        if name not in given:
            raise bad_request("INVALID_REQUEST", f"{name} is required")
    try:
        wanted = StoreSettings.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        reason = first["msg"].removeprefix("Value error, ")
        raise bad_request("INVALID_REQUEST", ": ".join([*map(str, first["loc"]), reason])) from None
    store = await request.runtime.node.catalogue.create(wanted)
    document = {"success": True, "store": wanted.name, "config": _config(store.spec)}
    return reply(request, document | {"message": "Store created"}, 201)


async def describe(request: Request) -> Response:
    store = items.store_of(request)
    census = await keyspace.census(request.runtime.node, store)
    stats = {
        "total_items": census.keys,
        "total_memory": store.used_bytes,
        "hit_count": store.hits,
        "miss_count": store.misses,
        "hit_rate": ratio(store.hits, store.hits + store.misses),
        "eviction_count": store.evicted,
        "expired_count": store.expired,
    }
    return reply(request, {"store": store.spec.name, "config": _config(store.spec), "stats": stats})


async def drop(request: Request) -> Response:
    await request.runtime.node.catalogue.drop(items.store_of(request).spec.name)
    return reply(request, {"success": True, "message": "Store dropped"})


def _config(spec: StoreSpec) -> Document:
    return {
        "name": spec.name,
        "max_memory": format_size(spec.max_memory),
        "eviction_policy": spec.eviction_policy,
        "default_ttl": format_duration(spec.default_ttl_ms / 1000) if spec.default_ttl_ms else "0",
        "cuckoo_filter": spec.cuckoo_filter,
        "persistence": "hybrid" if spec.persistent else "disabled",
        "pinned": spec.pinned,
    }
