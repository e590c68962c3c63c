"""One key: its type, the start of its value, its TTL and its owners."""

import codecs
import re
from collections.abc import Iterable
from itertools import islice
from typing import Any

from http_api.errors import HttpError, bad_request
from http_api.messages import Document, Request, Response, json_response
from http_api.page.text import hex_dump, printable, shortened
from http_api.v1.query import parameter
from node.operation import operation
from node.pending import settle
from node.store.collections import Collection, Hash, Keyed, List, SortedSet
from node.store.entry import HEADER_SIZE, TYPE_NAMES, Kind, deadline_of, kind_of
from node.store.store import Store

MAX_TEXT_BYTES = 16 * 1024
MAX_BINARY_BYTES = 1024
MAX_MEMBERS = 100
MAX_MEMBER_BYTES = 256

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")


def chosen_store(request: Request) -> Store:
    name = parameter(request, "store").decode(errors="replace")
    return request.runtime.node.catalogue.find(name or "default")


async def show_key(request: Request) -> Response:
    node, store = request.runtime.node, chosen_store(request)
    try:
        key = bytes.fromhex(parameter(request, "hex").decode())
    except ValueError:
        raise bad_request("INVALID_KEY", "Give the key in hexadecimal") from None
    found = await settle(node.submit(glimpse, store, key, key))
    if found is None:
        raise HttpError(404, "NOT_FOUND", "The key is gone: deleted, expired or evicted")
    kind, ttl_ms, length, start = found
    document = {
        "key": printable(key),
        "type": "json" if kind == Kind.JSON else TYPE_NAMES[Kind(kind)],
        "length": length,
        "ttl_ms": ttl_ms,
        "partition": store.partition_of(key),
        "primary": node.leader_of(store, key),
        "owners": node.owners_of(store, key),
    }
    if isinstance(start, bytes):
        return json_response(document | _string(start, length))
    rows = [[shortened(cell, MAX_MEMBER_BYTES) for cell in row] for row in start]
    return json_response(document | {"rows": rows, "shown": len(rows)})


@operation("page.exists", writes=False)
def exists(store: Store, key: bytes) -> bool:
    return store.find(key) is not None


@operation("page.glimpse", writes=False)
def glimpse(store: Store, key: bytes) -> list[Any] | None:
    """Kind, TTL, length and the start of the value. Looking is not a hit, nor a use."""
    entry = store.find(key)
    if entry is None:
        return None
    deadline_ms = deadline_of(entry)
    about = [int(kind_of(entry)), deadline_ms - store.clock.now_ms if deadline_ms else None]
    collection = store.shard_of(key).collections.get(key)
    if collection is None:
        return [*about, len(entry) - HEADER_SIZE, entry[HEADER_SIZE : HEADER_SIZE + MAX_TEXT_BYTES]]
    rows = islice(_rows(collection), MAX_MEMBERS)
    # One byte too many shows that there was more.
    return [*about, len(collection), [[c[: MAX_MEMBER_BYTES + 1] for c in row] for row in rows]]


def _rows(collection: Collection) -> Iterable[tuple[bytes, ...]]:
    if isinstance(collection, List):
        return ((b"%d" % index, element) for index, element in enumerate(collection.elements))
    if isinstance(collection, SortedSet):
        ranked = (collection.between(rank, rank + 1)[0] for rank in range(len(collection)))
        return ((member, repr(score).removesuffix(".0").encode()) for score, member in ranked)
    if isinstance(collection, Hash):
        return collection.members.items()
    assert isinstance(collection, Keyed)
    return ((member,) for member in collection.members)


def _string(start: bytes, length: int) -> Document:
    try:  # The cut may fall within a character.
        text = codecs.getincrementaldecoder("utf-8")().decode(start, final=len(start) == length)
    except UnicodeDecodeError:
        text = None
    if text is None or _CONTROL.search(text):
        start = start[:MAX_BINARY_BYTES]
        return {"text": hex_dump(start), "is_binary": True, "shown": len(start)}
    return {"text": text, "is_binary": False, "shown": len(start)}
