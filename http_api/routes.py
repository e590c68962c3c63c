"""Every route of the HTTP port."""

from http_api.api import batch, cache, filters, reports, stores
from http_api.api.limits import MAX_BATCH_BODY_BYTES, MAX_PUT_BODY_BYTES
from http_api.management import roster
from http_api.metrics.scrape import scrape
from http_api.routing import Access, Route

READS, WRITES = Access.READS, Access.WRITES
STORE_KEY = "/api/stores/{store}/cache/{key...}"

ROUTES = (
    Route("cache_get", "GET", "/api/cache/{key...}", cache.get, READS),
    Route("cache_put", "PUT", "/api/cache/{key...}", cache.put, WRITES, MAX_PUT_BODY_BYTES),
    Route("cache_delete", "DELETE", "/api/cache/{key...}", cache.delete, WRITES),
    Route("batch_get", "POST", "/api/cache/batch/get", batch.get, READS, MAX_PUT_BODY_BYTES),
    Route("batch_set", "POST", "/api/cache/batch/set", batch.put, WRITES, MAX_BATCH_BODY_BYTES),
    Route("stores_list", "GET", "/api/stores", stores.listing),
    Route("stores_create", "POST", "/api/stores", stores.create, WRITES),
    Route("store_describe", "GET", "/api/stores/{store}", stores.describe, READS),
    Route("store_drop", "DELETE", "/api/stores/{store}", stores.drop, WRITES),
    Route("store_get", "GET", STORE_KEY, cache.get, READS),
    Route("store_put", "PUT", STORE_KEY, cache.put, WRITES, MAX_PUT_BODY_BYTES),
    Route("store_delete", "DELETE", STORE_KEY, cache.delete, WRITES),
    Route("filter_check", "GET", "/api/filter/check/{key...}", filters.check, READS),
    Route("filter_stats", "GET", "/api/filter/stats", filters.stats),
    Route("cluster_status", "GET", "/api/cluster/status", reports.cluster_status),
    Route("cluster_members", "GET", "/api/cluster/members", reports.cluster_members),
    Route("node_metrics", "GET", "/api/node/metrics", reports.node_metrics),
    Route("config", "GET", "/api/config", reports.config),
    Route("drain", "POST", "/dist/drain", roster.drain, WRITES),
    Route("remove", "POST", "/dist/remove/{node}", roster.remove, WRITES),
    Route("recover", "POST", "/dist/recover", roster.recover, WRITES),
    Route("health", "GET", "/health", reports.health),
    Route("healthz", "GET", "/healthz", reports.alive),
    Route("metrics", "GET", "/metrics", scrape),
)
