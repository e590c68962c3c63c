"""Following a partition's primary: joining its stream, logging it and letting a copy go."""

from itertools import count
from typing import TYPE_CHECKING, Final

from node.cluster.link import Link
from node.cluster.messages import Audit, Counted, Join, Mends, Release, Synced, Unfollow, Writes
from node.cluster.partition import Follow, Partition, reign
from node.store.database import Part, Records
from node.store.history import Point

if TYPE_CHECKING:
    from node.cluster.cluster import Cluster

# Partitions that catch up at once. A copy that is here is usually level; an empty one never is.
MAX_JOINING: Final = {True: 24, False: 8}
KEYS_PER_REVIEW: Final = 12  # Forgetting this many takes about as long.


class Replica:
    def __init__(self, cluster: "Cluster") -> None:
        self._cluster = cluster
        self._attempts = count(1)
        self._joining: dict[bool, dict[Partition, None]] = {True: {}, False: {}}
        self._queued: dict[bool, dict[Partition, None]] = {True: {}, False: {}}
        self.records_received = 0

    def review(self, partition: Partition, primary: Link) -> None:
        """Owners follow. So does any other node with a copy, until it is released."""
        cluster, history = self._cluster, partition.history
        wanted = history.held or cluster.node_id in partition.owners
        partition.reloaded &= not (partition.source and partition.claims[primary].whole)
        if partition.follow is not None or cluster.log_failure or cluster.stopping:
            return
        if not wanted:
            # A copy that was released, or a transfer that was not finished.
            if keys := sum([len(s.entries) + len(s.tombstones) for s in partition.shards]):
                cluster.database.change(Part.FORGET, partition.number)
                cluster.reviews_left -= keys // KEYS_PER_REVIEW
            return
        if len(self._joining[history.held]) >= MAX_JOINING[history.held]:
            self._queued[history.held][partition] = None
            return
        self._joining[history.held][partition] = None
        term = partition.claims[primary].term
        history.promised = max(history.promised, term)
        partition.follow = Follow(primary, term, next(self._attempts))
        self.ask_for_summary(partition, partition.follow)

    def ask_for_summary(self, partition: Partition, follow: Follow) -> None:
        follow.link.send(
            Join(partition.number, follow.term, follow.attempt, partition.history.promised)
        )

    def adopted(self, partition: Partition, follow: Follow) -> None:
        partition.source, partition.lost = follow.link, None
        follow.link.send(
            Synced(partition.number, follow.attempt, bool(self._cluster.holdings.missing))
        )
        self._free_slot(partition)

    def on_counted(self, link: Link, counted: Counted) -> None:
        partition = self._cluster.partitions[counted.partition]
        follow = partition.follow
        if follow is not None and partition.source is link and follow.attempt == counted.attempt:
            partition.counted_by, partition.was_in_sync = link, True
            self._cluster.review(partition)

    def unfollow(self, partition: Partition) -> None:
        follow = partition.follow
        if follow is None:
            return
        if partition.source is not None:
            partition.note_cutoff(reign(follow.link.node_id, follow.term), follow.link.call_marks)
            partition.lost = None if follow.link.is_open else follow
        partition.follow = partition.source = partition.counted_by = None
        follow.link.send(Unfollow(partition.number))
        self._cluster.repair.cancel(partition)
        self._free_slot(partition)
        self._cluster.review(partition)

    def on_writes(self, link: Link, writes: Writes) -> None:
        cluster = self._cluster
        cluster.clock.observe(writes.version)
        link.ack_due = writes.batch
        if writes.call_marks is not None:
            link.call_marks = writes.call_marks
        if writes.outcomes:
            link.outcomes.batches.append(writes.outcomes)
        partitions, shards = cluster.partitions, cluster.database.shards
        ours: Records = []
        records = writes.records
        for at in range(0, len(records), 3):
            if (shard := shards.get(records[at])) is not None:
                partition = partitions[shard.partition]
                if partition.source is link:
                    ours.append(records[at])
                    ours.append(records[at + 1])
                    ours.append(records[at + 2])
                else:
                    cluster.repair.stage(link, partition, records[at : at + 3])
        cluster.database.change(Part.WRITES, ours)
        self.records_received += len(writes.records) // 3
        while cluster.database.out_of_step:  # Joining again fetches the whole value.
            self.unfollow(partitions[cluster.database.out_of_step.pop()])

    def on_mends(self, link: Link, mends: Mends) -> None:
        cluster = self._cluster
        partition, point = cluster.partitions[mends.partition], Point(*mends.point)
        cluster.clock.observe(point.index)
        if partition.source is link:
            cluster.database.change(Part.MENDS, mends.records)
            partition.history.move_to(point)
            cluster.log_history(partition)
            if mends.records:
                partition.cutoffs = {}
        else:
            cluster.repair.stage(link, partition, mends.records)

    def on_audit(self, link: Link, audit: Audit) -> None:
        partition = self._cluster.partitions[audit.partition]
        if partition.source is link and partition.digest != audit.digest:
            self.unfollow(partition)

    def on_release(self, link: Link, release: Release) -> None:
        cluster = self._cluster
        partition = cluster.partitions[release.partition]
        if partition.source is not link:
            return
        self.unfollow(partition)
        if cluster.node_id not in partition.owners:
            self.give_up_copy(partition)  # Its keys go when it is next reviewed.

    def give_up_copy(self, partition: Partition) -> None:
        """The position stays, because a voter must go on answering for it."""
        history = partition.history
        history.held = partition.was_in_sync = False
        history.author, history.earlier, history.signature = 0, {}, 0
        partition.cutoffs, partition.lost = {}, None
        self._cluster.log_history(partition)

    def _free_slot(self, partition: Partition) -> None:
        for joining in self._joining.values():
            joining.pop(partition, None)

    def admit_queued(self) -> None:
        for held, queued in self._queued.items():
            while queued and len(self._joining[held]) < MAX_JOINING[held]:
                partition = next(iter(queued))
                del queued[partition]
                if partition.primary is not None:
                    self.review(partition, partition.primary)
