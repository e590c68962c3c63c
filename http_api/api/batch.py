"""Reads and writes of many keys. Each item succeeds or fails by itself, in the order given."""

from dataclasses import dataclass
from typing import Any

import msgspec
from msgspec import Raw

from http_api import operations
from http_api.api import items
from http_api.api.limits import MAX_BATCH_ITEMS, MAX_VALUE_BYTES
from http_api.errors import bad_request, error_fields
from http_api.json_body import decode, decode_body, is_array, is_longer, is_string
from http_api.messages import Document, Request, Response, reply
from node.core import Node
from node.errors import Refusal
from node.pending import settle

BYTES_PER_TURN = 256 * 1024


class _Reads(msgspec.Struct):
    keys: Raw


class _Writes(msgspec.Struct):
    items: Raw


class _Named(msgspec.Struct):
    key: str


@dataclass
class _Pace:
    """Lets other clients in between large items."""

    node: Node
    handled_bytes: int = 0

    async def after(self, size: int) -> None:
        self.handled_bytes += size
        if self.handled_bytes >= BYTES_PER_TURN:
            self.handled_bytes = 0
            await self.node.next_turn()


async def get(request: Request) -> Response:
    elements = _elements("keys", decode_body(request.body, _Reads).keys)
    if not all(map(is_string, elements)):
        raise bad_request("INVALID_REQUEST", "`keys` must hold only strings")
    keys = [decode(element, str) for element in elements]
    pace = _Pace(request.runtime.node)
    outcomes = []
    for key in keys:
        outcomes.append(outcome := _start_read(request, key))
        if isinstance(outcome, tuple):
            await pace.after(len(outcome[1] or b""))
    results, total_found = [], 0
    for key, outcome in zip(keys, outcomes, strict=True):
        result = await _read_result(key, outcome)
        total_found += result["found"]
        results.append(Raw(msgspec.json.encode(result)))
        await pace.after(len(results[-1]))
    document = {"results": results, "total_requested": len(keys), "total_found": total_found}
    return reply(request, document)


async def put(request: Request) -> Response:
    pace = _Pace(request.runtime.node)
    started = []
    for element in _elements("items", decode_body(request.body, _Writes).items):
        started.append(_start_write(request, element))
        await pace.after(len(element))
    results = [await _write_result(request, key, outcome) for key, outcome in started]
    document = {
        "results": results,
        "total_processed": len(results),
        "total_successful": sum(result["success"] for result in results),
    }
    return reply(request, document)


def _elements(name: str, array: Raw) -> list[Raw]:
    if not is_array(array):
        raise bad_request("INVALID_REQUEST", f"`{name}` must be an array")
    if is_longer(array, MAX_BATCH_ITEMS):
        raise bad_request("BATCH_TOO_LARGE", f"A batch may have at most {MAX_BATCH_ITEMS} {name}")
    return decode(array, list[Raw])


def _start_read(request: Request, name: str) -> Any:
    try:
        key = items.checked_key(name.encode())
    except Refusal as refusal:
        return refusal
    store = items.store_of(request)
    return request.runtime.node.submit(operations.read, store, key, (key, MAX_VALUE_BYTES))


async def _read_result(key: str, outcome: Any) -> Document:
    try:
        found = await settle(outcome)
        if found is None:
            raise items.key_not_found()
        value, lifetime = items.found_fields(found)
    except Refusal as refusal:
        return {"key": key, "found": False, **error_fields(refusal)}
    return {"key": key, **value, "found": True, **lifetime}


def _start_write(request: Request, element: Raw) -> tuple[str, Any]:
    key = ""
    try:
        key = decode(element, _Named).key
        write = items.checked_write(
            items.store_of(request), key.encode(), decode(element, items.Submission)
        )
    except Refusal as refusal:
        return key, refusal
    store = items.store_of(request)
    return key, request.runtime.node.submit(operations.write, store, write.key, tuple(write))


async def _write_result(request: Request, key: str, outcome: Any) -> Document:
    try:
        await settle(outcome)
    except Refusal as refusal:
        return {"key": key, "success": False, "replicated": False, **error_fields(refusal)}
    return {"key": key, "success": True, "replicated": items.is_replicated(request, key.encode())}
