"""The binary protocol's metadata block: keys, pairs, and a CRC-32 of those and the data.

Here a block is always without its checksum.
"""

import struct
import zlib
from io import BytesIO
from typing import NamedTuple

from http_api.buck import limits
from http_api.errors import HttpError, bad_request

INT = struct.Struct(">i")
SHORT = struct.Struct(">H")
CHECKSUM = struct.Struct("<I")


class Metadata(NamedTuple):
    keys: list[str]
    pairs: dict[str, str]


class RunningChecksum:
    def __init__(self, block: bytes) -> None:
        self.value = zlib.crc32(block)

    def update(self, piece: bytes) -> None:
        self.value = zlib.crc32(piece, self.value)


def framed(block: bytes, checksum: int) -> bytes:
    """All that a fetch's reply has before the data."""
    return INT.pack(len(block) + CHECKSUM.size) + block + CHECKSUM.pack(checksum)


def pack(metadata: Metadata) -> bytes:
    keys, pairs = metadata
    limits.check_count("keys", len(keys), limits.MAX_STORED_KEYS)
    limits.check_count("metadata entries", len(pairs), limits.MAX_METADATA_PAIRS)
    parts = [INT.pack(len(keys)), *map(_java_string, keys), INT.pack(len(pairs))]
    for name, text in pairs.items():
        value = text.encode()
        parts += _java_string(name), INT.pack(len(value)), value
    return b"".join(parts)


def unpack(block: bytes) -> Metadata:
    source = BytesIO(block)

    def take(size: int) -> bytes:
        if not 0 <= size <= len(block) - source.tell():
            raise _malformed("a length runs past its end")
        return source.read(size)

    def sized(length: struct.Struct) -> bytes:
        return take(length.unpack(take(length.size))[0])

    def counted(what: str, most: int) -> range:
        (count,) = INT.unpack(take(INT.size))
        limits.check_count(what, count, most)
        return range(count)

    keys = [java_text(sized(SHORT)) for _ in counted("keys", limits.MAX_STORED_KEYS)]
    pairs = {
        java_text(sized(SHORT)): sized(INT).decode(errors="replace")
        for _ in counted("metadata entries", limits.MAX_METADATA_PAIRS)
    }
    if source.read(1):
        raise _malformed("bytes follow its last entry")
    return Metadata(keys, pairs)


def java_text(raw: bytes) -> str:
    """Reads UTF-8, and Java's form of it: two bytes for NUL, and surrogate pairs."""
    try:
        units = raw.replace(b"\xc0\x80", b"\0").decode(errors="surrogatepass")
        return units.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeError:
        raise _malformed("a key or a name is not UTF-8") from None


def _java_string(text: str) -> bytes:
    if not text.isascii():
        wide = text.encode("utf-16-be")
        text = "".join(chr(unit) for (unit,) in SHORT.iter_unpack(wide))
    raw = text.encode(errors="surrogatepass").replace(b"\0", b"\xc0\x80")
    limits.check_size("A key or a metadata name", len(raw), 2**16 - 1)
    return SHORT.pack(len(raw)) + raw


def _malformed(why: str) -> HttpError:
    return bad_request("INVALID_REQUEST", f"The metadata is malformed: {why}")
