"""What the internal store holds, and the operations on it."""

from typing import Any, NamedTuple

from http_api.buck import limits
from node import codec
from node.blobs.reference import Blob, blob_of, note_of, put_blob
from node.errors import Refusal
from node.operation import operation
from node.store.store import Store

FORMAT = 1


class Note(NamedTuple):
    """Kept beside an artifact's data: all that either protocol says about it."""

    block: bytes
    checksum: int
    md5: str
    details: dict[str, Any]  # The fields of Thrift's ArtifactMetadata that a block has no room for.

    @property
    def size(self) -> int:
        return metadata_size(self.block, self.details)


def metadata_size(block: bytes, details: dict[str, Any]) -> int:
    return len(block) + sum(len(str(value).encode()) for value in details.values())


def artifact_key(key: bytes) -> bytes:
    limits.check_key(key)
    return b"artifact:" + key


def manifest_key(key: bytes) -> bytes:
    limits.check_key(key)
    return b"manifest:" + key


def packed(fields: Note | list[bytes]) -> bytes:
    return codec.encode([FORMAT, *fields])


def unpacked(record: bytes) -> list[Any]:
    version, *fields = codec.decode(record)
    if version != FORMAT:
        raise Refusal("UNAVAILABLE", f"this node cannot read a record of format {version}")
    return list(fields)


@operation("buck.store", writes=True)
def store_artifact(store: Store, request: tuple[bytes, tuple[bytes, int], bytes]) -> None:
    key, blob, note = request
    put_blob(store, key, Blob(*blob), note)


@operation("buck.fetch", writes=False)
def fetch_artifact(store: Store, key: bytes) -> tuple[tuple[bytes, int], bytes] | None:
    entry = store.read(key)
    if entry is None or (blob := blob_of(entry)) is None:
        return None
    return (blob.digest, blob.size), note_of(entry)


@operation("buck.contains", writes=False)
def contains(store: Store, key: bytes) -> bool:
    return store.find(key) is not None


@operation("buck.delete", writes=True)
def delete(store: Store, key: bytes) -> bool:
    return store.delete(key)


@operation("buck.fetch_manifest", writes=False)
def fetch_manifest(store: Store, key: bytes) -> list[bytes]:
    entry = store.read(key)
    return [] if entry is None else unpacked(note_of(entry))


@operation("buck.write_manifest", writes=True)
def write_manifest(store: Store, request: tuple[bytes, list[bytes], bool]) -> None:
    key, values, appends = request
    if appends and (entry := store.find(key)) is not None:
        values = unpacked(note_of(entry)) + values
    limits.check_count("values in a manifest", len(values), limits.MAX_MANIFEST_VALUES)
    limits.check_size("The manifest", sum(map(len, values)), limits.MAX_MANIFEST_BYTES)
    store.put(key, packed(values), 0)
