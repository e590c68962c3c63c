"""The artifacts behind both protocols."""

import hashlib
from collections.abc import AsyncIterable, Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from http_api.buck import limits, records
from http_api.buck.block import RunningChecksum
from http_api.buck.records import Note
from http_api.budget import Budget, Claim
from http_api.errors import bad_request
from node.blobs.files import OpenBlob
from node.blobs.reference import Blob
from node.errors import Refusal
from node.operation import Operation
from node.pending import gather, settle
from node.runtime import Runtime

KEYS_A_BATCH = 250


class Artifact(NamedTuple):
    note: Note
    data: OpenBlob


@dataclass(slots=True)
class Offer:
    """What a client says of an artifact before its data. What it leaves out is not checked."""

    keys: list[str]
    block: bytes
    size: int | None
    checksum: int | None = None
    md5: str | None = None
    details: dict[str, Any] = field(default_factory=dict)


class Cache:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._node = runtime, runtime.node
        self._store = runtime.node.catalogue.internal("_buck")
        self.max_artifact_bytes = min(
            runtime.settings.buck.max_artifact_size, runtime.settings.blobs.max_size
        )
        self.hits = self.misses = self.stores = self.failures = 0
        self._metadata_budget = Budget()

    @contextmanager
    def room_for_metadata(self, size: int) -> Iterator[None]:
        """Data goes to disk as it comes, but a request's metadata stays in memory."""
        claim = Claim(self._metadata_budget)
        claim.take(size)
        try:
            yield
        finally:
            claim.release()

    async def store(self, offer: Offer, data: AsyncIterable[bytes]) -> None:
        """From trio. No key is written until all the data has come and passed its checks."""
        keys = self._checked_keys(offer)
        checksum, md5 = RunningChecksum(offer.block), hashlib.md5(usedforsecurity=False)
        blobs, size = self._runtime.blobs, 0
        async with blobs.upload(checksum.update, md5.update) as upload:
            async for piece in data:
                size += len(piece)
                if offer.size is not None and size > offer.size:
                    break
                limits.check_size("The artifact", size, self.max_artifact_bytes)
                await upload.write(piece)
            if offer.size not in (None, size):
                raise bad_request("INVALID_REQUEST", "The data is not of the stated length")
            blob = await upload.finish()
            if offer.checksum not in (None, checksum.value):
                raise bad_request("BAD_CHECKSUM", "The CRC-32 does not match the artifact")
            if offer.md5 not in (None, md5.hexdigest()):
                raise bad_request("BAD_CHECKSUM", "The MD5 does not match the artifact")
            note = Note(offer.block, checksum.value, md5.hexdigest(), offer.details)
            await blobs.spread(blob, self._store, keys)
            await self._runtime.perform(self._name(keys, blob, records.packed(note)))
        self.stores += 1

    async def fetch(self, key: bytes) -> Artifact | None:
        """From trio. The caller closes the data."""
        key = records.artifact_key(key)
        found = await self.run(records.fetch_artifact, key, key)
        return await self._opened(key, found, self._runtime.blobs.open)

    async def fetch_in_batch(self, key: bytes) -> Artifact | None:
        """`fetch`, from the batch loop."""
        key, runtime = records.artifact_key(key), self._runtime
        found = await self._submit(records.fetch_artifact, key, key)
        return await self._opened(key, found, lambda *at: runtime.offload(runtime.blobs.open, *at))

    async def run(self, operation: Operation, key: bytes, argument: Any) -> Any:
        """From trio."""
        return await self._runtime.perform(self._submit(operation, key, argument))

    async def run_on_each(self, operation: Operation, keys: Sequence[bytes]) -> list[Any]:
        """From trio. A key that fails has a `Refusal` for its result."""
        results: list[Any] = []
        for start in range(0, len(keys), KEYS_A_BATCH):
            some = keys[start : start + KEYS_A_BATCH]
            results += await self._runtime.perform(self._submit_each(operation, some))
        return results

    def _checked_keys(self, offer: Offer) -> list[bytes]:
        keys = [records.artifact_key(key.encode()) for key in dict.fromkeys(offer.keys)]
        if not keys:
            raise bad_request("INVALID_KEY", "An artifact needs at least one key")
        size = records.metadata_size(offer.block, offer.details)
        limits.check_size("The metadata", size, limits.MAX_METADATA_BYTES)
        limits.check_size(
            "The metadata, counted once for each key,",
            size * len(keys),
            limits.MAX_METADATA_TOTAL_BYTES,
        )
        limits.check_size("The artifact", offer.size or 0, self.max_artifact_bytes)
        return keys

    async def _opened(
        self, key: bytes, found: Any, open_blob: Callable[..., Awaitable[OpenBlob | None]]
    ) -> Artifact | None:
        if found is not None:
            note = Note(*records.unpacked(found[1]))
            if (data := await open_blob(Blob(*found[0]), self._store, key)) is not None:
                self.hits += 1
                return Artifact(note, data)
        self.misses += 1
        return None

    async def _name(self, keys: list[bytes], blob: Blob, note: bytes) -> None:
        await gather(
            self._node.submit(records.store_artifact, self._store, key, (key, tuple(blob), note))
            for key in keys
        )

    async def _submit(self, operation: Operation, key: bytes, argument: Any) -> Any:
        return await settle(self._node.submit(operation, self._store, key, argument))

    async def _submit_each(self, operation: Operation, keys: Sequence[bytes]) -> list[Any]:
        results = []
        for outcome in [self._node.submit(operation, self._store, key, key) for key in keys]:
            try:
                results.append(await settle(outcome))
            except Refusal as refusal:
                results.append(refusal)
        return results
