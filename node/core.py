"""A node with no I/O and no clock. The trio shell drives it in production, a simulator in tests.

Its driver works in batches: `advance`, then any requests, peer messages and ticks, then `commit`.
"""

import heapq
from collections.abc import Iterator
from functools import partial
from itertools import chain, count
from random import Random
from typing import Any, Final, Protocol

from node.catalogue import Catalogue, default_spec
from node.cluster.cluster import Cluster
from node.cluster.partition import Partition
from node.cluster.roster import ACTIVE
from node.errors import Refusal, log_unwritable
from node.everywhere import SURVEY, answer_survey
from node.operation import Operation
from node.pending import Pending
from node.settings.model import Settings
from node.store.database import Database, Part, Section
from node.store.history import History
from node.store.shard import Shard
from node.store.slots import PARTITIONS
from node.store.store import Store
from node.store.upkeep import upkeep
from node.waiting import Waiting

SETTLED_TOMBSTONE_AGE_S: Final = 5.0  # Longer than it takes to notice that an owner has gone.
# A failover is not a reason to take every node out of a load balancer.
UNREADY_AFTER_S: Final = 5.0


class Log(Protocol):
    def append(self, batch: list[Section], sync: bool = False) -> str | None:
        """Write a batch after any that failed before. Returns the cause if that is impossible."""


class Node:
    def __init__(
        self, settings: Settings, log: Log, life: str, rng: Random, partitions: int = PARTITIONS
    ) -> None:
        self.settings = settings
        self.database = Database(
            partitions, settings.cache.cuckoo_filter_fpp, default_spec(settings)
        )
        self.clock = self.database.clock
        self.cluster = Cluster(settings, self.database, life, rng)
        self.catalogue = Catalogue(settings, self.cluster)
        self.cluster.on_ledger_change = self.catalogue.refresh
        self.post, self.holdings = self.cluster.post, self.cluster.holdings
        self.post.answer(SURVEY, partial(answer_survey, self))
        self.waiting = Waiting(self)
        self._log = log
        self._timers: list[tuple[float, int, Pending]] = []
        self._timer_numbers = count()
        self._turns: list[Pending] = []

    # For the doors

    @property
    def alone(self) -> bool:
        """Whether this is a cluster of one, in which an operation may combine any keys."""
        return self.database.alone

    @property
    def runs_everything(self) -> bool:
        """Whether `submit` would only call the operation, which a hot loop may then do itself."""
        return self.database.alone and self.cluster.log_failure is None

    @property
    def log_failure(self) -> Refusal | None:
        return self.cluster.log_failure

    def submit(
        self, operation: Operation, store: Store, key: bytes, argument: Any, in_turn: bool = True
    ) -> Any:
        """Run an operation where `key` lives. Returns its result, a `Refusal` or a `Pending`.

        Calls to one partition take effect in order. A caller with nothing outstanding passes
        `in_turn=False`, so that its read need not wait behind other callers' writes.
        """
        cluster = self.cluster
        if self.database.alone:
            return cluster.router.run(operation, store, argument)
        partition = cluster.partitions[store.partition_of(key)]
        return cluster.router.submit(partition, operation, store, argument, in_turn)

    def submit_to(self, partition: int, operation: Operation, store: Store, argument: Any) -> Any:
        cluster = self.cluster
        return cluster.router.submit(
            cluster.partitions[partition], operation, store, argument, True
        )

    def next_turn(self) -> Pending:
        """Resolves in the next batch; long work awaits this between slices."""
        self._turns.append(Pending())
        return self._turns[-1]

    def sleep(self, seconds: float) -> Pending:
        timer = Pending()
        due_s = self.cluster.now_s + seconds
        heapq.heappush(self._timers, (due_s, next(self._timer_numbers), timer))
        return timer

    @property
    def unreachable(self) -> list[str]:
        """The roster's nodes that this one has no link to."""
        cluster = self.cluster
        return [n for n in cluster.roster.members if cluster.identity_of(n) is None]

    def leader_of(self, store: Store, key: bytes) -> str | None:
        return self.leader(store.partition_of(key))

    def leader(self, number: int) -> str | None:
        partition = self.cluster.partitions[number]
        if partition.lead is not None:
            return self.cluster.node_id
        return partition.primary.node_id if partition.primary else None

    def owners_of(self, store: Store, key: bytes) -> list[str]:
        return list(self.cluster.partitions[store.partition_of(key)].owners)

    def copies_of(self, store: Store, key: bytes) -> int:
        claim = self.cluster.partitions[store.partition_of(key)].claim
        return claim.copies if claim else 0

    def reads_locally(self, store: Store, key: bytes) -> bool:
        return self.cluster.router.reads_locally(self.cluster.partitions[store.partition_of(key)])

    @property
    def not_ready(self) -> str | None:
        cluster = self.cluster
        if cluster.stopping:
            return "the node is stopping"
        if cluster.roster.state_of(cluster.node_id) != ACTIVE:
            return "the node is draining"
        if cluster.log_failure:
            return cluster.log_failure.message
        if not cluster.roster.is_founded:
            return f"waiting for {cluster.settings.expect} nodes to meet"
        if not cluster.caught_up:
            cluster.caught_up = (
                all(map(self._serves, cluster.partitions)) and not self.holdings.missing
            )
        lost = sum(
            1
            for partition in cluster.partitions
            if partition.leaderless_since_s is not None
            and cluster.now_s - partition.leaderless_since_s > UNREADY_AFTER_S
            and partition.relay is None
        )
        if lost:
            cluster.caught_up = False
            return f"{lost} partitions have no primary in reach"
        return None if cluster.caught_up else "the node is catching up"

    # For the driver

    def replay(self, batch: list[Any]) -> None:
        for section in batch:
            part, content = section[0], section[1]
            if part == Part.LEDGER:
                self.cluster.ledger.absorb(content)
                self.catalogue.refresh()
            else:
                self.database.apply(part, content)
        for store in self.database.stores.values():
            if store.rewritten:
                self.cluster.memory.note_uses(store)

    def start(
        self, now_s: float, now_ms: int, address: str, new_life: bool, salvaged: bool = False
    ) -> None:
        """After the replay. `salvaged` says that records are missing from the middle of it."""
        self.clock.advance(now_ms)
        self.database.out_of_step.clear()
        for history in self.database.histories:
            self.clock.observe(max([history.index, *history.earlier.values()]))
        for number, history in enumerate(self.database.histories):
            if salvaged:
                self._disown(history, self.database.shards_in[number])
            if salvaged or (new_life and history.signature):
                history.signature = 0
                self.database.log_history(number)
        self.cluster.start(now_s, self.settings.node.zone, address)
        self.catalogue.declare()
        self.cluster.tick()

    def snapshot(self) -> Iterator[list[Section]]:
        """The state, for a log that starts now. Call it between batches."""
        ledger: list[Section] = [(int(Part.LEDGER), dict(self.cluster.ledger.entries))]
        return chain([ledger], self.database.snapshot())

    def upkeep(self) -> Iterator[None]:
        return upkeep(self.database, self._tombstone_age_s)

    def advance(self, now_s: float, now_ms: int) -> None:
        self.clock.advance(now_ms)
        self.cluster.advance(now_s)
        if self._turns:
            turns, self._turns = self._turns, []
            for turn in turns:
                turn.resolve(None)

    def tick(self) -> None:
        self.cluster.tick()
        self.waiting.tick()
        due = []
        while self._timers and self._timers[0][0] <= self.cluster.now_s:
            due.append(heapq.heappop(self._timers)[2])
        for timer in due:
            timer.resolve(None)

    def commit(self) -> Refusal | None:
        """Log the batch, and only then let replies and peer messages go."""
        cluster, stream = self.cluster, self.cluster.stream
        if not self.database.alone or cluster.busy:
            cluster.work()
        if cluster.memory.is_due or self.database.has_changed:
            cluster.memory.settle()
        while True:
            if self.database.filled:
                self.waiting.wake()
            stream.seal()
            batch = self.database.take_batch()
            if batch or cluster.log_failure:
                self._note_log_health(self._log.append(batch, cluster.must_sync))
                cluster.must_sync &= cluster.log_failure is not None
            if cluster.log_failure or not stream.release():
                break
        if cluster.links:
            cluster.flush()
        return cluster.log_failure

    @property
    def is_about_to_fsync(self) -> bool:
        return self.database.has_changed and self.settings.persistence.sync_policy == "always"

    @property
    def busy(self) -> bool:
        """Whether another batch should follow even if nothing arrives."""
        return bool(self._turns) or self.cluster.busy or self.cluster.memory.unfinished

    def retire(self) -> None:
        """Hand leadership over before a stop. No data moves."""
        self.cluster.stopping = True
        self.cluster.beat()
        self.cluster.review_all()

    @property
    def has_retired(self) -> bool:
        return not any(
            partition.lead is not None and any(link.willing for link in partition.lead.followers)
            for partition in self.cluster.partitions
        )

    def _disown(self, history: History, shards: list[Shard]) -> None:
        """A salvaged copy claims to have met nothing, so that its gaps delete nothing."""
        history.load(History().dump())
        if not self.cluster.quorum and any(shard.entries for shard in shards):
            # An author that no peer has met makes it offer its keys before it adopts theirs.
            history.author, history.index = self.cluster.rng.getrandbits(63) + 1, self.clock.version
            history.held = True

    def _note_log_health(self, cause: str | None) -> None:
        cluster = self.cluster
        if (cause is None) == (cluster.log_failure is None):
            return
        cluster.log_failure = None if cause is None else log_unwritable(cause)
        if cause is not None:
            # Nothing that this batch promised may reach a peer. The node goes on as a router.
            if cluster.has_peers:
                cluster.withdraw()
            cluster.stream.fail_all(f"the log cannot be written ({cause})")
        cluster.review_all()

    def _serves(self, partition: Partition) -> bool:
        """Whether this node does all that it should for a partition."""
        cluster = self.cluster
        if cluster.node_id not in partition.owners:
            return bool(partition.history.writable or partition.primary or partition.relay)
        votes = not cluster.quorum or cluster.identity in partition.history.voters
        return votes and bool(partition.history.writable or partition.counted_by)

    def _tombstone_age_s(self, partition: int) -> float:
        claim = self.cluster.partitions[partition].claim
        longest_s = self.settings.cluster.tombstone_max_age
        is_settled = claim and claim.whole and not claim.moving and self.cluster.has_long_been_whole
        return min(SETTLED_TOMBSTONE_AGE_S, longest_s) if is_settled else longest_s
