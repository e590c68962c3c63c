"""The trio shell around a node: it owns the clock, the disk and the sockets."""

import gc
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager
from functools import partial
from random import Random
from typing import Any, TypeVar

import trio

from gossip.member import Address
from node.allocator import map_large_blocks, release_free_memory
from node.blobs.keeper import Keeper
from node.blobs.service import Blobs
from node.cluster.roster import LEFT
from node.complaints import Complaints
from node.core import Node
from node.errors import Refusal, StartupError, internal_error
from node.events import Events
from node.identity.gate import Gate
from node.identity.security import Security, load_security
from node.net.membership import Membership
from node.net.peers import Peers
from node.net.reactor import Reactor
from node.pacing import next_beat
from node.pending import Pending, spawn
from node.persistence import Persistence, Volatile
from node.settings.model import Settings
from node.settings.types import join_address, split_address
from node.status import Figure, Status
from node.survey import survey
from node.traffic import DoorTraffic

logger = logging.getLogger(__name__)

T = TypeVar("T")

TICK_S = 0.05
UPKEEP_REST_S = 0.2
UPKEEP_SLICE_S = 0.001
RETIRE_S = 3.0
FAREWELL_S = 2.0  # A drained node answers this much longer, so that whoever asked sees it finish.
RATE_WINDOW_S = 2.0


class Runtime:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        security = load_security(settings)
        self.started_at_s, self.started_monotonic_s = time.time(), time.monotonic()
        self.traffic = {"resp": DoorTraffic(), "http": DoorTraffic()}
        self.persistence = Persistence(settings) if settings.persistence.enabled else Volatile()
        self.node = Node(settings, self.persistence, self.persistence.life.name, Random())
        self.reactor = Reactor(self.node)
        self.gate, self.tls = Gate(security.directory, self.reactor.soon), security.tls
        self.events = Events(self.node)
        self._complain = Complaints().make
        self.membership = Membership(settings, self._remembered_addresses, self._complain)
        self.membership.on_change = self.events.on_gossip
        self._peers = Peers(
            settings,
            self.reactor,
            self.node.cluster,
            self.membership.addresses,
            self._complain,
            self._rejected,
        )
        self.blobs = Blobs(self, self._peers)
        self.keeper = Keeper(self)
        self.figures: list[Figure] = []
        self._offloaded = trio.open_memory_channel[Callable[[], Awaitable[None]]](math.inf)
        self.after_reload: list[Callable[[], None]] = []
        self._upkeep_rest = trio.CancelScope()
        self.stop_requested = trio.Event()
        self.stop_cause: StartupError | None = None
        self._has_served = False
        self._left_s = 0.0
        self._calls_at: deque[tuple[float, int]] = deque(maxlen=round(RATE_WINDOW_S / TICK_S))

    # For the doors

    async def perform(self, work: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine over `Pending`s in the batch loop, to its end if the caller leaves."""
        finished, router = trio.Event(), self.node.cluster.router
        writes_before = 0
        outcome: Any = None

        def start() -> None:
            nonlocal writes_before
            writes_before = router.writes_run
            spawn(work).then(lambda pending: self.reactor.after_batch(partial(finish, pending)))

        def finish(pending: Pending, failure: Refusal | None) -> None:
            nonlocal outcome
            may_have_written = router.writes_run != writes_before
            outcome = failure if failure and may_have_written else pending.result
            self._wake(finished)

        self.reactor.soon(start)
        await finished.wait()
        if isinstance(outcome, Refusal):
            raise outcome
        result: T = outcome
        return result

    def offload(self, work: Callable[..., Awaitable[Any]], *arguments: Any) -> Pending:
        """The other way round: run trio work for the batch loop, which gets its outcome."""
        pending = Pending()

        async def run() -> None:
            try:
                with self.attentive():
                    outcome = await work(*arguments)
            except Refusal as refusal:
                outcome = refusal
            except Exception:
                logger.exception("a task failed")
                outcome = internal_error()
            self.reactor.soon(partial(pending.resolve, outcome))

        self._offloaded[0].send_nowait(run)
        self.reactor.trio_has_work = True
        return pending

    @contextmanager
    def attentive(self) -> Iterator[None]:
        """Around trio work that someone is waiting for: the batch loop then yields more often."""
        self.reactor.note_guests(1)
        try:
            yield
        finally:
            self.reactor.note_guests(-1)

    def status(self) -> Status:
        return survey(self)

    def save(self) -> Pending:
        return self.persistence.save()

    def hurry_upkeep(self) -> None:
        self._upkeep_rest.cancel()

    def compact(self) -> bool:
        if self.persistence.status().compacting:
            return False
        self.persistence.save()
        return True

    @property
    def requests_per_second(self) -> float:
        if len(self._calls_at) < 2:
            return 0
        (first_s, first), (last_s, last) = self._calls_at[0], self._calls_at[-1]
        return (last - first) / (last_s - first_s)

    # For the entry point

    def recover(self) -> None:
        map_large_blocks()
        self.persistence.recover(self.node)
        self.keeper.recover()
        life, (host, port) = self.persistence.life, self.membership.swim.members.me.address
        address = join_address(host, port)
        self.node.start(time.monotonic(), _now_ms(), address, life.is_new, life.salvaged)
        self.node.commit()
        self.persistence.begin()
        # What exists now lives for good, so no collection needs to walk it again.
        gc.collect()
        gc.freeze()
        gc.set_threshold(50_000, 20, 20)

    async def run(self) -> None:
        """Until cancelled."""
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self.reactor.run)
                nursery.start_soon(self.membership.run)
                nursery.start_soon(self._peers.run)
                nursery.start_soon(self.persistence.run, self.reactor.soon)
                nursery.start_soon(self._keep_up)
                nursery.start_soon(self.gate.run)
                nursery.start_soon(self.keeper.run)
                nursery.start_soon(self._keep_ticking)
                nursery.start_soon(self.events.watch)
                async for work in self._offloaded[1]:
                    nursery.start_soon(work)
        finally:
            self.persistence.close()
            self.membership.leave()

    async def reload(self, read_settings: Callable[[], Settings]) -> None:
        """Take new credentials and certificates. If anything is wrong, the old ones all stay."""

        def read() -> tuple[Settings, Security]:
            fresh = read_settings()
            settings = self.settings.model_copy(update={"auth": fresh.auth, "tls": fresh.tls})
            return settings, load_security(settings)

        try:
            settings, security = await trio.to_thread.run_sync(read)
            if (security.tls is None) != (self.tls is None):
                raise StartupError("TLS can be switched on or off only by a restart")
            if security.directory.is_empty and not self.gate.is_open:
                raise StartupError("the last credential can be removed only by a restart")
        except Exception as error:
            cause = error if isinstance(error, StartupError) else type(error).__name__
            logger.error("nothing was reloaded: %s", cause)
            self.events.note("warn", "could not reload its credentials and certificates")
            return
        # Other settings may have been changed while the files were read.
        reloaded = {"auth": settings.auth, "tls": settings.tls}
        self.settings, self.tls = self.settings.model_copy(update=reloaded), security.tls
        self.gate.load(security.directory)
        for callback in self.after_reload:
            callback()
        logger.info("credentials and certificates are reloaded")
        self.events.note("note", "has reloaded its credentials and certificates")

    async def retire(self) -> None:
        await self._in_batch(self.node.retire)
        with trio.move_on_after(RETIRE_S):
            while not self.node.has_retired:
                await next_beat(TICK_S)

    async def _keep_ticking(self) -> None:
        while True:
            self.reactor.soon(self._tick)
            await next_beat(TICK_S)

    def _tick(self) -> None:
        node, swim = self.node, self.membership.swim
        node.cluster.roster.vouched_for = set(swim.members.up)
        node.tick()
        self._calls_at.append((time.monotonic(), sum(door.calls for door in self.traffic.values())))
        if not self._has_served and node.not_ready is None:
            self._has_served = True
            logger.info("%s is ready", self.settings.node.id)
        if swim.namesake is not None:
            (host, port), swim.namesake = swim.namesake.address, None
            cause = f"the node at {host}:{port} has the same name; give each its own --node-id"
            self._complain(cause)
            self._rejected(cause)
        if node.cluster.roster.state_of(self.settings.node.id) == LEFT:
            self._left_s = self._left_s or time.monotonic()
            if time.monotonic() - self._left_s > FAREWELL_S:
                self.stop_requested.set()

    def _wake(self, event: trio.Event) -> None:
        event.set()
        self.reactor.trio_has_work = True

    async def _in_batch(self, work: Callable[[], object]) -> None:
        finished = trio.Event()

        def run() -> None:
            work()
            self.reactor.after_batch(lambda _: self._wake(finished))

        self.reactor.soon(run)
        await finished.wait()

    async def _keep_up(self) -> None:
        steps: Iterator[None] | None = None

        def work_a_slice() -> None:
            nonlocal steps
            ends_s = time.perf_counter() + UPKEEP_SLICE_S
            for _ in steps or ():
                if time.perf_counter() > ends_s:
                    return
            steps = None

        while True:
            started_s = time.monotonic()
            steps = None if self.node.cluster.log_failure else self.node.upkeep()
            while steps is not None:
                await self._in_batch(work_a_slice)
            await trio.to_thread.run_sync(release_free_memory)
            # Resting longer than the pass took keeps upkeep to a fraction of the processor.
            with trio.CancelScope() as self._upkeep_rest:
                await trio.sleep(UPKEEP_REST_S + min(2 * (time.monotonic() - started_s), 2))

    def _remembered_addresses(self) -> dict[str, Address]:
        members = self.node.cluster.roster.members
        return {node_id: split_address(entry["address"]) for node_id, entry in members.items()}

    def _rejected(self, cause: str) -> None:
        """A working cluster will not have us. A newcomer stops; a node in service carries on."""
        cluster = self.node.cluster
        if not self._has_served and not cluster.links:
            self.stop_cause = StartupError(f"cannot join the cluster: {cause}")
            self.stop_requested.set()


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
