"""A page on its way into the cache. Its first visitor reads along, and cannot hold it up."""

import os
import shutil
import tempfile
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import trio

from node.blobs.files import PIECE_BYTES, THREADS
from node.blobs.upload import RESERVE_BYTES


@dataclass
class Room:
    """What the spools of a node share."""

    folder: Path
    max_inline_bytes: int
    max_page_bytes: int
    free_bytes: int


class Spool:
    def __init__(self, room: Room) -> None:
        self.size = 0
        self.inline = b""  # All of it, for as long as it is small.
        self.filled = trio.Event()  # Nothing more will be added.
        self.ended = trio.Event()  # Nor need its reader wait for the page to be stored.
        self.failure: OSError | None = None
        self.overflow: bytes | None = None  # The piece that there was no room for.
        self._room = room
        self._file: IO[bytes] | None = None
        self._claimed_bytes = 0
        self._changed = trio.Event()

    @property
    def is_inline(self) -> bool:
        return len(self.inline) == self.size

    async def add(self, piece: bytes) -> bool:
        """False if there is no room."""
        room, size = self._room, self.size + len(piece)
        if size <= room.max_inline_bytes:
            self.inline += piece
        elif size > room.max_page_bytes or not await self._spill(self.inline + piece):
            return False
        else:
            self.inline = b""
        self.size = size
        self._announce()
        return True

    def end(self) -> None:
        self.filled.set()
        self.ended.set()
        self._announce()

    async def end_once_filled(self, patience_s: float) -> None:
        await self.filled.wait()
        with trio.move_on_after(patience_s):
            await self.ended.wait()
        self.end()

    async def pieces(self, follows: bool) -> AsyncGenerator[bytes, None]:
        """What is there, and if `follows` what comes until the end."""
        offset = 0
        while offset < self.size or (follows and not self.ended.is_set()):
            if offset == self.size:
                await self._changed.wait()
                continue
            piece = self.inline[offset:] if self.is_inline else await self._read(offset)
            offset += len(piece)
            yield piece

    def close(self) -> None:
        self._room.free_bytes += self._claimed_bytes
        if self._file is not None:
            self._file.close()

    def _announce(self) -> None:
        self._changed.set()
        self._changed = trio.Event()

    async def _spill(self, data: bytes) -> bool:
        if len(data) > self._room.free_bytes:
            return False
        self._room.free_bytes -= len(data)
        self._claimed_bytes += len(data)
        try:
            return await trio.to_thread.run_sync(self._write, data, limiter=THREADS)
        except OSError:
            return False

    def _write(self, data: bytes) -> bool:
        if self._file is None:
            self._room.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._file = tempfile.TemporaryFile(dir=self._room.folder)  # noqa: SIM115
        if shutil.disk_usage(self._room.folder).free < RESERVE_BYTES:
            return False
        self._file.write(data)
        self._file.flush()
        return True

    async def _read(self, offset: int) -> bytes:
        assert self._file is not None
        wanted = min(PIECE_BYTES, self.size - offset)
        fd = self._file.fileno()
        return await trio.to_thread.run_sync(os.pread, fd, wanted, offset, limiter=THREADS)
