"""What the backup routes and the `murmur` command say to each other, in MessagePack.

`Record` and `StoreOptions` are also part of the backup file's format.
"""

from typing import Annotated, Literal

from msgspec import Meta, Raw, Struct

FORMAT = 1  # In the path of every route.
ROOT = f"/backup/v{FORMAT}"
CONTENT_TYPE = "application/vnd.msgpack"

PAGE_KEYS = 1000
PAGE_BYTES = 2 * 2**20  # Only a single value may pass it.
PART_ITEMS = 2000  # A larger collection travels in parts.
MAX_BODY_BYTES = 520 * 2**20  # Above the largest `limits.max_value_size`.

Type = Literal["string", "json", "blob", "hash", "list", "set", "zset"]
Natural = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Digest = Annotated[bytes, Meta(min_length=32, max_length=32)]
Keys = Annotated[list[bytes], Meta(max_length=PAGE_KEYS)]


class Record(Struct, array_like=True, gc=False):
    """A key and its value, or one part of a large collection."""

    key: bytes
    type: Type
    deadline_ms: Natural = 0  # Unix time; 0 for none.
    value: bytes = b""  # A string, or the note that goes with a blob.
    # A hash's fields alternate with their values, and a sorted set's members with their scores.
    items: Annotated[list[bytes | float], Meta(max_length=PART_ITEMS)] = []
    blob: tuple[Digest, Natural] | None = None  # SHA-256 and size.

    @property
    def weight(self) -> int:
        """About the bytes that it takes to move."""
        lengths = sum(len(item) for item in self.items if isinstance(item, bytes))
        return len(self.key) + len(self.value) + lengths + 64 * len(self.items)


class StoreOptions(Struct):
    max_memory: Natural
    default_ttl_ms: Natural
    eviction_policy: str
    cuckoo_filter: bool
    persistent: bool
    pinned: bool


class StoreListing(Struct):
    name: str
    keys: Natural
    options: StoreOptions | None = None  # Only a named store has its own.


class Contents(Struct):
    cluster: str
    now_ms: int
    max_value_bytes: int
    max_blob_bytes: int
    evictions: dict[str, int]  # By node, since it started.
    stores: list[StoreListing]


class KeyPage(Struct):
    cursor: int  # 0 at the end.
    keys: list[bytes]


class Reading(Struct):
    """A key that has gone is in none of these."""

    records: list[Record] = []
    postponed: list[tuple[int, bytes]] = []  # Sizes and keys: ask for fewer of them at once.
    in_parts: list[bytes] = []


class PartRequest(Struct):
    key: bytes
    ticket: Annotated[str, Meta(max_length=64)]  # Made up for each reading of a collection.
    offset: Natural  # Items read so far.


class Part(Struct):
    record: Record | None  # None if the reading has to start again.
    is_last: bool = False


class BlobRequest(Struct):
    key: bytes
    digest: Digest


class Load(Struct):
    records: Annotated[list[Raw], Meta(max_length=PAGE_KEYS)] = []
    follows: Natural = 0  # For a later part: the version that the one before it left.
    abandoned: bytes | None = None  # A key whose parts could not all be loaded, to be deleted.


class Rejection(Struct, array_like=True):
    code: str
    message: str


EXPIRED = "EXPIRED"
NO_BLOB = "NOBLOB"  # Upload the blob, and send the record again.

Outcome = int | Rejection  # The version that was written, or why none was.
