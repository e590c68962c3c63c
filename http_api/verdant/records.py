"""How entries are named and laid out in the store `_verdant`.

A name is the cache key as a hash tag, so that all that concerns one key shares a partition, and
then a space. Every user's space begins with `u`, so no id can spell another kind of space.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

from node.blobs.reference import note_of

FORMAT = 1
KEY_BYTES = 64  # In hex, as on the wire.
TAG_BYTES = KEY_BYTES + 2

SHARED = b"s"
LAST_USE = b"a"  # Empty. Its version says when the key's shared entry was last looked up.
TRAIL = b"~"  # Sorts last, so that a walk that has missed an entry still meets its trail.
_USER = b"u"

# Format, role, the payload's size, and the lengths of the upstreams and of the provenance.
_HEAD = struct.Struct(">BBQII")


def space_for(user: str) -> bytes:
    return _USER + user.encode()


def name_for(key: bytes, space: bytes) -> bytes:
    return b"{%b}%b" % (key, space)


def key_in(name: bytes) -> bytes:
    return name[1 : TAG_BYTES - 1]


def space_in(name: bytes) -> bytes:
    return name[TAG_BYTES:]


class Role(IntEnum):
    RESULT = 0
    INVALIDATED = 1  # Takes the place of a dropped result for a while.
    TRAIL = 2  # A dropped result's upstreams, kept until an invalidation has finished.
    LAST_USE = 3


class Record(NamedTuple):
    role: int
    size: int = 0
    upstreams: bytes = b""  # Distinct keys, end to end.
    provenance: bytes = b""  # JSON.
    fields: bytes = b""  # The end of a hit's JSON, ready to send. Empty if that is in a blob.

    def pack(self) -> bytes:
        head = _HEAD.pack(FORMAT, self.role, self.size, len(self.upstreams), len(self.provenance))
        return b"".join((head, self.upstreams, self.provenance, self.fields))

    @property
    def upstream_count(self) -> int:
        return len(self.upstreams) // KEY_BYTES

    def upstream_keys(self) -> list[bytes]:
        keys = self.upstreams
        return [keys[at : at + KEY_BYTES] for at in range(0, len(keys), KEY_BYTES)]


def record_of(entry: bytes | None) -> Record | None:
    """None also for a format that this version does not know."""
    note = b"" if entry is None else note_of(entry)
    if len(note) < _HEAD.size or note[0] != FORMAT:
        return None
    _, role, size, upstream_bytes, provenance_bytes = _HEAD.unpack_from(note)
    middle = _HEAD.size + upstream_bytes
    end = middle + provenance_bytes
    return Record(role, size, note[_HEAD.size : middle], note[middle:end], note[end:])


def result_of(entry: bytes | None) -> Record | None:
    record = record_of(entry)
    return record if record is not None and record.role == Role.RESULT else None
