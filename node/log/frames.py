"""The format of logs and snapshots: a header, then checksummed CBOR batches."""

import mmap
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from node.errors import StartupError

FORMAT_VERSION = 2
MAGIC = b"MURMUR\r\n"
FILE_HEADER = MAGIC + struct.pack(">I", FORMAT_VERSION)

# Version 2 only adds kinds of record, which the first release would misread.
_FIRST_HEADER = MAGIC + struct.pack(">I", 1)

_MARKER = b"\xf5MUR"
_FRAME = struct.Struct(">4sIII")  # Marker, length, checksum of the payload, checksum of these.
_CHECKED = struct.Struct(">QII")


@dataclass(frozen=True)
class Gap:
    """Bytes that are no whole batch. With no batch after them, they are a tail."""

    offset: int
    size: int
    is_tail: bool


def frame(payload: bytes, offset: int) -> bytes:
    """The offset is checked too, so a log that was stored as a value cannot pass for batches."""
    size, checksum = len(payload), zlib.crc32(payload)
    return _FRAME.pack(_MARKER, size, checksum, _seal(offset, size, checksum)) + payload


def read(path: Path) -> Iterator[bytes | Gap]:
    """Every whole batch in a file, and every gap between them."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(len(FILE_HEADER)).replace(_FIRST_HEADER, FILE_HEADER)
        if header != FILE_HEADER and header.startswith(MAGIC) and header[len(MAGIC) :].strip(b"\0"):
            version = int.from_bytes(header[len(MAGIC) :])
            raise StartupError(f"{path} has format version {version}; upgrade Murmur to read it")
        offset = len(header) if header == FILE_HEADER else 0
        while offset < size:
            file.seek(offset)
            length, checksum = _parse(file.read(_FRAME.size), offset)
            payload = file.read(length) if 0 <= length <= size - offset else b""
            if len(payload) == length and zlib.crc32(payload) == checksum:
                yield payload
                offset += _FRAME.size + length
            else:
                skip = _FRAME.size + length if length >= 0 else 1
                with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                    resumes = _next_batch(data, offset + skip)
                yield Gap(offset, resumes - offset, is_tail=resumes == size)
                offset = resumes


def upgrade(path: Path) -> None:
    """Mark a log of the first version as one of this, before anything is appended to it."""
    with path.open("r+b") as file:
        if file.read(len(_FIRST_HEADER)) == _FIRST_HEADER:
            os.pwrite(file.fileno(), FILE_HEADER, 0)
            os.fsync(file.fileno())


def _seal(offset: int, size: int, checksum: int) -> int:
    return zlib.crc32(_CHECKED.pack(offset, size, checksum))


def _parse(header: bytes, offset: int) -> tuple[int, int]:
    """The payload's length and checksum, or -1 twice."""
    if len(header) == _FRAME.size:
        marker, size, checksum, seal = _FRAME.unpack(header)
        if marker == _MARKER and seal == _seal(offset, size, checksum):
            return size, checksum
    return -1, -1


def _next_batch(data: mmap.mmap, offset: int) -> int:
    while offset < len(data) and (offset := data.find(_MARKER, offset)) >= 0:
        start = offset + _FRAME.size
        size, checksum = _parse(data[offset:start], offset)
        if 0 <= size <= len(data) - start and zlib.crc32(data[start : start + size]) == checksum:
            return offset
        offset += 1
    return len(data)
