"""A blob on its way to disk. Unless it is finished, it leaves nothing behind."""

import hashlib
import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import trio

from node.blobs.files import THREADS, Files
from node.blobs.holdings import Holdings
from node.blobs.reference import Blob
from node.errors import Refusal
from node.log.folder import create, write_all
from node.settings.units import format_size

BUFFER_BYTES = 2**20
SYNC_EVERY_BYTES = 64 * 2**20  # Or the log's next fsync could have to wait for all of it.
RESERVE_BYTES = 256 * 2**20  # Of the disk, left for the log.

Observer = Callable[[bytes], object]


class Upload:
    """Until its `async with` block ends, the finished blob is kept even if no entry names it."""

    def __init__(
        self,
        files: Files,
        holdings: Holdings,
        max_bytes: int,
        durable: bool,
        observers: Sequence[Observer],
    ) -> None:
        self._files, self._holdings = files, holdings
        self._max_bytes, self._durable = max_bytes, durable
        self._hash = hashlib.sha256()
        self._observers = [self._hash.update, *observers]
        self._pieces: list[bytes] = []
        self._size = self._written = self._synced = 0
        self._path: Path | None = None
        self._fd = -1
        self._blob: Blob | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._blob is not None:
            self._holdings.unpin(self._blob.digest)
        if self._fd >= 0:
            with trio.CancelScope(shield=True):
                await trio.to_thread.run_sync(self._clean_up, limiter=THREADS)

    async def write(self, piece: bytes) -> None:
        self._size += len(piece)
        if self._size > self._max_bytes:
            cap = format_size(self._max_bytes)
            raise Refusal("TOOLARGE", f"it can never fit under the disk cap of {cap}")
        self._pieces.append(piece)
        if self._size - self._written >= BUFFER_BYTES:
            await trio.to_thread.run_sync(self._spill, False, limiter=THREADS)

    async def finish(self) -> Blob:
        await trio.to_thread.run_sync(self._spill, self._durable, limiter=THREADS)
        assert self._path is not None
        blob = Blob(self._hash.digest(), self._size)
        try:
            self._files.admit(self._path, blob.digest)
        except OSError as error:
            raise _unwritable(error.strerror) from None
        os.close(self._fd)
        self._blob, self._fd = blob, -1
        self._holdings.pins[blob.digest] += 1
        self._holdings.arrived(blob.digest)
        return blob

    def _spill(self, sync: bool) -> None:
        data, self._pieces = b"".join(self._pieces), []
        for observe in self._observers:
            observe(data)
        try:
            if self._path is None:
                self._path = self._files.scratch_path()
                self._fd = create(self._path)
            if shutil.disk_usage(self._path).free < len(data) + RESERVE_BYTES:
                raise _unwritable("the disk is nearly full")
            write_all(self._fd, data)
            self._written += len(data)
            if sync or self._written - self._synced >= SYNC_EVERY_BYTES:
                os.fsync(self._fd)
                self._synced = self._written
        except OSError as error:
            raise _unwritable(error.strerror) from None

    def _clean_up(self) -> None:
        assert self._path is not None
        with suppress(OSError):  # On a failing disk, it waits for the next start.
            self._path.unlink()
        with suppress(OSError):
            os.close(self._fd)


def _unwritable(cause: str | None) -> Refusal:
    return Refusal("NOSPACE", f"the blob cannot be written: {cause}")
