"""Checking a backup from end to end."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from murmurcache.progress import Advance, progress
from murmurcache.text import counted, printable
from murmurcache.transfer.archive import (
    BlobPiece,
    BlobStart,
    CollectionPart,
    Damaged,
    End,
    Frame,
    Position,
    Reader,
    Records,
    Start,
    StoreStart,
    reading,
)
from node.settings.units import format_size

_LAST_DATE_S = 253_402_300_799


@dataclass
class Archive:
    """A backup file, and what its check has found in it."""

    reader: Reader
    description: str = ""
    keys: int = 0
    blobs: dict[tuple[bytes, int], Position] = field(default_factory=dict)  # Of the first piece.

    def pieces_of(self, blob: tuple[bytes, int]) -> Iterator[bytes]:
        for frame, _ in self.reader.frames(self.blobs[blob]):
            if not isinstance(frame, BlobPiece):
                return
            yield frame.data


@contextmanager
def checked(path: Path) -> Iterator[Archive]:
    with reading(path) as reader:
        with progress("Checking", reader.size, format_size) as advance:
            archive = _Check(reader, advance).run()
        yield archive


class _Check:
    def __init__(self, reader: Reader, advance: Advance) -> None:
        self._archive, self._advance = Archive(reader), advance
        self._frames, self._position = reader.frames(), Position(0, 0)

    def run(self) -> Archive:
        archive, start, has_store = self._archive, self._next(), False
        self._require(isinstance(start, Start), "it has no start")
        assert isinstance(start, Start)
        while not isinstance(frame := self._next(), End):
            has_store |= isinstance(frame, StoreStart)
            self._require(has_store and not isinstance(frame, Start | BlobPiece), "a stray frame")
            if isinstance(frame, BlobStart):
                self._blob(frame)
            elif isinstance(frame, CollectionPart):
                self._collection(frame)
            elif isinstance(frame, Records):
                named = (record.blob for record in frame.records if record.blob)
                self._require(all(blob in archive.blobs for blob in named), "a blob is missing")
                archive.keys += len(frame.records)
        self._require(frame.keys == archive.keys, "the count of keys is wrong")
        next(self._frames, None)  # Sees that nothing follows.
        taken = time.gmtime(min(start.taken_at_ms // 1000, _LAST_DATE_S))
        archive.description = printable(
            f"{archive.reader.path} is whole: {counted(archive.keys, 'key')} and "
            f"{counted(len(archive.blobs), 'blob')} of the cluster {start.cluster}, "
            f"taken at {time.strftime('%Y-%m-%d %H:%M:%S UTC', taken)}."
        )
        return archive

    def _blob(self, blob: BlobStart) -> None:
        self._archive.blobs[blob.digest, blob.size] = self._position
        hashed, size = hashlib.sha256(), 0
        while size < blob.size and isinstance(piece := self._next(), BlobPiece):
            hashed.update(piece.data)
            size += len(piece.data)
        is_true = (hashed.digest(), size) == (blob.digest, blob.size)
        self._require(is_true, "a blob does not match its hash and size")

    def _collection(self, first: CollectionPart) -> None:
        part: Frame = first
        while isinstance(part, CollectionPart) and part.record.key == first.record.key:
            if part.is_last:
                self._archive.keys += 1
                return
            part = self._next()
        self._require(False, "a collection is unfinished")

    def _next(self) -> Frame:
        before, (frame, self._position) = self._position, next(self._frames)
        self._advance(self._position.offset - before.offset)
        return frame

    def _require(self, holds: bool, otherwise: str) -> None:
        if not holds:
            raise Damaged(self._archive.reader.path, self._position.offset, otherwise)
