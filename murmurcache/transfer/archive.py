"""The backup file: a preamble with the format's version, then frames of MessagePack.

A frame is its length, its content, and the CRC-32 of all lengths and contents so far, so one that
is changed, lost or out of place shows. The last frame is `End`.
"""

import os
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import click
import msgspec

from node.backup.wire import MAX_BODY_BYTES, Digest, Natural, Record, StoreOptions

MAGIC = b"MURMURBK"
FORMAT = 1
_NUMBER = struct.Struct(">I")


class _Frame(msgspec.Struct, array_like=True, tag=True):
    """The names of these classes are part of the format."""


class Start(_Frame):
    cluster: str
    release: str
    taken_at_ms: Natural


class StoreStart(_Frame):
    """The keys that follow are this store's."""

    name: str
    options: StoreOptions | None


class Records(_Frame):
    records: list[Record]


class CollectionPart(_Frame):
    record: Record
    is_last: bool


class BlobStart(_Frame):
    """Its pieces follow. It comes once, before any record that names it."""

    digest: Digest
    size: Natural


class BlobPiece(_Frame):
    data: bytes


class End(_Frame):
    keys: Natural


Frame = Start | StoreStart | Records | CollectionPart | BlobStart | BlobPiece | End
_decode = msgspec.msgpack.Decoder(Frame).decode


class Position(NamedTuple):
    offset: int
    checksum: int


FIRST_FRAME = Position(len(MAGIC) + _NUMBER.size, 0)


class Damaged(click.ClickException):
    def __init__(self, path: Path, offset: int, why: str) -> None:
        super().__init__(f"{path} is damaged at offset {offset}: {why}")


class Writer:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.position = FIRST_FRAME
        file.write(MAGIC + _NUMBER.pack(FORMAT))

    def write(self, frame: Frame) -> None:
        content = msgspec.msgpack.encode(frame)
        length = _NUMBER.pack(len(content))
        checksum = zlib.crc32(content, zlib.crc32(length, self.position.checksum))
        self._file.writelines((length, content, _NUMBER.pack(checksum)))
        self.position = Position(self._file.tell(), checksum)

    def rewind(self, position: Position) -> None:
        self.position = position
        self._file.seek(position.offset)
        self._file.truncate()


@contextmanager
def writing(path: Path) -> Iterator[Writer]:
    """The file takes its place only if the block ends well. Only its owner may read it."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise click.ClickException(f"{path} is not a regular file")
        handle, scratch = tempfile.mkstemp(".partial", f".{target.name[:50]}.", target.parent)
        try:
            with open(handle, "wb") as file:
                yield Writer(file)
                file.flush()
                os.fsync(handle)
            os.replace(scratch, target)
        finally:
            Path(scratch).unlink(missing_ok=True)
        folder = os.open(target.parent, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)
    except OSError as error:
        raise click.ClickException(f"cannot write {path}: {error.strerror}") from None


class Reader:
    """Any number of `frames` may be under way at once."""

    def __init__(self, path: Path, handle: int) -> None:
        self.path, self._handle = path, handle
        self.size = os.fstat(handle).st_size
        preamble = self._read(0, min(FIRST_FRAME.offset, self.size))
        if len(preamble) < FIRST_FRAME.offset or not preamble.startswith(MAGIC):
            raise click.ClickException(f"{path} is not a Murmur backup")
        if (version := _NUMBER.unpack_from(preamble, len(MAGIC))[0]) != FORMAT:
            raise click.ClickException(f"{path} has format {version}; this release reads {FORMAT}")

    def frames(self, start: Position = FIRST_FRAME) -> Iterator[tuple[Frame, Position]]:
        """Each with the position after it, up to and with `End`."""
        (offset, checksum), frame = start, None
        while not isinstance(frame, End):
            length = self._read(offset, _NUMBER.size)
            [size] = _NUMBER.unpack(length)
            if size > MAX_BODY_BYTES:
                raise Damaged(self.path, offset, "a frame's length is impossible")
            rest = memoryview(self._read(offset + _NUMBER.size, size + _NUMBER.size))
            checksum = zlib.crc32(rest[:size], zlib.crc32(length, checksum))
            if rest[size:] != _NUMBER.pack(checksum):
                raise Damaged(self.path, offset, "a checksum does not match")
            try:
                frame = _decode(rest[:size])
            except (ValueError, msgspec.DecodeError, RecursionError):
                raise Damaged(self.path, offset, "a frame is malformed") from None
            offset += size + 2 * _NUMBER.size
            yield frame, Position(offset, checksum)
        if offset != self.size:
            raise Damaged(self.path, offset, "bytes follow its end")

    def _read(self, offset: int, size: int) -> bytes:
        try:
            data = os.pread(self._handle, size, offset) if offset + size <= self.size else b""
        except OSError as error:
            raise click.ClickException(f"cannot read {self.path}: {error.strerror}") from None
        if len(data) < size:
            raise Damaged(self.path, offset, "it is cut short")
        return data


@contextmanager
def reading(path: Path) -> Iterator[Reader]:
    try:
        handle = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # Or a pipe would wait for a writer.
    except OSError as error:
        raise click.ClickException(f"cannot read {path}: {error.strerror}") from None
    try:
        if not path.is_file():
            raise click.ClickException(f"{path} is not a regular file")
        yield Reader(path, handle)
    finally:
        os.close(handle)
