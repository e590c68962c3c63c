"""What the `_pages` store holds, and under which keys.

    {GROUP}/path?query            a page, a seed, or the note that the page varies
    {GROUP}/path?query VARIANT    one variant of a page that varies
    {GROUP}!NONCE                 an intent to store a page

GROUP is a hash of the origin and the decoded path, so all the pages of a path share a partition.
"""

from enum import IntEnum
from hashlib import blake2b

import msgspec

from node.blobs.reference import note_of

FORMAT = b"\x01"
GROUP_BYTES = 18

Lines = list[tuple[bytes, bytes]]


class Sort(IntEnum):
    PAGE = 1
    SEED = 2  # Known from a sitemap, and not fetched yet.
    VARIES = 3
    INTENT = 4


class Page(msgspec.Struct, array_like=True, gc=False):
    sort: Sort
    site: bytes  # Stands for the origin.
    target: bytes
    # The visitor's headers that chose this variant. None if they are too private to keep.
    asked: Lines | None = []
    tags: list[bytes] = []
    vary: list[bytes] = []
    is_from_sitemap: bool = False
    stored_s: float = 0.0  # Unix time.
    max_age_s: int | None = None
    size: int = 0  # Of the origin's headers and body.
    status: int = 0
    etag: bytes = b""
    modified: bytes = b""
    head: bytes = b""  # The header lines of a hit.
    body: bytes = b""  # Empty if the entry names a blob.

    def encode(self) -> bytes:
        return FORMAT + msgspec.msgpack.encode(self)


_decode = msgspec.msgpack.Decoder(Page).decode


def page_of(entry: bytes | None) -> Page | None:
    """An entry in a later format counts as absent."""
    note = note_of(entry) if entry else b""
    try:
        return _decode(memoryview(note)[1:]) if note.startswith(FORMAT) else None
    except msgspec.DecodeError:
        return None


def site_of(origin: str) -> bytes:
    return blake2b(origin.encode(), digest_size=8).digest()


def group_of(site: bytes, decoded_path: bytes) -> bytes:
    return b"{%b}" % blake2b(site + decoded_path, digest_size=8).hexdigest().encode()


def variant_key(key: bytes, vary: list[bytes], asked: Lines) -> bytes:
    digest = blake2b(msgspec.msgpack.encode([vary, asked]), digest_size=16)
    return b"%b %b" % (key, digest.hexdigest().encode())


def tag_mark(tag: bytes) -> bytes:
    """A mark is what an invalidation names: a tag, or the group of a path."""
    return b"#" + tag


def marks_of(key: bytes, page: Page) -> set[bytes]:
    return {key[:GROUP_BYTES], *map(tag_mark, page.tags)}
