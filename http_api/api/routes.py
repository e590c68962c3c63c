"""The routes of `/api`, and the health probes."""

from functools import partial

from http_api.api import batch, cache, filters, reports, stores
from http_api.api.limits import MAX_BATCH_BODY_BYTES, MAX_PUT_BODY_BYTES
from http_api.routing import Access, Route
from node.identity.model import ADMIN, PUBLIC, READ, WRITE

KEY = "/api/cache/{key...}"
STORE_KEY = "/api/stores/{store}/cache/{key...}"

_report = partial(Route, scope=READ)
_read = partial(Route, access=Access.READS, scope=READ)
_write = partial(Route, access=Access.WRITES, scope=WRITE)
_order = partial(Route, access=Access.WRITES, scope=ADMIN)
_put = partial(_write, max_body_bytes=MAX_PUT_BODY_BYTES)
_batch_read = partial(_read, max_body_bytes=MAX_PUT_BODY_BYTES)
_batch_write = partial(_write, max_body_bytes=MAX_BATCH_BODY_BYTES)

ROUTES = (
    _read("cache_get", "GET", KEY, cache.get, fast=True),
    _put("cache_put", "PUT", KEY, cache.put, fast=True),
    _write("cache_delete", "DELETE", KEY, cache.delete, fast=True),
    _batch_read("batch_get", "POST", "/api/cache/batch/get", batch.get),
    _batch_write("batch_set", "POST", "/api/cache/batch/set", batch.put),
    _report("stores_list", "GET", "/api/stores", stores.listing),
    _order("stores_create", "POST", "/api/stores", stores.create),
    _read("store_describe", "GET", "/api/stores/{store}", stores.describe),
    _order("store_drop", "DELETE", "/api/stores/{store}", stores.drop),
    _read("store_get", "GET", STORE_KEY, cache.get, fast=True),
    _put("store_put", "PUT", STORE_KEY, cache.put, fast=True),
    _write("store_delete", "DELETE", STORE_KEY, cache.delete, fast=True),
    _read("filter_check", "GET", "/api/filter/check/{key...}", filters.check),
    _report("filter_stats", "GET", "/api/filter/stats", filters.stats),
    _report("cluster_status", "GET", "/api/cluster/status", reports.cluster_status),
    _report("cluster_members", "GET", "/api/cluster/members", reports.cluster_members),
    _report("node_metrics", "GET", "/api/node/metrics", reports.node_metrics),
    _report("config", "GET", "/api/config", reports.config, scope=ADMIN),
    _report("health", "GET", "/health", reports.health, scope=PUBLIC, fast=True),
    _report("healthz", "GET", "/healthz", reports.alive, scope=PUBLIC, fast=True),
)
