"""One trio task that serves every client and peer socket, a batch at a time."""

import logging
from collections.abc import Callable
from time import monotonic, perf_counter, time
from typing import Final

import trio

from node.core import Node
from node.errors import Refusal
from node.net.poller import open_poller

logger = logging.getLogger(__name__)

BATCH_S: Final = 0.005  # Sockets that a batch has no time for are served by the next.
# How long to go from batch to batch before trio gets a turn: if it has tasks to run, and if not.
SHORT_TURN_S: Final = 0.002
LONG_TURN_S: Final = 0.025
LINGER_S: Final = 0.001  # Waiting here for the next request is much cheaper than waiting in trio.
MAX_PREPARED: Final = 64

AfterBatch = Callable[[Refusal | None], None]


class Watcher:
    def prepare(self) -> None:
        """`readable` is about to be called, in this batch or the next."""

    def readable(self) -> None:
        """The socket has input, or has ended."""

    def writable(self) -> None:
        """The socket has room."""

    def close(self) -> None:
        """One of the others has failed."""


class Reactor:
    """A batch is: `advance`, read every ready socket, `commit`, then the `after_batch` callbacks.

    `commit` writes the log, so no reply may be sent before its `after_batch` callback.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._poller = open_poller()
        self._write_flag: int = self._poller.write_flag
        self._watchers: dict[int, Watcher] = {}
        self._next_batch: list[Callable[[], object]] = []
        self._after_batch: list[AfterBatch] = []
        self._left_over: list[tuple[int, int]] = []
        self._sleep = trio.CancelScope()
        self._is_in_batch = self._has_served = self._is_wanted = False
        self._guests = 0
        self.trio_has_work = False  # Whoever wakes a task from inside a batch says so here.
        self.batch_started_s = perf_counter()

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

    def note_guests(self, change: int) -> None:
        """Count trio tasks that serve clients, and so must not wait long to hear of their I/O."""
        self._guests += change

    async def run(self) -> None:
        while True:
            if not (self._has_work() or self._left_over):
                with trio.CancelScope() as self._sleep:
                    await trio.lowlevel.wait_readable(self._poller.fileno())
            else:
                await trio.lowlevel.checkpoint()
            self._take_turn()

    def _has_work(self) -> bool:
        return self._is_wanted or len(self._next_batch) > 0 or len(self._after_batch) > 0

    def _take_turn(self) -> None:
        started_s, wait_s = perf_counter(), 0.0
        self.trio_has_work = trio.lowlevel.current_statistics().tasks_runnable > 0
        while self._run_batch(wait_s):
            turn_s = SHORT_TURN_S if self.trio_has_work or self._guests else LONG_TURN_S
            if self.batch_started_s > started_s + turn_s:
                return
            is_due = self.trio_has_work or self._has_work()
            wait_s = LINGER_S if self._has_served and not is_due else 0.0

    def _run_batch(self, wait_s: float) -> bool:
        events, self._left_over = self._left_over or self._poller.poll(wait_s), []
        if not (events or self._has_work()):
            return False
        self.batch_started_s = perf_counter()
        self._is_in_batch, self._has_served = True, len(events) > 0
        self._node.advance(monotonic(), int(time() * 1000))
        if self._next_batch:
            callbacks, self._next_batch = self._next_batch, []
            for callback in callbacks:
                callback()
        self._serve(events)
        if self._node.is_about_to_fsync:
            self._gather()
        failure = self._node.commit()
        self._is_wanted = self._node.busy
        finished, self._after_batch = self._after_batch, []
        for finish in finished:
            try:
                finish(failure)
            except Exception:
                logger.exception("a reply failed")
        self._is_in_batch = False
        return True

    def _gather(self) -> None:
        """Requests that have come meanwhile might as well share the fsync."""
        ends_s = self.batch_started_s + BATCH_S
        while not self._left_over and perf_counter() < ends_s and (events := self._poller.poll(0)):
            self._serve(events)

    def _serve(self, events: list[tuple[int, int]]) -> None:
        watchers, write_flag = self._watchers, self._write_flag
        ends_s = self.batch_started_s + BATCH_S
        for fd, flags in events[:MAX_PREPARED]:
            if flags != write_flag and (watcher := watchers.get(fd)) is not None:
                watcher.prepare()
        for served, (fd, flags) in enumerate(events, 1):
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
            if served < len(events) and perf_counter() > ends_s:
                self._left_over = events[served:]
                return
