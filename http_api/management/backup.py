"""The routes behind `murmur backup`, `restore` and `import`, in `node.backup.wire`'s shapes."""

import time
from contextlib import ExitStack
from typing import Any, TypeVar

import msgspec
import trio

from http_api.errors import bad_request
from http_api.management.backup_checks import check_record
from http_api.messages import Request, Response
from http_api.v1.query import parameter, whole_number
from node import keyspace
from node.backup import loading, reading, stores, wire
from node.backup.wire import Outcome, Record, Rejection
from node.blobs.reference import Blob
from node.blobs.service import EXPECTED_S
from node.errors import Refusal
from node.runtime import Runtime
from node.store.store import Store

Shape = TypeVar("Shape")

CHECKING_SLICE_S = 0.002


async def contents(request: Request) -> Response:
    counts_keys = parameter(request, "count") != b"no"
    return _reply(await stores.contents(request.runtime.node, counts_keys))


async def keys(request: Request) -> Response:
    cursor = whole_number(request, "cursor", 0, 0, 2**53)
    page = await keyspace.scan(request.runtime.node, _store(request), cursor, wire.PAGE_KEYS)
    return _reply(wire.KeyPage(*page))


async def read(request: Request) -> Response:
    wanted: list[bytes] = _decoded(request.body, wire.Keys)
    return _reply(await reading.read(request.runtime.node, _store(request), wanted))


async def read_part(request: Request) -> Response:
    asked = _decoded(request.body, wire.PartRequest)
    return _reply(await reading.read_part(request.runtime.node, _store(request), asked))


async def read_blob(request: Request) -> Response:
    """By key, so that the size comes from an entry: a wrong one would condemn the file."""
    runtime, store = request.runtime, _store(request)
    asked = _decoded(request.body, wire.BlobRequest)
    blob = await runtime.perform(reading.blob_at(runtime.node, store, asked.key))
    is_there = blob is not None and blob.digest == asked.digest
    file = await runtime.blobs.open(blob, store, asked.key) if blob and is_there else None
    if file is None:
        raise Refusal("NOTFOUND", "that key has no such blob in reach")
    return Response(200, b"", "application/octet-stream", files=[file])


async def ensure_store(request: Request) -> Response:
    options = _decoded(request.body, wire.StoreOptions)
    return _reply(await stores.ensure(request.runtime.node, _name(request), options))


async def take_blob(request: Request) -> Response:
    """It is kept for a while, for the records that name it."""
    assert request.incoming is not None
    runtime = request.runtime
    async with runtime.blobs.upload() as upload:
        async for piece in request.incoming:
            await upload.write(piece)
        blob = await upload.finish()
        runtime.node.holdings.expected_until_s[blob.digest] = time.monotonic() + EXPECTED_S
    return _reply(tuple(blob))


async def load(request: Request) -> Response:
    runtime, store = request.runtime, _store(request)
    asked = _decoded(request.body, wire.Load)
    if asked.abandoned is not None:
        await runtime.perform(loading.abandon(runtime.node, store, asked.abandoned))
    verdicts: list[Record | Rejection] = []
    rest_at_s = time.monotonic() + CHECKING_SLICE_S
    with ExitStack() as pins:
        for raw in asked.records:
            verdicts.append(await _verdict(runtime, store, raw, bool(asked.follows), pins))
            if time.monotonic() > rest_at_s:
                await trio.sleep(0)
                rest_at_s = time.monotonic() + CHECKING_SLICE_S
        records = [verdict for verdict in verdicts if isinstance(verdict, Record)]
        results = iter(
            await runtime.perform(loading.load(runtime.node, store, records, asked.follows))
        )
    outcomes: list[Outcome] = [next(results) if isinstance(v, Record) else v for v in verdicts]
    return _reply(outcomes)


async def _verdict(
    runtime: Runtime, store: Store, raw: msgspec.Raw, is_later_part: bool, pins: ExitStack
) -> Record | Rejection:
    try:
        record = _decoded(raw, Record)
        check_record(record, store, runtime.settings.limits.max_value_size, is_later_part)
    except Refusal as refusal:
        return Rejection(refusal.code, refusal.message)
    if record.blob is None:
        return record
    if 0 < record.deadline_ms < runtime.node.clock.now_ms:
        return Rejection(wire.EXPIRED, "its deadline has passed")
    blob, holdings = Blob(*record.blob), runtime.node.holdings
    holdings.pins[blob.digest] += 1
    pins.callback(holdings.unpin, blob.digest)
    file = await runtime.blobs.files.open(blob) if blob.digest in holdings.on_disk else None
    if file is None:
        return Rejection(wire.NO_BLOB, "the node has no blob of that hash and size")
    file.close()
    await runtime.blobs.spread(blob, store, [record.key])
    return record


def _name(request: Request) -> str:
    return request.params["store"].decode(errors="replace")


def _store(request: Request) -> Store:
    return stores.find(request.runtime.node, _name(request))


def _decoded(body: bytes | msgspec.Raw, shape: type[Shape]) -> Shape:
    try:
        return msgspec.msgpack.decode(body, type=shape)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise bad_request("INVALID_REQUEST", f"it is malformed: {error}") from None


def _reply(content: Any) -> Response:
    headers = [("Cache-Control", "no-store")]
    return Response(200, msgspec.msgpack.encode(content), wire.CONTENT_TYPE, headers)
