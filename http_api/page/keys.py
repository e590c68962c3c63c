"""Listing and searching a store's keys, a page at a time."""

from http_api.errors import HttpError, bad_request
from http_api.messages import Document, Request, Response, json_response
from http_api.page.text import shortened
from http_api.page.values import chosen_store, exists
from http_api.v1.query import parameter, whole_number
from node import keyspace
from node.core import Node
from node.pattern import MAX_PATTERN_BYTES
from node.pending import settle
from node.store.store import Store

PAGE_KEYS = 100
MAX_LOOKED_AT = 100_000  # By one request.
MAX_SEARCHES = 8
MAX_SEARCH_BYTES = MAX_PATTERN_BYTES // 4
MAX_LABEL_BYTES = 200
MAX_KEY_BYTES = 4096  # A longer one would not fit in the request that opens it.
_MAX_CURSOR = 2**53


class KeyBrowser:
    def __init__(self) -> None:
        self._searches = 0

    async def search(self, request: Request) -> Response:
        node, store, text = request.runtime.node, chosen_store(request), parameter(request, "q")
        cursor = whole_number(request, "cursor", 0, 0, _MAX_CURSOR)
        if len(text) > MAX_SEARCH_BYTES:
            raise bad_request("INVALID_REQUEST", f"A search has at most {MAX_SEARCH_BYTES} bytes")
        if self._searches >= MAX_SEARCHES:
            message = f"{MAX_SEARCHES} searches are under way already; try again"
            raise HttpError(503, "BUSY", message, (("Retry-After", "1"),))
        self._searches += 1
        try:
            # A key's whole name finds it at once, however large the store.
            is_key = text and not cursor and await settle(node.submit(exists, store, text, text))
            cursor, found = await _next_page(node, store, cursor, _pattern(text))
        finally:
            self._searches -= 1
        keys = dict.fromkeys([text, *found] if is_key else found)
        return json_response({"keys": [_listed(key) for key in keys], "cursor": cursor})


def _pattern(text: bytes) -> bytes | None:
    """Text with no wildcard may be anywhere in a key."""
    if any(wildcard in text for wildcard in b"*?["):
        return text
    return b"*%b*" % text.replace(b"\\", b"\\\\") if text else None


async def _next_page(
    node: Node, store: Store, cursor: int, pattern: bytes | None
) -> tuple[int, list[bytes]]:
    """Takes ever longer strides, as few keys may match."""
    found: list[bytes] = []
    looked_at = 0
    while len(found) < PAGE_KEYS and looked_at < MAX_LOOKED_AT:
        stride = min(max(looked_at, PAGE_KEYS), keyspace.MAX_PAGE_KEYS)
        cursor, keys = await keyspace.scan(node, store, cursor, stride, pattern)
        found += keys
        looked_at += stride
        if not cursor:
            break
        await node.next_turn()
    return cursor, sorted(found)


def _listed(key: bytes) -> Document:
    fits = len(key) <= MAX_KEY_BYTES
    return {"label": shortened(key, MAX_LABEL_BYTES), "hex": key.hex() if fits else None}
