"""The folder of blobs. A file is trusted only after its hash has been checked."""

import errno
import hashlib
import os
import shutil
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack, suppress
from io import FileIO
from pathlib import Path
from uuid import uuid4

import trio

from node.blobs.reference import Blob

FORMAT = "v1"  # A file is the bare content, so its folder carries the version.
PIECE_BYTES = 512 * 1024
TRUST_S = 600.0  # A file that looks untouched is checked again after this, in case it has rotted.
THREADS = trio.CapacityLimiter(16)  # Their own, so that blobs never keep the log's fsync waiting.
QUICK_TO_FREE_BYTES = 4 * 2**20
# These say that the file is no good. Others, such as a lack of descriptors, say nothing of it.
_BAD_FILE = frozenset({errno.ENOENT, errno.EISDIR, errno.EACCES, errno.EIO, errno.ELOOP})


class OpenBlob:
    """Stays readable even if the blob is evicted meanwhile."""

    def __init__(self, file: FileIO, size: int) -> None:
        self.size = size
        self.fileno = file.fileno
        self._file = file

    def close(self) -> None:
        """The last close of a deleted file frees it, which takes about 0.5 s for each GB."""
        if self.size > QUICK_TO_FREE_BYTES:
            trio.lowlevel.start_thread_soon(self._file.close, lambda _: None)
        else:
            self._file.close()

    async def pieces(self) -> AsyncIterator[bytes]:
        for offset in range(0, self.size, PIECE_BYTES):
            wanted = min(PIECE_BYTES, self.size - offset)
            piece = await trio.to_thread.run_sync(
                os.pread, self.fileno(), wanted, offset, limiter=THREADS
            )
            if len(piece) < wanted:
                raise OSError("a blob was cut short while it was being read")
            yield piece

    async def read(self) -> bytes:
        return b"".join([piece async for piece in self.pieces()])


class Files:
    def __init__(self, root: Path) -> None:
        self.folder = root / FORMAT
        self._scratch = root / "tmp"
        self._trusted: dict[bytes, tuple[tuple[int, ...], float]] = {}

    def survey(self) -> list[bytes]:
        """At start: clear away unfinished files, and list the rest, the last used last."""
        shutil.rmtree(self._scratch, ignore_errors=True)
        found = []
        for path in self.folder.glob("??/*"):
            with suppress(ValueError, OSError):
                found.append((path.stat().st_mtime, bytes.fromhex(path.name)))
        return [digest for _, digest in sorted(found)]

    def scratch_path(self) -> Path:
        self._scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
        return self._scratch / uuid4().hex

    def path_of(self, digest: bytes) -> Path:
        return self.folder / digest[:1].hex() / digest.hex()

    def admit(self, scratch: Path, digest: bytes) -> None:
        """Put a file whose hash is known in its place."""
        path = self.path_of(digest)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with ExitStack() as stack:
            with suppress(OSError):  # Held open, a file that is replaced is not freed here.
                replaced = FileIO(path)
                stack.callback(OpenBlob(replaced, os.fstat(replaced.fileno()).st_size).close)
            os.replace(scratch, path)
        self._trust(digest, path.stat())

    def discard(self, digest: bytes) -> Path | None:
        """Take a file out of its place at once. Deleting it is slow, and left to the caller."""
        self._trusted.pop(digest, None)
        with suppress(OSError):
            return self.path_of(digest).rename(self.scratch_path())
        return None

    def open_unchecked(self, blob: Blob) -> OpenBlob | None:
        try:
            file = FileIO(self.path_of(blob.digest))
        except OSError as error:
            if error.errno in _BAD_FILE:
                return None
            raise
        if os.fstat(file.fileno()).st_size != blob.size:
            file.close()
            return None
        return OpenBlob(file, blob.size)

    async def open(self, blob: Blob) -> OpenBlob | None:
        """None if the file is absent or damaged."""
        opened = self.open_unchecked(blob)
        if opened is None:
            return None
        signature, until_s = self._trusted.get(blob.digest, ((), 0))
        if signature == _signature(os.fstat(opened.fileno())) and time.monotonic() < until_s:
            return opened
        if await trio.to_thread.run_sync(_has_hash, opened, blob.digest, limiter=THREADS):
            self._trust(blob.digest, os.fstat(opened.fileno()))
            return opened
        opened.close()
        return None

    def _trust(self, digest: bytes, stat: os.stat_result) -> None:
        self._trusted[digest] = _signature(stat), time.monotonic() + TRUST_S


def _signature(stat: os.stat_result) -> tuple[int, ...]:
    return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


def _has_hash(opened: OpenBlob, digest: bytes) -> bool:
    with suppress(OSError):
        os.utime(opened.fileno())  # Its time of last use, which outlives a restart.
    try:
        with open(opened.fileno(), "rb", closefd=False) as file:
            return hashlib.file_digest(file, "sha256").digest() == digest
    except OSError:
        return False
