"""Getting each request to where it may run: at most once, and in order within its partition."""

import logging
from bisect import insort
from enum import IntEnum
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Final

from node.cluster.link import Link
from node.cluster.messages import CallMarks, Calls, PackedCalls, Results
from node.cluster.outcomes import UNKNOWN, weight
from node.cluster.packing import unpack_calls
from node.cluster.partition import Call, Partition, reign
from node.errors import Refusal, internal_error, unavailable, uncertain
from node.operation import OPERATIONS, Operation
from node.store.store import Store

if TYPE_CHECKING:
    from node.cluster.cluster import Cluster

logger = logging.getLogger(__name__)

MAX_PARKED_CALLS: Final = 100_000  # For each partition.
CALLS_PER_BATCH: Final = 1000
RESULT_BYTES_PER_BATCH: Final = 16 * 2**20
MAX_HOPS: Final = 3
RELAYED: Final = "relay"  # Stands for a reign that the sender of a relayed call cannot name.


class Fate(IntEnum):
    DONE = 0
    REFUSED = 1
    BOUNCED = 2  # Not run: the term that it was meant for is over.


_DONE: Final = int(Fate.DONE)
_BOUNCED: Final = int(Fate.BOUNCED)


class Router:
    def __init__(self, cluster: "Cluster") -> None:
        self._cluster = cluster
        self._last_id = 0
        self._timeout_s = cluster.settings.request_timeout
        self.call_marks: CallMarks = {}
        self.call_marks_changes = 0
        self.forwarded = 0
        self.writes_run = 0

    def start(self) -> None:
        self._last_id = self._cluster.clock.version  # Above the ids of any earlier run.

    def submit(
        self, partition: Partition, operation: Operation, store: Store, argument: Any, in_turn: bool
    ) -> Any:
        cluster = self._cluster
        waits = partition.away > 0 or len(partition.parked) > 0
        if operation.writes or cluster.quorum:
            if partition.history.writable and partition.crew is None and not waits:
                return self.run(operation, store, argument)
        elif not (waits and in_turn) and self.reads_locally(partition):
            return self.run(operation, store, argument)
        self._last_id = call_id = self._last_id + 1
        call = Call(partition, operation, store, argument, call_id, cluster.now_s + self._timeout_s)
        self._dispatch(call)
        return call.result if call.done else call

    def reads_locally(self, partition: Partition) -> bool:
        cluster = self._cluster
        if partition.history.writable:
            return True
        if cluster.quorum:
            return False
        if partition.counted_by is not None:
            return cluster.now_s < partition.counted_by.lease_ends_s
        if partition.lead or partition.primary or partition.relay:
            return False
        return partition.was_in_sync  # No primary is in reach, and nobody has a later copy.

    def run(self, operation: Operation, store: Store, argument: Any) -> Any:
        cluster = self._cluster
        if operation.writes:
            if cluster.log_failure:
                return cluster.log_failure
            self.writes_run += 1
        if store.dropped:
            return no_such_store()
        try:
            return operation.run(store, argument)
        except Refusal as refusal:
            return refusal
        except Exception:
            logger.exception("the operation %s failed", operation.name)
            return internal_error()

    def answer(self, call: Call, outcome: Any) -> None:
        if call.origin is None:
            call.resolve(outcome)
        elif isinstance(outcome, Refusal):
            call.origin.results += (
                call.origin_id,
                int(Fate.REFUSED),
                [outcome.code, outcome.message],
            )
        else:
            call.origin.results += (call.origin_id, _DONE, outcome)

    def review(self, partition: Partition) -> None:
        parked, now_s = partition.parked, self._cluster.now_s
        while parked:
            call = parked.popleft()
            if not self._try(call):
                if now_s < call.deadline_s:
                    parked.appendleft(call)
                    self._cluster.review_at(partition, call.deadline_s)
                    return
                self._give_up(call)

    def on_calls(self, link: Link, message: Calls) -> None:
        cluster = self._cluster
        stores, deadline_s = cluster.database.numbered, cluster.now_s + self._timeout_s
        highest = self.call_marks.get(link.node_id, 0)
        for call_id, number, term, name, store, argument, hops, doubts in message.calls:
            operation = OPERATIONS.get(name)
            if operation is None or store not in stores:
                why = no_such_store().message if operation else f"a peer cannot run {name} yet"
                link.results += (call_id, int(Fate.REFUSED), ["ERR", why])
                continue
            self._last_id += 1
            partition = cluster.partitions[number]
            call = Call(partition, operation, stores[store], argument, self._last_id, deadline_s)
            call.origin, call.origin_id, call.term, call.hops = link, call_id, term, hops
            call.doubts = tuple(doubts)
            link.backlog.append(call)
            if operation.writes and call_id > highest:
                highest = call_id
        if highest != self.call_marks.get(link.node_id, 0):
            self.call_marks[link.node_id] = highest
            self.call_marks_changes += 1

    def on_packed_calls(self, link: Link, message: PackedCalls) -> None:
        self.on_calls(link, Calls(unpack_calls(message)))

    def serve_backlog(self, link: Link) -> None:
        """Run a peer's calls, as far as one batch allows and as fast as it takes the results."""
        backlog, room = link.backlog, RESULT_BYTES_PER_BATCH - link.wire.unsent_bytes
        for _ in range(min(len(backlog), CALLS_PER_BATCH)):
            if room < 0:
                return
            call = backlog.popleft()
            self._dispatch(call)
            if call.outcome is not None:
                room -= weight(call.outcome)

    def on_results(self, link: Link, message: Results) -> None:
        flat = message.results
        for at in range(0, len(flat), 3):
            call, fate, value = link.awaited.pop(flat[at]), int(flat[at + 1]), flat[at + 2]
            partition = call.partition
            partition.away -= 1
            if fate == _BOUNCED:
                self._park_again(call)
            else:
                self.answer(call, Refusal(*value) if fate else value)
            if partition.parked and not partition.away:
                self._cluster.review(partition)

    def link_closed(self, link: Link) -> None:
        """Unanswered calls go to the next primary, which can tell whether they might have run."""
        awaited, link.awaited = link.awaited, {}
        for call in awaited.values():
            partition = call.partition
            partition.away -= 1
            term = partition.away_term
            if call.operation.writes:
                call.doubts += (reign(link.node_id, term) if term else RELAYED,)
            self._park_again(call)

    def _dispatch(self, call: Call) -> None:
        partition, cluster = call.partition, self._cluster
        # A call for a term that is over goes straight back, not behind calls that wait here.
        is_late = call.term and not self._is_meant_for_us(call)
        if (is_late or not partition.parked) and self._try(call):
            return
        since_s = partition.leaderless_since_s
        hopeless = since_s is not None and cluster.now_s - since_s > self._timeout_s
        if len(partition.parked) >= MAX_PARKED_CALLS or (hopeless and partition.relay is None):
            self._give_up(call)
            return
        partition.parked.append(call)
        if len(partition.parked) == 1:
            cluster.review_at(partition, call.deadline_s)

    def _is_meant_for_us(self, call: Call) -> bool:
        lead = call.partition.lead
        return lead is not None and lead.term == call.term

    def _try(self, call: Call) -> bool:
        """Run, forward or turn back a call. False if it has to wait."""
        partition, cluster = call.partition, self._cluster
        if call.origin is not None:
            if not call.origin.is_open:
                return True  # Its sender may be trying elsewhere by now.
            if call.term and not self._is_meant_for_us(call):
                call.origin.results += (call.origin_id, int(Fate.BOUNCED), None)
                return True
        if partition.lead is not None:
            if not partition.history.writable or (partition.away and not call.term):
                return False
            self._run_as_primary(call)
        elif not (call.operation.writes or partition.away) and self.reads_locally(partition):
            call.outcome = self.run(call.operation, call.store, call.argument)
            self.answer(call, call.outcome)
        elif partition.primary is not None:
            return self._forward(call, partition.primary, partition.claims[partition.primary].term)
        elif partition.relay is not None:
            return self._forward(call, partition.relay, 0)
        elif call.operation.writes and cluster.log_failure and not call.doubts:
            self.answer(call, cluster.log_failure)
        else:
            return False
        return True

    def _run_as_primary(self, call: Call) -> None:
        if call.doubts and self._may_have_run(call):
            if (outcome := self._earlier_outcome(call)) is UNKNOWN:
                self._give_up(call)
                return
            call.outcome = outcome
        else:
            call.outcome = self.run(call.operation, call.store, call.argument)
        if (call.operation.writes or self._cluster.quorum) and not self._cluster.log_failure:
            self._cluster.stream.hold(call)
        else:
            self.answer(call, call.outcome)

    def _may_have_run(self, call: Call) -> bool:
        cutoffs, (sender, call_id) = call.partition.cutoffs, self._as_sent(call)
        return any(
            name not in cutoffs or call_id <= cutoffs[name].get(sender, 0) for name in call.doubts
        )

    def _earlier_outcome(self, call: Call) -> Any:
        lost = call.partition.lost
        return UNKNOWN if lost is None else lost.link.outcomes.find(lost.term, *self._as_sent(call))

    def _as_sent(self, call: Call) -> tuple[str, int]:
        """A call that we relayed went out as our own."""
        if call.origin is not None and call.term:
            return call.origin.node_id, call.origin_id
        return self._cluster.node_id, call.id

    def _forward(self, call: Call, link: Link, term: int) -> bool:
        partition = call.partition
        if partition.away and not (partition.away_link is link and partition.away_term == term):
            return False  # It would overtake calls that are on another route.
        if call.hops >= MAX_HOPS or (call.doubts and not term):
            self._give_up(call)
            return True
        partition.away += 1
        partition.away_link, partition.away_term = link, term
        link.awaited[call.id] = call
        name, store, hops = call.operation.name, call.store.spec.number, call.hops + 1
        link.calls.add(
            (call.id, partition.number, term, name, store, call.argument, hops, call.doubts)
        )
        self.forwarded += 1
        return True

    def _park_again(self, call: Call) -> None:
        parked = call.partition.parked
        if parked and parked[-1].id > call.id:
            insort(parked, call, key=attrgetter("id"))
        else:
            parked.append(call)
        self._cluster.review(call.partition)

    def _give_up(self, call: Call) -> None:
        if call.doubts:
            self.answer(call, uncertain("its primary was lost before it answered"))
        elif self._cluster.quorum:
            self.answer(call, unavailable("this node cannot reach a majority of the key's owners"))
        else:
            self.answer(call, unavailable("the key's partition has no primary at the moment"))


def no_such_store() -> Refusal:
    return Refusal("ERR", "the store no longer exists; select another")
