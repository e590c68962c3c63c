"""Buck's binary protocol."""

from struct import Struct

from http_api.buck import block, limits, threads
from http_api.buck.block import CHECKSUM, INT, SHORT
from http_api.buck.cache import Cache, Offer
from http_api.errors import bad_request, error_reply
from http_api.messages import Request, Response
from node.errors import Refusal

CONTENT_TYPE = "application/octet-stream"


async def fetch(cache: Cache, request: Request) -> Response:
    artifact = await cache.fetch_in_batch(request.params["key"])
    if artifact is None:
        return Response(404, b"", CONTENT_TYPE)
    note, data = artifact
    return Response(200, block.framed(note.block, note.checksum), CONTENT_TYPE, files=[data])


async def store(cache: Cache, request: Request) -> Response:
    incoming, head_bytes = request.incoming, 0
    assert incoming is not None

    async def take(size: int) -> bytes:
        nonlocal head_bytes
        head_bytes += size
        return await incoming.exactly(size)

    async def number(form: Struct) -> int:
        return int(form.unpack(await take(form.size))[0])

    count, keys = await number(INT), []
    limits.check_count("keys", count, limits.MAX_STORED_KEYS)
    for _ in range(count):
        key = await take(await number(SHORT))
        limits.check_key(key)
        keys.append(block.java_text(key))
    size = await number(INT) - CHECKSUM.size
    limits.check_size("The metadata", size, limits.MAX_METADATA_BYTES)
    with cache.room_for_metadata(size):
        packed, checksum = await take(size), await number(CHECKSUM)
        metadata = await threads.by_size(size, block.unpack, packed)
        # Buck would reject every fetch of such a key, and no checksum covers the outer list.
        if not set(keys) <= set(metadata.keys):
            raise bad_request("INVALID_KEY", "Every key must be among those of the metadata")
        declared = incoming.declared_bytes
        data_bytes = None if declared is None else declared - head_bytes
        await cache.store(Offer(keys, packed, data_bytes, checksum=checksum), incoming)
    return Response(202, b"", CONTENT_TYPE)


def failure(cache: Cache, request: Request, refusal: Refusal) -> Response:
    cache.failures += 1
    return error_reply(request, refusal)
