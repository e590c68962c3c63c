"""verdant's four calls."""

import msgspec

from http_api.json_body import decode_body
from http_api.messages import Document, Request, Response, json_response
from http_api.verdant import wire
from http_api.verdant.indexes import EVERY_SPACE
from http_api.verdant.invalidation import Walk
from http_api.verdant.private import PrivateSpaces, Receipt, Write
from http_api.verdant.records import (
    SHARED,
    Record,
    Role,
    name_for,
    record_of,
    result_of,
    space_for,
    space_in,
)
from http_api.verdant.shared import Promotion, SharedSpace
from http_api.verdant.usage import holdings
from node.blobs.reference import blob_of
from node.errors import Refusal
from node.operation import operation
from node.pending import settle
from node.runtime import Runtime
from node.store.store import Store

MAX_INLINE_BYTES = 64 * 1024  # A larger hit is kept on disk.
_NOT_STORED = frozenset({wire.REJECTED, "OOM", "TOOLARGE", "NOSPACE"})


class Handlers:
    def __init__(self, runtime: Runtime, store: Store) -> None:
        self._runtime, self._node, self._store = runtime, runtime.node, store
        self._private = PrivateSpaces(runtime.node, store)
        self.shared = SharedSpace(runtime.node, store)
        self._settings = runtime.settings.verdant

    async def lookup(self, request: Request) -> Response:
        asked = decode_body(request.body, wire.LookupRequest)
        key = asked.checked_key()
        names = [name_for(key, space_for(request.identity.id))]
        if asked.allow_shared:
            names.append(name_for(key, SHARED))
        outcome = self._node.submit(_look_up, self._store, names[0], names, in_turn=False)
        name, entry = await settle(outcome)
        record = result_of(entry)
        if record is None:
            return json_response({"kind": "miss" if entry is None else "invalidated"})
        head = b'{"kind":"hit","from_shared":false,'
        if space_in(name) == SHARED:
            head = b'{"kind":"hit","from_shared":true,"provenance":%b,' % record.provenance
            if self._settings.shared_cap is not None:
                await self.shared.note_use(key)
        if (blob := blob_of(entry)) is None:
            return Response(200, head + record.fields, "application/json")
        file = await self._runtime.offload(self._runtime.blobs.open, blob, self._store, name)
        if file is None:
            return json_response({"kind": "miss"})
        return Response(200, head, "application/json", files=[file])

    async def persist(self, request: Request) -> Response:
        user = request.identity.id
        quota = self._settings.quota_of(user)
        try:
            submission = await wire.read_submission(self._node, request.body)
            used, version = await self._write(submission, space_for(user), quota)
        except Refusal as refusal:
            if refusal.code not in _NOT_STORED:
                raise
            return json_response({"kind": "rejected", "reason": refusal.message})
        document: Document = {"kind": "quota_exceeded", "bytes_used": used}
        if version is not None:
            promoted = await self._promote(submission, user, version)
            document = {"kind": "stored", "promoted_to_shared": promoted, "bytes_used_after": used}
        return json_response(document | {"bytes_quota": quota})

    async def invalidate_upstream(self, request: Request) -> Response:
        key = decode_body(request.body, wire.KeyRequest).checked_key()
        walk = Walk(self._node, self._store, key, round(self._settings.invalidated_ttl * 1000))
        return json_response({"dropped_count": await walk.run()})

    async def stats(self, request: Request) -> Response:
        user = request.identity.id
        spaces = [space_for(user), SHARED, EVERY_SPACE]
        own, shared, everything = await holdings(self._node, self._store, spaces)
        document = {
            "user_id": user,
            "user_bytes_used": own.size,
            "user_bytes_quota": self._settings.quota_of(user),
            "user_entry_count": own.entries,
            "shared_entry_count": shared.entries,
            "global_bytes_used": everything.size,
            "shared_bytes_used": shared.size,
            "shared_evictions_total": self.shared.evicted_anywhere,
        }
        if self._settings.shared_cap is not None:
            document["shared_bytes_cap"] = self._settings.shared_cap
        return json_response(document)

    async def _write(self, submission: wire.Submission, space: bytes, quota: int | None) -> Receipt:
        is_inline = sum(map(len, submission.fields)) <= MAX_INLINE_BYTES
        fields = b"".join(submission.fields) if is_inline else b""
        record = Record(Role.RESULT, submission.size, submission.upstreams, fields=fields)
        write = Write(submission.key, space, submission.size, quota, record.pack())
        if is_inline:
            return await self._private.write(write)
        if quota is not None:  # Or a user with no room could still push others' files off the disk.
            used, after = await self._private.weigh(write)
            if after is None:
                return Receipt(used, None)
        receipt: Receipt = await self._runtime.offload(self._write_blob, write, submission.fields)
        return receipt

    async def _write_blob(self, write: Write, pieces: list[bytes]) -> Receipt:
        blobs = self._runtime.blobs
        async with blobs.upload() as upload:
            for piece in pieces:
                await upload.write(piece)
            blob = await upload.finish()
            await blobs.spread(blob, self._store, [name_for(write.key, write.space)])
            return await self._runtime.perform(self._private.write(write._replace(blob=blob)))

    async def _promote(self, submission: wire.Submission, user: str, version: int) -> bool:
        kinds = self._settings.deterministic_kinds
        if not submission.offers_to_share or submission.tool_kind not in kinds:
            return False
        provenance = {
            "author_user_id": user,
            "author_tool_kind": submission.tool_kind,
            "persisted_at_unix": self._node.clock.now_ms // 1000,
        }
        promotion = Promotion(
            name_for(submission.key, space_for(user)),
            version,
            submission.size,
            msgspec.json.encode(provenance),
            self._settings.shared_cap,
        )
        try:
            return await self.shared.promote(promotion)
        except Refusal:
            return False  # The user's own entry is stored, and the reply must say so.


@operation("verdant.look_up", writes=False)
def _look_up(store: Store, names: list[bytes]) -> tuple[bytes, bytes | None]:
    """The first of these names that has a result, or else one that was invalidated."""
    best: tuple[bytes, bytes | None] = names[0], None
    for name in names:
        if record := record_of(entry := store.find(name)):
            best = name, entry
            if record.role == Role.RESULT:
                break
    store.read(best[0])  # One lookup counts as one hit or miss, and as a use.
    return best
