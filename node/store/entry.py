"""An entry is one `bytes`: a header, then the value. Memory, log and peers all use this form.

The header starts with the version, big-endian, so of two entries the greater is the later.
"""

import struct
from enum import IntEnum
from typing import Final

import mmh3

# Version, signature of the writer, deadline in Unix milliseconds (0 for none), flags.
HEADER: Final = struct.Struct(">QQQB")
HEADER_SIZE: Final = 25
FLAGS: Final = 24
EXPIRES: Final = 1  # The low bit of the flags; the rest is the `Kind`.
CHANGE: Final = 64  # Only in the flags of a record; see `node.store.changes`.
MAX_DEADLINE_MS: Final = 2**63 - 1

_STAMP: Final = struct.Struct(">QQ")
STAMP_SIZE: Final = 16

# A version is unique to its write, so a hash of the entry also stands for its key.
fingerprint: Final = mmh3.mmh3_x64_128_uintdigest


class Kind(IntEnum):
    TOMBSTONE = 0
    FLUSH = 2  # A tombstone for a whole shard.
    LAPSE = 4  # An expiry or eviction. Its value is the stamp of the entry that went.
    STRING = 8
    JSON = 10  # A string whose bytes are a JSON document, and which HTTP returns as one.
    BLOB = 12  # Names a file; see `node.blobs.reference`.
    HASH = 16
    LIST = 18
    SET = 20
    SORTED_SET = 22


TYPE_NAMES = {
    Kind.STRING: "string",
    Kind.JSON: "string",
    Kind.BLOB: "blob",
    Kind.HASH: "hash",
}
TYPE_NAMES |= {Kind.LIST: "list", Kind.SET: "set", Kind.SORTED_SET: "zset"}
FIRST_LIVE_KIND: Final = int(Kind.STRING)
FIRST_COLLECTION_KIND: Final = int(Kind.HASH)


def value_of(entry: bytes) -> bytes:
    return entry[HEADER_SIZE:]


def kind_of(entry: bytes) -> Kind:
    return Kind(entry[FLAGS] & ~EXPIRES)


def version_of(entry: bytes) -> int:
    return _number_at(entry, 0)


def stamp_of(entry: bytes) -> tuple[int, int]:
    """The version and the writer's signature."""
    return _STAMP.unpack_from(entry)


def deadline_of(entry: bytes) -> int:
    return _number_at(entry, STAMP_SIZE)


def _number_at(entry: bytes, offset: int) -> int:
    number = 0
    for at in range(offset, offset + 8):  # Compiled, this is several times quicker than `struct`.
        number = number * 256 + entry[at]
    return number


def is_live(entry: bytes) -> bool:
    return bool(entry) and entry[FLAGS] >= FIRST_LIVE_KIND


def tombstone_for(record: bytes) -> bytes:
    """What stays of a removal. Its deadline field is the time of the removal.

    Nobody asked for a lapse, so it outranks only the entry that it removed, not a later write
    that this copy had not met.
    """
    stamp = record[HEADER_SIZE:] if record[FLAGS] == Kind.LAPSE else record[:STAMP_SIZE]
    return stamp + record[STAMP_SIZE:FLAGS] + bytes([Kind.TOMBSTONE])


def writer_number(node_id: str) -> int:
    """The high half of every signature that this node writes under."""
    return mmh3.hash(node_id, signed=False)
