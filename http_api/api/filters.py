"""Views of the cuckoo filter."""

from http_api import operations
from http_api.api import items
from http_api.figures import false_positive_rate, ratio
from http_api.messages import Request, Response, reply, timestamp
from node.pending import settle


async def check(request: Request) -> Response:
    node, store = request.runtime.node, items.store_of(request)
    key = items.checked_key(request.params["key"])
    answer = await settle(node.submit(operations.check_filter, store, key, key))
    if answer is None:
        return _not_enabled(request)
    filter_says, exists = answer
    document = {
        "key": items.key_text(key),
        "filter_says": filter_says,
        "actually_exists": exists,
        "false_positive": filter_says and not exists,
    }
    return reply(request, document)


async def stats(request: Request) -> Response:
    status, spec = request.runtime.status(), items.store_of(request).spec
    cuckoo = next(store.filter for store in status.stores if store.spec.number == spec.number)
    if cuckoo is None:
        return _not_enabled(request)
    counts = cuckoo.counts
    figures = {
        "size": cuckoo.size,
        "capacity": cuckoo.capacity,
        "load_factor": ratio(cuckoo.size, cuckoo.capacity),
        "memory_usage": cuckoo.memory_bytes,
        "false_positive_rate": false_positive_rate([cuckoo]),
        "target_false_positive_rate": cuckoo.target_false_positive_rate,
        "add_operations": counts.adds,
        "lookup_operations": counts.lookups,
        "delete_operations": counts.deletes,
        "clear_operations": counts.clears,
        "successful_adds": counts.adds - counts.failed_adds,
        "failed_adds": counts.failed_adds,
        "successful_deletes": counts.deletes,
        "failed_deletes": 0,  # The store removes only keys that it has added.
        "eviction_chains": counts.kick_chains,
        "max_eviction_length": counts.longest_chain,
        "resize_operations": counts.resizes,
        "created_at": timestamp(status.started_at_s),
        "last_stats_reset": timestamp(status.started_at_s),
    }
    return reply(request, {"stats": figures})


def _not_enabled(request: Request) -> Response:
    return reply(request, {"error": "filter not enabled"})
