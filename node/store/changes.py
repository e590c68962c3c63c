"""Records that say what changed in a value, so that their size follows the change.

A change record is a header with the `CHANGE` flag, the stamp of the entry that it applies to, and
a body. For a string that is an offset and the bytes to write there. For a collection it is a CBOR
list of a verb and its items.

A collection's entry is only a header. Its whole record is that header and one body, which is
applied to an empty collection.
"""

from collections.abc import Iterator
from typing import Any, Final

from node.codec import decode, encode
from node.store.collections import COLLECTIONS, Collection, Verb
from node.store.entry import (
    CHANGE,
    EXPIRES,
    FIRST_COLLECTION_KIND,
    FLAGS,
    HEADER,
    HEADER_SIZE,
    STAMP_SIZE,
    stamp_of,
    version_of,
)

BODY_START: Final = HEADER_SIZE + STAMP_SIZE
RECORD_BYTES: Final = 128 * 1024  # As they count in memory.
_OFFSET_BYTES: Final = 8
_CHANGE_FLAGS: Final = [bytes([flags | CHANGE]) for flags in range(CHANGE)]

_FEW_ITEMS: Final = 4
_SHORT_BYTES: Final = 512
_BYTES_HEADS: Final = [
    encode(bytes(size)).removesuffix(bytes(size)) for size in range(_SHORT_BYTES)
]
_OPENINGS: Final = [
    [encode([verb, *[None] * count])[:2] for verb in range(Verb.REMOVE + 1)]
    for count in range(_FEW_ITEMS + 1)
]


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
    collection.apply(change[0], change[1:])


def body_of(verb: int, items: list[Any]) -> bytes:
    """CBOR takes long to start on a list, so a short one is joined from its encoded parts."""
    if len(items) > _FEW_ITEMS:
        return encode([verb, *items])
    parts = [_OPENINGS[len(items)][verb]]
    for item in items:
        if type(item) is bytes and len(item) < _SHORT_BYTES:
            parts.append(_BYTES_HEADS[len(item)])
            parts.append(item)
        else:
            parts.append(encode(item))
    return b"".join(parts)


def collection_from(whole: bytes) -> Collection:
    collection = COLLECTIONS[whole[FLAGS] & ~EXPIRES]()
    apply_body(collection, whole[HEADER_SIZE:])
    return collection


def whole_record(entry: bytes, collection: Collection) -> bytes:
    return entry + body_of(collection.filling, list(collection.items()))


def short_records(entry: bytes, collection: Collection) -> Iterator[bytes]:
    """The whole, as it is at the first step, in as many records as keep each one short.

    Until the last of them it has a stamp that no write has, so a part never passes for the whole.
    """
    if collection.size_bytes <= RECORD_BYTES:
        yield whole_record(entry, collection)
        return
    items, start = iter(collection.items()), HEADER.pack(version_of(entry), 0, 0, collection.kind)
    step, last = as_change(start, start, b""), as_change(entry, start, body_of(Verb.KEEP, []))
    while some := _some(items, collection.item_bytes):
        yield start + body_of(collection.filling, some)
        start = step
    yield last


def is_partial(record: bytes) -> bool:
    return not stamp_of(record)[1]


def as_change(header: bytes, old: bytes, body: bytes) -> bytes:
    return header[:FLAGS] + _CHANGE_FLAGS[header[FLAGS]] + old[:STAMP_SIZE] + body


def _some(items: Iterator[Any], item_bytes: int) -> list[Any]:
    some, size = [], 0
    for item in items:
        some.append(item)
        size += item_bytes + (len(item) if type(item) is bytes else 0)
        if size > RECORD_BYTES and not len(some) % 2:  # A member stays with its value.
            break
    return some
