"""Replacing the log with a snapshot, while the node goes on serving."""

import errno
import logging
import os
import shutil
import time
from collections.abc import Callable, Iterator

import trio

from node import codec
from node.errors import Refusal
from node.log import frames
from node.log.folder import Folder, create, temporary, write_all
from node.log.recovery import SNAPSHOT_END
from node.log.writer import LogWriter
from node.pacing import next_beat
from node.pending import Pending
from node.settings.model import PersistenceSettings
from node.store.database import Section

logger = logging.getLogger(__name__)

CHECK_INTERVAL_S = 0.1
RETRY_S = 10.0
SYNC_EVERY_BYTES = 16 * 2**20  # One large fsync at the end would hold up the log's own.


class Compactor:
    def __init__(
        self,
        folder: Folder,
        log: LogWriter,
        settings: PersistenceSettings,
        snapshot: Callable[[], Iterator[list[Section]]],
        data_bytes: Callable[[], int],
    ) -> None:
        self._data_bytes = data_bytes
        self._folder, self._log, self._settings, self._snapshot = folder, log, settings, snapshot
        self._waiters: list[Pending] = []
        self._finished_s = time.monotonic()
        self.running = False
        self.compactions = 0
        self.last_ok = True
        self.snapshot_bytes = 0
        self.last_snapshot_s: float | None = None
        self._note_snapshot()

    @property
    def is_active(self) -> bool:
        return self.running or bool(self._waiters)

    def request(self) -> Pending:
        """Resolves once a snapshot that starts after now is on disk."""
        self._waiters.append(Pending())
        return self._waiters[-1]

    async def run(self, in_batch: Callable[[Callable[[], None]], None]) -> None:
        while True:
            await next_beat(CHECK_INTERVAL_S)
            if self._waiters or self._is_due():
                waiters, self._waiters = self._waiters, []
                in_batch(_resolver(waiters, await self._attempt()))

    def _is_due(self) -> bool:
        log, settings, age_s = self._log, self._settings, time.monotonic() - self._finished_s
        if log.failure or (not self.last_ok and age_s < RETRY_S):
            return False
        is_old = 0 < settings.snapshot_interval < age_s and log.size > len(frames.FILE_HEADER)
        is_large = log.size > max(settings.max_log_size, self.snapshot_bytes)
        return is_old or is_large or log.needs_rewrite or not self.last_ok

    async def _attempt(self) -> Refusal | None:
        self.running = True
        try:
            await self.compact()
        except OSError as error:
            logger.error("compaction failed (%s); the log is kept", error.strerror)
            self.last_ok = False
            return Refusal("ERR", f"the snapshot could not be written: {error.strerror}")
        else:
            self.last_ok = True
            return None
        finally:
            self.running, self._finished_s = False, time.monotonic()

    async def compact(self) -> None:
        log = self._log
        await log.sync_in_thread()  # Leaves little for the fsync in `rotate`, which blocks.
        if log.failure:
            raise OSError(0, log.failure)
        needed = min(self.snapshot_bytes + log.size, self._data_bytes())
        if shutil.disk_usage(self._folder.path).free < needed:
            raise OSError(errno.ENOSPC, "too little free space")  # Trying would starve the log.
        log.rotate()
        steps, path = self._snapshot(), self._folder.file("snapshot", log.number)
        fd = create(temporary(path))
        try:
            await self._write(fd, steps)
            # The snapshot may hold writes from the new log, so that must not be lost under it.
            await log.sync_in_thread()
            if log.failure:
                raise OSError(0, log.failure)
            await trio.to_thread.run_sync(self._folder.publish, fd, path)
        finally:
            os.close(fd)
            temporary(path).unlink(missing_ok=True)
        await trio.to_thread.run_sync(self._folder.remove_leftovers)
        log.needs_rewrite = False
        self.compactions += 1
        self._note_snapshot()

    async def _write(self, fd: int, steps: Iterator[list[Section]]) -> None:
        write_all(fd, frames.FILE_HEADER)
        offset = synced = len(frames.FILE_HEADER)
        for batch in steps:
            data = frames.frame(codec.encode(batch), offset)
            write_all(fd, data)
            offset += len(data)
            if offset - synced > SYNC_EVERY_BYTES:
                await trio.to_thread.run_sync(os.fsync, fd)
                synced = offset
            await trio.lowlevel.checkpoint()
        write_all(fd, frames.frame(SNAPSHOT_END, offset))

    def _note_snapshot(self) -> None:
        for number in self._folder.numbers("snapshot")[-1:]:
            stat = self._folder.file("snapshot", number).stat()
            self.snapshot_bytes, self.last_snapshot_s = stat.st_size, stat.st_mtime


def _resolver(waiters: list[Pending], outcome: Refusal | None) -> Callable[[], None]:
    def resolve() -> None:
        for waiter in waiters:
            waiter.resolve(outcome)

    return resolve
