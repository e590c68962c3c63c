"""A node's data folder from start to stop: recovery, fsync and compaction."""

import logging
import time
from collections.abc import Callable

import trio

from node.core import Node
from node.errors import Refusal, StartupError, log_unwritable
from node.log import life, recovery
from node.log.compaction import Compactor
from node.log.folder import Folder
from node.log.writer import LogWriter
from node.pending import Pending, resolved
from node.settings.model import Settings
from node.status import LogStatus
from node.store.database import Section

logger = logging.getLogger(__name__)


class Volatile:
    """Persistence switched off. Each start is a new life."""

    def __init__(self) -> None:
        self.life = life.Life.fresh()

    def append(self, batch: list[Section], sync: bool = False) -> str | None:
        return None

    def recover(self, node: Node) -> None:
        """There is nothing to read."""

    def begin(self) -> None:
        """There is nothing to record."""

    async def run(self, in_batch: Callable[[Callable[[], None]], None]) -> None:
        """There is nothing to sync."""

    def save(self) -> Pending:
        return resolved(Refusal("ERR", "persistence is switched off"))

    def status(self) -> LogStatus:
        return LogStatus(False, 0, 0, 0, 0, 0, None, False, 0, True, None, 0)

    def close(self) -> None:
        """There is nothing to flush."""


class Persistence:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._policy: str = settings.persistence.sync_policy
        self._folder = Folder(settings.node.data_dir)
        self.life = life.resume(self._folder, settings)
        self._log = LogWriter(self._folder, sync_always=self._policy == "always")
        self.append = self._log.append
        self._recovery_s = 0.0

    def recover(self, node: Node) -> None:
        started_s = time.monotonic()
        try:
            for batch in recovery.replay(self._folder):
                node.replay(batch)
            self._log.open()
        except OSError as error:
            raise self._unusable(error) from error
        self._compactor = Compactor(
            self._folder,
            self._log,
            self._settings.persistence,
            node.snapshot,
            lambda: node.database.used_bytes,
        )
        self._recovery_s = time.monotonic() - started_s
        if keys := sum(len(shard.entries) for shard in node.database.shards.values()):
            logger.info("recovered %d keys in %.2f s", keys, self._recovery_s)

    def begin(self) -> None:
        """Record the life, once what follows from it is in the log."""
        try:
            self._log.sync()
            life.record(self._folder, self._settings, self.life, durable=self._policy == "always")
        except OSError as error:
            raise self._unusable(error) from error

    async def run(self, in_batch: Callable[[Callable[[], None]], None]) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._compactor.run, in_batch)
            while True:
                await trio.sleep(self._settings.persistence.sync_interval)
                if self._policy == "everysec":
                    await self._log.sync_in_thread()

    def set_sync_policy(self, policy: str) -> None:
        """The folder must never claim that all is fsynced while it may not be."""
        is_durable = policy == "always"
        try:
            if is_durable:
                self._log.sync()
            life.record(self._folder, self._settings, self.life, is_durable)
        except OSError as error:
            self._log.sync_always |= is_durable  # The claim may have been written all the same.
            raise log_unwritable(error.strerror or "I/O error") from error
        self._policy, self._log.sync_always = policy, is_durable

    def save(self) -> Pending:
        return self._compactor.request()

    def status(self) -> LogStatus:
        log, compactor = self._log, self._compactor
        return LogStatus(
            enabled=True,
            log_bytes=log.size,
            snapshot_bytes=compactor.snapshot_bytes,
            written_bytes=log.written_bytes,
            fsyncs=log.fsyncs,
            write_errors=log.write_errors,
            failure=log.failure,
            compacting=compactor.is_active,
            compactions=compactor.compactions,
            last_compaction_ok=compactor.last_ok,
            last_snapshot_s=compactor.last_snapshot_s,
            recovery_s=self._recovery_s,
        )

    def close(self) -> None:
        try:
            if self._log.close():
                life.record(self._folder, self._settings, self.life, durable=True)
        except OSError as error:
            logger.error("cannot record a clean stop: %s", error.strerror)

    def _unusable(self, error: OSError) -> StartupError:
        return StartupError(f"cannot use the data folder {self._folder.path}: {error.strerror}")
