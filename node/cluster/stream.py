"""The primary's stream of writes to its replicas, and the replies that wait on it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from node.cluster.link import Link
from node.cluster.messages import Ack, Mends, Writes
from node.cluster.outcomes import MAX_BYTES_PER_BATCH, weight
from node.cluster.partition import Call, Crew, Lead, Partition
from node.errors import Refusal, unavailable, uncertain
from node.pending import Pending
from node.store.database import Part, Records

if TYPE_CHECKING:
    from node.cluster.cluster import Cluster


class Stream:
    """Batches are numbered by the node, not by partition, so one `Ack` answers for them all."""

    def __init__(self, cluster: "Cluster") -> None:
        self._cluster = cluster
        self._batch = 1
        self._crews: dict[tuple[tuple[Link, ...], int], Crew] = {}
        self._asked: dict[Crew | None, None] = {}  # Who must acknowledge this batch.
        self._held: list[Call] = []
        self._outcomes: list[Any] = []
        self._outcome_bytes = 0
        self._barriers: list[tuple[Partition, int, Callable[[], None]]] = []
        self._roll_calls: list[tuple[tuple[Link, ...], int, Pending]] = []
        self._may_release = False
        self._releases = 0
        self.records_sent = 0
        self.acknowledged_batches = 0
        self.lag_sum_s = 0.0

    def set_crew(self, partition: Partition, links: list[Link], needed: int) -> None:
        shape = (tuple(sorted(links, key=lambda link: link.node_id)), needed)
        partition.crew = self._crews.setdefault(shape, Crew(*shape)) if needed else None
        self._asked[partition.crew] = None

    def link_closed(self, link: Link) -> None:
        self._may_release = True
        self._crews = {shape: crew for shape, crew in self._crews.items() if link not in shape[0]}

    def hold(self, call: Call) -> None:
        """Keep a call's outcome until the crew has logged everything up to it."""
        call.batch = self._batch
        self._held.append(call)
        self._asked[call.partition.crew] = None
        if call.origin is not None and call.term and call.operation.writes:
            self._outcome_bytes += weight(call.outcome)
            if self._outcome_bytes < MAX_BYTES_PER_BATCH and not isinstance(call.outcome, Refusal):
                self._outcomes += (call.term, call.origin.node_id, call.origin_id, call.outcome)

    def when_logged(self, partition: Partition, callback: Callable[[], None]) -> None:
        self._barriers.append((partition, self._batch, callback))
        self._asked[partition.crew] = None

    def everyone_logged(self) -> Pending:
        """Resolves when every peer that stays in reach has logged all that we have sent."""
        links = tuple(self._cluster.links.values())
        self._asked[Crew(links, len(links))] = None
        self._roll_calls.append((links, self._batch, Pending()))
        return self._roll_calls[-1][2]

    def seal(self) -> None:
        """End the batch. Anything that describes our state to a peer must come after this."""
        cluster = self._cluster
        database = cluster.database
        if not (database.journal or self._asked):
            return
        records = database.take_journal()
        self._may_release = True
        if cluster.links:
            for link, share in self._shares(records).items():
                self.send(link, share)
        self._asked.clear()
        self._outcomes, self._outcome_bytes = [], 0
        self._batch += 1

    def _shares(self, records: Records) -> dict[Link, Records]:
        """Each follower's records. A peer whose word is needed gets a batch even if it is empty."""
        shares: dict[Link, Records] = {
            link: [] for crew in self._asked if crew is not None for link in crew.links
        }
        partitions, shards = self._cluster.partitions, self._cluster.database.shards
        for at in range(0, len(records), 3):
            lead = partitions[shards[records[at]].partition].lead
            if lead is not None:
                for link in lead.followers:
                    if link not in shares:
                        shares[link] = []
                    share = shares[link]
                    share.append(records[at])
                    share.append(records[at + 1])
                    share.append(records[at + 2])
        return shares

    def send(self, link: Link, records: Records) -> None:
        cluster, router = self._cluster, self._cluster.router
        told = link.call_marks_told == router.call_marks_changes
        link.call_marks_told = router.call_marks_changes
        marks = None if told else dict(router.call_marks)
        link.send(
            Writes(self._batch, records, cluster.clock.version, marks, self._outcomes or None)
        )
        link.unacked.append((self._batch, cluster.now_s))
        self.records_sent += len(records) // 3

    def catch_up(self, link: Link) -> None:
        """Bring one peer's call marks up to date, in a batch of its own."""
        self.seal()
        if link.call_marks_told != self._cluster.router.call_marks_changes:
            self.send(link, [])
            self._batch += 1

    def mend(self, partition: Partition, lead: Lead, records: Records) -> None:
        """Apply records and a changed history here and on the replicas, as one step."""
        cluster = self._cluster
        cluster.database.change(Part.MENDS, records)
        partition.history.index = cluster.clock.next_version()
        cluster.log_history(partition)
        for link in lead.followers:
            link.send(Mends(partition.number, records, partition.history.point))

    def on_ack(self, link: Link, ack: Ack) -> None:
        link.acked = ack.batch
        self._cluster.memory.on_report(link, ack.memory)
        self._may_release = True
        now_s = self._cluster.now_s
        covered = [sent_s for batch, sent_s in link.unacked if batch <= ack.batch]
        del link.unacked[: len(covered)]
        self.acknowledged_batches += len(covered)
        self.lag_sum_s += now_s * len(covered) - sum(covered)

    def release(self) -> bool:
        """Answer what is now safe. Only for when our own log is up to date."""
        if not (self._may_release and (self._held or self._barriers or self._roll_calls)):
            return False
        self._may_release = False
        self._releases += 1
        held, self._held = self._held, []
        ready: list[Call] = []
        for call in held:
            (ready if self._is_safe(call.partition, call.batch) else self._held).append(call)
        passed = [barrier for barrier in self._barriers if self._is_safe(barrier[0], barrier[1])]
        if passed:
            self._barriers = [b for b in self._barriers if not self._is_safe(b[0], b[1])]
        for call in ready:
            self._cluster.router.answer(call, call.outcome)
        for partition, _, callback in passed:
            if partition.lead is not None:
                callback()
        answered = [
            (links, batch, pending)
            for links, batch, pending in self._roll_calls
            if all(link.acked >= batch or not link.is_open for link in links)
        ]
        for roll_call in answered:
            self._roll_calls.remove(roll_call)
            roll_call[2].resolve(None)
        return bool(ready or passed or answered)

    def _is_safe(self, partition: Partition, batch: int) -> bool:
        crew = partition.crew
        if crew is None:
            return True
        if crew.looked_at != self._releases:
            crew.safe, crew.looked_at = crew.safe_batch(), self._releases
        return batch <= crew.safe

    def abandon(self, partition: Partition) -> None:
        """We no longer lead, so what waits will never be confirmed."""
        if self._barriers:
            self._barriers = [entry for entry in self._barriers if entry[0] is not partition]
        self._fail(lambda call: call.partition is partition, "its primary was replaced")

    def expire(self) -> None:
        now_s = self._cluster.now_s
        self._fail(lambda call: call.deadline_s < now_s, "too few owners answered in time")

    def fail_all(self, cause: str) -> None:
        self._fail(lambda _: True, cause)
        while self._roll_calls:
            self._roll_calls.pop()[2].resolve(uncertain(cause))

    def _fail(self, applies: Callable[[Call], bool], cause: str) -> None:
        failed = [call for call in self._held if applies(call)]
        if failed:
            self._held = [call for call in self._held if not applies(call)]
        for call in failed:
            refusal = uncertain(cause) if call.operation.writes else unavailable(cause)
            self._cluster.router.answer(call, refusal)
