"""The routes of `/v1`."""

from functools import partial

from http_api.routing import Access, Route
from http_api.v1 import batch, browser, cache, identity, openapi
from http_api.v1.errors import error_reply
from http_api.v1.limits import MAX_BATCH_BODY_BYTES, MAX_VALUE_BYTES
from node.identity.model import PUBLIC, READ, WRITE

KEY = "/v1/cache/{key...}"

_report = partial(Route, scope=READ, on_error=error_reply)
_read = partial(_report, access=Access.READS)
_write = partial(Route, access=Access.WRITES, scope=WRITE, on_error=error_reply)
_batch_read = partial(_read, max_body_bytes=MAX_BATCH_BODY_BYTES)
_batch_write = partial(_write, max_body_bytes=MAX_BATCH_BODY_BYTES)

ROUTES = (
    _report("v1_keys", "GET", "/v1/cache/keys", browser.list_keys),
    _read("v1_get", "GET", KEY, cache.get, fast=True),
    _read("v1_head", "HEAD", KEY, cache.head, fast=True),
    _write("v1_put", "PUT", KEY, cache.put, max_body_bytes=MAX_VALUE_BYTES, fast=True),
    _write("v1_delete", "DELETE", KEY, cache.delete, fast=True),
    _batch_read("v1_batch_get", "POST", "/v1/cache/batch/get", batch.get),
    _batch_write("v1_batch_put", "POST", "/v1/cache/batch/put", batch.put),
    _batch_write("v1_batch_delete", "POST", "/v1/cache/batch/delete", batch.delete),
    _report("v1_owners", "GET", "/v1/owners/{key...}", cache.owners),
    _report("v1_me", "GET", "/v1/me", identity.me),
    _report("v1_can", "GET", "/v1/me/can", identity.can),
    _report("v1_openapi", "GET", "/v1/openapi.yaml", openapi.document, scope=PUBLIC),
)
