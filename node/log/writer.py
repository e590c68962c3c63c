"""Appending to the log, through a full disk and out the other side."""

import logging
import os
import time
from contextlib import suppress

import trio

from node import codec
from node.log import frames
from node.log.folder import Folder, write_all
from node.store.database import Section

logger = logging.getLogger(__name__)

RETRY_S = 0.1
# After a failure, writes resume only when there is this much room, so that they do not flap.
RESUME_BYTES = 64 * 1024

_sync_data = getattr(os, "fdatasync", os.fsync)


class LogWriter:
    def __init__(self, folder: Folder, sync_always: bool) -> None:
        self._folder = folder
        self.sync_always = sync_always
        self._backlog: list[bytes] = []
        self._retry_at_s = 0.0
        self._synced_bytes = 0
        self._fd = self._spare_fd = -1
        self.number = 0
        self.size = 0
        self.failure: str | None = None
        self.needs_rewrite = False  # An fsync failed, so the file's content is in doubt.
        self.written_bytes = self.fsyncs = self.write_errors = 0

    def open(self) -> None:
        self._switch_to(max(self._folder.numbers("log"), default=1))
        self._spare_fd = os.open(os.devnull, os.O_RDONLY)

    def append(self, batch: list[Section], sync: bool = False) -> str | None:
        if batch:
            self._backlog.append(codec.encode(batch))
        if self.failure is not None and time.monotonic() < self._retry_at_s:
            return self.failure
        try:
            if self.failure is not None:
                self._probe_for_room()
            self._write_backlog(sync or self.sync_always)
        except OSError as error:
            self._fail(error)
        else:
            if self.failure is not None:
                logger.warning("the log can be written again; writes resume")
                self.failure = None
        return self.failure

    async def sync_in_thread(self) -> None:
        written = self.written_bytes
        if written == self._synced_bytes:
            return
        try:
            fd = os.dup(self._fd)  # The log may move on to its next file meanwhile.
        except OSError:
            fd = os.dup2(self._fd, self._spare_fd)  # Clients have taken every descriptor.
        try:
            await trio.to_thread.run_sync(_sync_data, fd)
            self.fsyncs += 1
            self._synced_bytes = written
        except OSError as error:
            self.needs_rewrite = True
            self._fail(error)
        finally:
            if fd != self._spare_fd:
                os.close(fd)

    def sync(self) -> None:
        _sync_data(self._fd)
        self.fsyncs += 1
        self._synced_bytes = self.written_bytes

    def rotate(self) -> None:
        """Start the next file. This one is synced first, so only the last can have a torn tail."""
        self.sync()
        self._switch_to(self.number + 1)

    def close(self) -> bool:
        """Whether everything is on disk."""
        # With an empty batch after it, damage to the last write cannot pass for a torn tail.
        self._backlog.append(codec.encode([]))
        self._retry_at_s = 0
        try:
            if self.append([]) is None:
                self.sync()
        except OSError as error:
            self._fail(error)
        os.close(self._fd)
        os.close(self._spare_fd)
        return self.failure is None and not self.needs_rewrite

    def _switch_to(self, number: int) -> None:
        path = self._folder.file("log", number)
        if not path.exists() or not path.stat().st_size:
            self._folder.replace(path, frames.FILE_HEADER)
        fd = os.open(path, os.O_WRONLY | os.O_APPEND)
        if self._fd >= 0:
            os.close(self._fd)
        self._fd, self.number, self.size = fd, number, os.fstat(fd).st_size

    def _write_backlog(self, sync: bool) -> None:
        while self._backlog:
            data = frames.frame(self._backlog[0], self.size)
            write_all(self._fd, data)
            self.written_bytes += len(data)
            if sync:
                self.sync()  # Not in a thread: every reply of the batch waits for it anyway.
            self.size += len(data)
            del self._backlog[0]

    def _probe_for_room(self) -> None:
        os.ftruncate(self._fd, self.size)
        write_all(self._fd, bytes(RESUME_BYTES))
        os.ftruncate(self._fd, self.size)

    def _fail(self, error: OSError) -> None:
        with suppress(OSError):  # The probe cuts it again before anything more is written.
            os.ftruncate(self._fd, self.size)
        if self.failure is None:
            self.write_errors += 1
            logger.error("the log cannot be written (%s); writes are refused", error.strerror)
        self.failure = error.strerror or "I/O error"
        self._retry_at_s = time.monotonic() + RETRY_S
