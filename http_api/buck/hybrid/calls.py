"""What each call of the Thrift protocol does."""

from collections.abc import AsyncIterable, Awaitable, Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import trio

from http_api.buck import block, limits, records, threads
from http_api.buck.cache import Artifact, Cache, Offer
from http_api.buck.hybrid.schema import idl
from http_api.errors import HttpError, bad_request
from node.blobs.files import OpenBlob
from node.errors import Refusal
from node.identity.model import READ, WRITE

FETCHES_AT_ONCE = 8


@dataclass(slots=True)
class Context:
    cache: Cache
    payloads: list[Any]  # What the request says of its payloads,
    data: AsyncIterable[bytes]  # and their bytes.
    reply_bytes: int  # Roughly, for the metadata section.
    files: list[OpenBlob] = field(default_factory=list)  # The reply's payloads.

    @property
    def is_full(self) -> bool:
        most_bytes = limits.MAX_METADATA_TOTAL_BYTES
        return len(self.files) >= limits.MAX_HITS or self.reply_bytes >= most_bytes


class Call(NamedTuple):
    field: str  # With `Request` or `Response` after it, the field that holds its struct.
    scope: str
    run: Callable[[Context, Any], Awaitable[Any]]


def invalid(message: str) -> HttpError:
    return bad_request("INVALID_REQUEST", message)


async def _store(context: Context, request: Any) -> Any:
    sizes = [payload.sizeBytes for payload in context.payloads]
    if request.metadata is None or len(sizes) != 1 or sizes[0] is None:
        raise invalid("A store needs metadata, and the size of exactly one payload")
    details = {name: value for name, value in vars(request.metadata).items() if value is not None}
    keys = [key.hashString or "" for key in details.pop("ruleKeys", [])]
    metadata = block.Metadata(keys, details.pop("metadata", {}))
    md5 = details.pop("artifactPayloadMd5", "").lower() or None
    packed = await threads.by_size(context.reply_bytes, block.pack, metadata)
    await context.cache.store(Offer(keys, packed, sizes[0], md5=md5, details=details), context.data)
    return idl.Empty()


async def _fetch(context: Context, request: Any) -> Any:
    artifact = await context.cache.fetch(_key(request.ruleKey))
    if artifact is None:
        return idl.FetchResponse(False)
    context.files.append(artifact.data)
    return idl.FetchResponse(True, await _metadata(context, artifact))


async def _multi_fetch(context: Context, request: Any) -> Any:
    keys = _keys(request)
    results = [idl.FetchResult(idl.Fetched.SKIPPED)] * len(keys)  # Buck asks for these again.
    waiting, hits = enumerate(keys), dict[int, OpenBlob]()

    async def work() -> None:
        for place, key in waiting:
            if context.is_full:
                return
            try:
                artifact = await context.cache.fetch(key)
            except Refusal:
                results[place] = idl.FetchResult(idl.Fetched.ERROR)
                continue
            if artifact is None:
                results[place] = idl.FetchResult(idl.Fetched.MISS)
            else:
                hits[place] = artifact.data
                context.files.append(artifact.data)
                metadata = await _metadata(context, artifact)
                results[place] = idl.FetchResult(idl.Fetched.HIT, metadata)

    async with trio.open_nursery() as nursery:
        for _ in keys[:FETCHES_AT_ONCE]:
            nursery.start_soon(work)
    context.files = [hits[place] for place in sorted(hits)]
    return idl.MultiFetchResponse(results)


async def _contains(context: Context, request: Any) -> Any:
    keys = [records.artifact_key(key) for key in _keys(request)]
    known = {True: idl.Presence.CONTAINS, False: idl.Presence.DOES_NOT_CONTAIN}
    unknown = idl.Presence.UNKNOWN_DUE_TO_TRANSIENT_ERRORS
    found = await context.cache.run_on_each(records.contains, keys)
    return idl.MultiContainsResponse([idl.ContainsResult(known.get(f, unknown)) for f in found])


async def _delete(context: Context, request: Any) -> Any:
    keys = [records.artifact_key(key) for key in _keys(request)]
    for result in await context.cache.run_on_each(records.delete, keys):
        if isinstance(result, Refusal):
            raise result
    return idl.Empty()


async def _fetch_manifest(context: Context, request: Any) -> Any:
    key = _manifest_key(request.manifestKey)
    values = await context.cache.run(records.fetch_manifest, key, key)
    context.reply_bytes += sum(map(len, values)) + len(values)
    return idl.OneManifest(idl.Manifest(request.manifestKey, values))


async def _write_manifest(context: Context, request: Any, appends: bool) -> Any:
    manifest = request.manifest or idl.Manifest()
    key = _manifest_key(manifest.key)
    await context.cache.run(records.write_manifest, key, (key, manifest.values or [], appends))
    return idl.Empty()


async def _delete_manifest(context: Context, request: Any) -> Any:
    key = _manifest_key(request.manifestKey)
    await context.cache.run(records.delete, key, key)
    return idl.Empty()


async def _metadata(context: Context, artifact: Artifact) -> Any:
    note = artifact.note
    context.reply_bytes += note.size
    keys, pairs = await threads.by_size(len(note.block), block.unpack, note.block)
    rule_keys = [idl.RuleKey(key) for key in keys]
    return idl.ArtifactMetadata(rule_keys, pairs, artifactPayloadMd5=note.md5, **note.details)


def _key(rule_key: Any) -> bytes:
    key: bytes = (rule_key.hashString or "").encode() if rule_key else b""
    limits.check_key(key)
    return key


def _keys(request: Any) -> list[bytes]:
    rule_keys = request.ruleKeys or []
    limits.check_count("keys", len(rule_keys), limits.MAX_ASKED_KEYS)
    return [_key(rule_key) for rule_key in rule_keys]


def _manifest_key(name: str | None) -> bytes:
    return records.manifest_key((name or "").encode())


CALLS = {
    idl.Call.FETCH: Call("fetch", READ, _fetch),
    idl.Call.STORE: Call("store", WRITE, _store),
    idl.Call.MULTI_FETCH: Call("multiFetch", READ, _multi_fetch),
    idl.Call.DELETE_REQUEST: Call("delete", WRITE, _delete),
    idl.Call.CONTAINS: Call("multiContains", READ, _contains),
    idl.Call.MANIFEST_APPEND: Call("manifestAppend", WRITE, partial(_write_manifest, appends=True)),
    idl.Call.MANIFEST_FETCH: Call("manifestFetch", READ, _fetch_manifest),
    idl.Call.MANIFEST_DELETE: Call("manifestDelete", WRITE, _delete_manifest),
    idl.Call.MANIFEST_SET: Call("manifestSet", WRITE, partial(_write_manifest, appends=False)),
}
