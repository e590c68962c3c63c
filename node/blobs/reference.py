"""An entry that names a blob: its hash, its size, then a note that the door keeps with it."""

import struct
from typing import NamedTuple

from node.store.entry import EXPIRES, FLAGS, HEADER_SIZE, Kind
from node.store.store import Store

_REFERENCE = struct.Struct(">32sQ")
_BLOB = int(Kind.BLOB)


class Blob(NamedTuple):
    digest: bytes  # SHA-256
    size: int


def put_blob(store: Store, key: bytes, blob: Blob, note: bytes, deadline_ms: int = 0) -> None:
    store.put(key, _REFERENCE.pack(*blob) + note, deadline_ms, _BLOB)


def blob_of(entry: bytes) -> Blob | None:
    if entry[FLAGS] & ~EXPIRES != _BLOB:
        return None
    return Blob(*_REFERENCE.unpack_from(entry, HEADER_SIZE))


def note_of(entry: bytes) -> bytes:
    """For an entry that names no blob, its whole value."""
    is_blob = entry[FLAGS] & ~EXPIRES == _BLOB
    return entry[HEADER_SIZE + _REFERENCE.size * is_blob :]
