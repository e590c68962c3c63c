"""One trio task that serves every client and peer socket, a batch at a time."""

import logging
import time
from collections.abc import Callable
from typing import Protocol

import trio

from node.errors import Refusal
from node.net.poller import open_poller

logger = logging.getLogger(__name__)

BATCH_S = 0.005  # Sockets that a batch has no time for are served by the next.
TURN_S = 0.002  # How long to go from batch to batch before trio's other tasks get a turn.

AfterBatch = Callable[[Refusal | None], None]


class Watcher(Protocol):
    def readable(self) -> None: ...
    def writable(self) -> None: ...
    def close(self) -> None: ...


class Reactor:
    """A batch is: `begin`, read every ready socket, `commit`, then the `after_batch` callbacks.

    `commit` writes the log, so no reply may be sent before its `after_batch` callback.
    """

    def __init__(self, begin: Callable[[], None], commit: Callable[[], Refusal | None]) -> None:
        self._begin = begin
        self._commit = commit
        self._poller = open_poller()
        self._watchers: dict[int, Watcher] = {}
        self._next_batch: list[Callable[[], object]] = []
        self._after_batch: list[AfterBatch] = []
        self._left_over: list[tuple[int, int]] = []
        self._sleep = trio.CancelScope()
        self._is_in_batch = False
        self.batch_started_s = time.perf_counter()

    def watch(self, fd: int, events: int, watcher: Watcher) -> None:
        """Set which of READ and WRITE a socket is watched for; 0 forgets it."""
        if self._watchers.pop(fd, None) is not None:
            self._poller.unregister(fd)
        if events:
            self._watchers[fd] = watcher
            self._poller.register(fd, events)

    def soon(self, callback: Callable[[], object]) -> None:
        """Run `callback` inside the next batch. This is how a trio task reaches the node."""
        self._next_batch.append(callback)
        self._sleep.cancel()

    def after_batch(self, callback: AfterBatch) -> None:
        """Call back once this batch, or else the next, is logged; with the error if it is not."""
        self._after_batch.append(callback)
        if not self._is_in_batch:
            self._sleep.cancel()

    async def run(self) -> None:
        while True:
            if not (self._next_batch or self._after_batch or self._left_over):
                with trio.CancelScope() as self._sleep:
                    await trio.lowlevel.wait_readable(self._poller.fileno())
            else:
                await trio.lowlevel.checkpoint()
            turn_ends_s = time.perf_counter() + TURN_S
            while self._run_batch() and self.batch_started_s < turn_ends_s:
                pass

    def _run_batch(self) -> bool:
        events, self._left_over = self._left_over or self._poller.poll(0), []
        if not (events or self._next_batch or self._after_batch):
            return False
        self.batch_started_s = time.perf_counter()
        self._is_in_batch = True
        self._begin()
        if self._next_batch:
            callbacks, self._next_batch = self._next_batch, []
            for callback in callbacks:
                callback()
        self._serve(events)
        failure = self._commit()
        finished, self._after_batch = self._after_batch, []
        for finish in finished:
            try:
                finish(failure)
            except Exception:
                logger.exception("a reply failed")
        self._is_in_batch = False
        return True

    def _serve(self, events: list[tuple[int, int]]) -> None:
        watchers, write_flag, clock = self._watchers, self._poller.write_flag, time.perf_counter
        ends_s = clock() + BATCH_S
        remaining = iter(events)
        for fd, flags in remaining:
            watcher = watchers.get(fd)
            if watcher is None:
                continue
            try:
                if flags & write_flag:
                    watcher.writable()
                if flags != write_flag:
                    watcher.readable()
            except Exception:
                logger.exception("a connection failed and is closed")
                watcher.close()
            if clock() > ends_s:
                self._left_over = list(remaining)
                return
