"""Holding the memory caps, on a node that may not lead what it stores."""

from typing import TYPE_CHECKING, Any, Final

from node.cluster.link import Link
from node.cluster.messages import Uses
from node.operation import operation
from node.pending import Pending
from node.store.entry import Kind, deadline_of
from node.store.shard import Shard
from node.store.store import Store

if TYPE_CHECKING:
    from node.cluster.cluster import Cluster

HEADROOM: Final = 0.02  # In a cluster a cap bites this early, as word of it takes a round trip.
CROWDED: Final = 0.75  # From this share of a cap on, a node is told of its peers' reads.
TOMBSTONE_SHARE: Final = 0.02
EVICTIONS_PER_BATCH: Final = 20_000
MAX_SLOWDOWN_S: Final = 0.5
_WHOLE_NODE: Final = -1  # Stands for a store's number in a report.


@operation("memory.evict", writes=True)
def _evict(store: Store, key: bytes) -> None:
    shard = store.shard_of(key)
    if key in shard.entries:
        store.erase(shard, key, Kind.LAPSE)
        store.evicted += 1


class Memory:
    """Any owner may choose a victim; the primary deletes it, and that is replicated."""

    def __init__(self, cluster: "Cluster", max_bytes: int) -> None:
        self._cluster = cluster
        self.max_bytes = max_bytes
        # What a node tells its peers: by store number, its largest entry and how far it may grow,
        # and then whether it is crowded.
        self.report: list[Any] = [{}, False]
        self.is_due = True  # For a `settle`, though the batch has written nothing.
        self.holds_back_acks = False
        self.unfinished = False
        self._over_since_s: float | None = None
        self._asked: list[tuple[Store, bytes, Any]] = []

    def settle(self) -> None:
        """At the end of a batch: tell the policies what was used, and evict down to the caps."""
        cluster, max_bytes = self._cluster, self.max_bytes
        share = 1.0 - (HEADROOM if cluster.has_peers else 0.0)
        share -= TOMBSTONE_SHARE if cluster.database.default.keeps_tombstones else 0.0
        limits: dict[int, list[int]] = {}
        used = fixed = tombstones = 0
        crowded = self.is_due = self.unfinished = False
        for store in cluster.database.all_stores:
            if store.touched or store.rewritten:
                self.note_uses(store)
            if cap := store.spec.max_memory:
                crowded |= store.used_bytes > 0 and self._hold_own_cap(store, share)
                growth = cap if store.evicts else int(cap * share) - store.used_bytes
                limits[store.spec.number] = [int(cap * share), growth]
            used += store.used_bytes
            tombstones += store.tombstone_bytes
            fixed += 0 if store.evicts else store.used_bytes
        if used - tombstones > max_bytes * share or tombstones > max_bytes * TOMBSTONE_SHARE:
            used = self._hold_node_cap(used - tombstones - int(max_bytes * share))
        limits[_WHOLE_NODE] = [int(max_bytes * share) - fixed] * 2
        self.report = [limits, crowded or used > max_bytes * CROWDED]
        self._set_limits(limits)
        self._slow_writers(used > max_bytes and bool(self._asked))

    def _hold_node_cap(self, excess: int) -> int:
        """Returns the bytes in use afterwards."""
        database = self._cluster.database
        if excess > 0:
            self._shrink_largest(excess)
        tombstones = sum([store.tombstone_bytes for store in database.all_stores])
        if tombstones > self.max_bytes * TOMBSTONE_SHARE:
            kept = int(self.max_bytes * TOMBSTONE_SHARE / 2)
            _shed_tombstones(list(database.shards.values()), tombstones - kept)
        return database.used_bytes

    def tick(self) -> None:
        """A victim that outlived the request for it goes back to the policy."""
        self.is_due = True
        asked, self._asked = self._asked, []
        for store, key, outcome in asked:
            if isinstance(outcome, Pending) and not outcome.done:
                self._asked.append((store, key, outcome))
            elif key in store.condemned:
                store.condemned_bytes -= store.condemned.pop(key)
                store.policy.added(key)

    def on_report(self, link: Link, report: list[Any]) -> None:
        if report[0] != link.limits:
            link.limits, self.is_due = report[0], True
        link.is_crowded = report[1]

    def on_uses(self, _: Link, uses: Uses) -> None:
        for number, keys in uses.keys.items():
            if (store := self._cluster.database.numbered.get(number)) is not None:
                store.policy.used(keys)

    def note_uses(self, store: Store) -> None:
        keys = store.take_touched()
        store.policy.used(keys)
        store.policy.used(store.rewritten)
        store.rewritten.clear()
        for link in self._cluster.links.values():
            if keys and store.evicts and link.is_crowded:
                link.send(Uses({store.spec.number: keys}))

    def _hold_own_cap(self, store: Store, share: float) -> bool:
        """Returns whether the store is crowded."""
        cap = store.spec.max_memory
        if store.evicts:
            self._shrink(store, store.used_bytes - store.tombstone_bytes - int(cap * share))
        if store.tombstone_bytes > cap * TOMBSTONE_SHARE:
            _shed_tombstones(store.shards, store.tombstone_bytes - int(cap * TOMBSTONE_SHARE / 2))
        return store.evicts and store.used_bytes > cap * CROWDED

    def _shrink_largest(self, excess: int) -> None:
        evicting = [
            store
            for store in self._cluster.database.all_stores
            if store.evicts and store.used_bytes
        ]
        on_the_way = sum(store.condemned_bytes for store in evicting)
        for store in sorted(evicting, key=lambda store: -store.used_bytes):
            excess -= self._shrink(store, excess - on_the_way + store.condemned_bytes)

    def _shrink(self, store: Store, excess: int) -> int:
        """Let go of about `excess` bytes, counting victims that are on their way already."""
        cluster = self._cluster
        freed = 0
        excess -= store.condemned_bytes
        for _ in range(EVICTIONS_PER_BATCH):
            if freed >= excess or cluster.log_failure or (key := store.policy.victim()) is None:
                return freed
            shard = store.shard_of(key)
            size = store.condemned[key] = store.size_of(key, shard.entries[key])
            store.condemned_bytes += size
            freed += size
            if shard.history.writable:
                _evict.run(store, key)
            else:
                partition = cluster.partitions[shard.partition]
                outcome = cluster.router.submit(partition, _evict, store, key, in_turn=True)
                self._asked.append((store, key, outcome))
        self.unfinished = True
        return freed

    def _set_limits(self, ours: dict[int, list[int]]) -> None:
        """A write must fit on every owner, so the fullest node in reach sets the limits."""
        limits = ours.copy() if self._cluster.links else ours
        for link in self._cluster.links.values():
            for number, theirs in link.limits.items():
                limits[number] = list(map(min, theirs, limits.get(number, theirs)))
        node_largest, node_growth = limits[_WHOLE_NODE]
        for store in self._cluster.database.all_stores:
            own = limits.get(store.spec.number)
            if store.evicts:
                store.largest_bytes = node_largest if own is None else min(own[0], node_largest)
            else:
                growth = node_growth if own is None else min(own[1], node_growth)
                store.ceiling_bytes = store.used_bytes + growth

    def _slow_writers(self, is_over: bool) -> None:
        """Primaries wait for our acknowledgements, so holding those back slows their writes."""
        now_s = self._cluster.now_s
        if not is_over:
            self._over_since_s = None
        elif self._over_since_s is None:
            self._over_since_s = now_s
        since_s = self._over_since_s
        self.holds_back_acks = since_s is not None and now_s - since_s < MAX_SLOWDOWN_S
        self.is_due = self.unfinished or self.holds_back_acks


def _shed_tombstones(shards: list[Shard], excess: int) -> None:
    """Empty the shards with the oldest tombstones first."""
    shards = [shard for shard in shards if shard.tombstones]
    shards.sort(key=lambda shard: deadline_of(next(iter(shard.tombstones.values()))))
    freed = 0
    for shard in shards:
        if freed >= excess:
            break
        freed += shard.store.tombstone_bytes
        shard.drop_tombstones()
        freed -= shard.store.tombstone_bytes
