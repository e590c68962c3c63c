"""Records that say what changed in a value, so that their size follows the change.

A change record is a header with the `CHANGE` flag, the stamp of the entry that it applies to, and
a body. For a string that is an offset and the bytes to write there. For a collection it is a verb
and its items, in CBOR.

A collection's entry is only a header. Its whole record is that header and one body, which is
applied to an empty collection.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, Final

from node.codec import decode, encode
from node.store.collections import COLLECTIONS, Collection
from node.store.entry import CHANGE, EXPIRES, FIRST_COLLECTION_KIND, FLAGS, HEADER_SIZE, STAMP_SIZE

BODY_START: Final = HEADER_SIZE + STAMP_SIZE
ITEMS_PER_RECORD: Final = 2000
_OFFSET_BYTES: Final = 8


def is_collection(entry: bytes) -> bool:
    return bool(entry) and entry[FLAGS] & ~CHANGE >= FIRST_COLLECTION_KIND


def follows(record: bytes, entry: bytes) -> bool:
    return record[HEADER_SIZE:BODY_START] == entry[:STAMP_SIZE]


def head_of(record: bytes) -> bytes:
    """The entry that a whole record leaves."""
    return record[:HEADER_SIZE] if is_collection(record) else record


def changed(entry: bytes, record: bytes) -> bytes:
    """The entry that a change record makes of the one that it follows."""
    header = record[:FLAGS] + bytes([record[FLAGS] & ~CHANGE])
    if is_collection(entry):
        return header
    data_start = BODY_START + _OFFSET_BYTES
    start = HEADER_SIZE + int.from_bytes(record[BODY_START:data_start], "big")
    end, old = start + len(record) - data_start, memoryview(entry)
    padding = bytes(max(start - len(entry), 0))
    return b"".join([header, old[HEADER_SIZE:start], padding, record[data_start:], old[end:]])


def patch_body(offset: int, data: bytes) -> bytes:
    return offset.to_bytes(_OFFSET_BYTES, "big") + data


def apply_body(collection: Collection, body: bytes) -> None:
    change: list[Any] = decode(body)
    collection.apply(change[0], change[1])


def collection_from(whole: bytes) -> Collection:
    collection = COLLECTIONS[whole[FLAGS] & ~EXPIRES]()
    apply_body(collection, whole[HEADER_SIZE:])
    return collection


def whole_record(entry: bytes, collection: Collection) -> bytes:
    return entry + encode([collection.filling, list(collection.items())])


def short_records(entry: bytes, collection: Collection) -> Iterator[bytes]:
    """The whole in pieces: a first part, then changes that each follow its stamp and keep it."""
    items, start = iter(collection.items()), entry
    while some := list(islice(items, ITEMS_PER_RECORD)):
        yield start + encode([collection.filling, some])
        start = entry[:FLAGS] + bytes([entry[FLAGS] | CHANGE]) + entry[:STAMP_SIZE]
