"""Many keys at once. Each item succeeds or fails by itself, in the order given."""

import base64
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import msgspec
from msgspec import Raw

from http_api.errors import bad_request
from http_api.messages import Document, Request, Response, json_response
from http_api.v1 import items, operations
from http_api.v1.batch_body import Item, items_in, keys_in
from http_api.v1.duration import checked_ttl_ms
from http_api.v1.errors import error_fields, invalid
from http_api.v1.limits import MAX_BATCH_REPLY_BYTES
from node.core import Node
from node.errors import Refusal
from node.pending import settle
from node.settings.units import format_size

Element = TypeVar("Element")

ITEMS_PER_TURN = 256
BYTES_PER_TURN = 2**20
SMALL_VALUE_BYTES = (
    64 * 1024
)  # Larger values are fetched one at a time, to bound what is in flight.


async def get(request: Request) -> Response:
    node, keys = request.runtime.node, keys_in(request.body)
    writers = items.writers_of(node)
    results: list[Raw] = []
    total_bytes = 0
    for start in range(0, len(keys), ITEMS_PER_TURN):
        window = keys[start : start + ITEMS_PER_TURN]
        if start:
            await node.next_turn()
        for key, outcome in zip(window, await _start_all(node, _peek, window), strict=True):
            result, size = await _read_result(node, key, outcome, writers)
            total_bytes += size
            if total_bytes > MAX_BATCH_REPLY_BYTES:
                limit = format_size(MAX_BATCH_REPLY_BYTES)
                message = f"these values are over {limit} together; ask for fewer keys"
                raise bad_request("BATCH_TOO_LARGE", message)
            results.append(Raw(msgspec.json.encode(result)))
            if total_bytes % BYTES_PER_TURN < size:
                await node.next_turn()
    return json_response({"results": results, "node": request.node_id})


async def put(request: Request) -> Response:
    node, given = request.runtime.node, items_in(request.body)
    items.check_not_draining(node)
    results = []
    for item, (size, outcome) in zip(given, await _start_all(node, _write, given), strict=True):
        result = await _change_result(node, item.key, "stored", outcome)
        results.append(result | {"bytes": size} if result["stored"] else result)
    return json_response({"results": results, "node": request.node_id})


async def delete(request: Request) -> Response:
    node, keys = request.runtime.node, keys_in(request.body)
    items.check_not_draining(node)
    started = zip(keys, await _start_all(node, _delete, keys), strict=True)
    results = [await _change_result(node, key, "deleted", outcome) for key, (_, outcome) in started]
    return json_response({"results": results, "node": request.node_id})


async def _start_all(
    node: Node, start: Callable[[Node, Element], tuple[int, Any]], elements: Iterable[Element]
) -> list[tuple[int, Any]]:
    """The bytes sent and the outcome for each element. Other clients get their turns meanwhile."""
    started: list[tuple[int, Any]] = []
    count = size = 0
    for element in elements:
        if count >= ITEMS_PER_TURN or size >= BYTES_PER_TURN:
            count = size = 0
            await node.next_turn()
        try:
            started.append(start(node, element))
        except Refusal as refusal:
            started.append((0, refusal))
        count, size = count + 1, size + started[-1][0]
    return started


def _peek(node: Node, name: str) -> tuple[int, Any]:
    key = items.checked_key(name.encode())
    return 0, node.submit(operations.peek, node.database.default, key, (key, SMALL_VALUE_BYTES))


def _write(node: Node, item: Item) -> tuple[int, Any]:
    key = items.checked_key(item.key.encode())
    value = items.checked_value(node, _value_of(item))
    write = key, value, checked_ttl_ms(item.ttl_ms or 0), None
    return len(value), node.submit(operations.write, node.database.default, key, write)


def _delete(node: Node, name: str) -> tuple[int, Any]:
    key = items.checked_key(name.encode())
    return 0, node.submit(operations.delete, node.database.default, key, (key, None))


def _value_of(item: Item) -> bytes:
    if item.value is None:
        raise invalid("missing value")
    if item.value_encoding != "base64":
        return item.value.encode()
    try:
        unwrapped = item.value.replace("\r", "").replace("\n", "")  # As base64(1) wraps its lines.
        return base64.b64decode(unwrapped, validate=True)
    except ValueError:
        raise invalid("invalid value: it is not base64") from None


async def _read_result(
    node: Node, name: str, started: tuple[int, Any], writers: items.Writers
) -> tuple[Document, int]:
    """A key's result, and the size of its value."""
    key = name.encode()
    try:
        entry, size = await settle(started[1]) or (None, 0)
        if size > SMALL_VALUE_BYTES:
            again = key, MAX_BATCH_REPLY_BYTES
            outcome = node.submit(operations.peek, node.database.default, key, again)
            entry, size = await settle(outcome) or (None, 0)
    except Refusal as refusal:
        return {"key": name, "found": False, **error_fields(refusal)}, 0
    if entry is None:
        return {"key": name, "found": False}, 0
    fields = items.value_fields(entry) | items.metadata(node, key, entry, writers)
    return {"key": name, "found": True, **fields}, size


async def _change_result(node: Node, key: str, verdict: str, outcome: Any) -> Document:
    try:
        await settle(outcome)
    except Refusal as refusal:
        return {"key": key, verdict: False, **error_fields(refusal)}
    return {"key": key, verdict: True, "owners": items.owners_of(node, key.encode())}
