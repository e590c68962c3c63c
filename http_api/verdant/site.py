"""verdant's cache of tool results, as a node mounts it."""

from functools import partial

from http_api.routing import Access, Route
from http_api.site import Site
from http_api.verdant.handlers import Handlers
from http_api.verdant.indexes import attach_indexes
from http_api.verdant.invalidation import leave_trail
from http_api.verdant.wire import error_reply
from node.identity.model import READ, WRITE
from node.runtime import Runtime
from node.status import Figure

_read = partial(Route, access=Access.READS, scope=READ, fast=True, on_error=error_reply)
_write = partial(_read, access=Access.WRITES, scope=WRITE)


def site(runtime: Runtime) -> Site:
    settings, store = runtime.settings.verdant, runtime.node.catalogue.internal("_verdant")
    attach_indexes(store)
    runtime.node.holdings.before_eviction[store] = leave_trail
    calls = Handlers(runtime, store)
    runtime.figures.append(
        Figure(
            "verdant_shared_evictions_total",
            "Entries that this node evicted from verdant's _shared to hold its cap.",
            lambda: calls.shared.evicted_here,
        )
    )
    upload = partial(_write, max_body_bytes=settings.max_body_size)
    routes = (
        _read("verdant_lookup", "POST", "/v1/cache/lookup", calls.lookup),
        upload("verdant_persist", "POST", "/v1/cache/persist", calls.persist),
        _write(
            "verdant_invalidate", "POST", "/v1/cache/invalidate-upstream", calls.invalidate_upstream
        ),
        _read("verdant_stats", "GET", "/v1/cache/stats", calls.stats),
    )
    return Site("verdant", settings.port, routes)
