"""This node's view of its cluster: links, partitions, and the parts that act on them."""

import heapq
import logging
from collections.abc import Callable, Iterable
from random import Random
from typing import Any, Final

from node.blobs.holdings import Holdings
from node.cluster import messages as m
from node.cluster.donor import Donor
from node.cluster.election import Election
from node.cluster.ledger import Entries, Ledger
from node.cluster.link import BEAT_INTERVAL_S, LEASE_S, SILENCE_S, STALL_S, Link, Wire, identity
from node.cluster.memory import Memory
from node.cluster.packing import unpack_calls
from node.cluster.partition import Partition
from node.cluster.post import Post
from node.cluster.primary import Primary
from node.cluster.repair import Repair
from node.cluster.replica import Replica
from node.cluster.roster import FOUNDING, Roster
from node.cluster.router import Router
from node.cluster.stream import Stream
from node.errors import Refusal
from node.settings.model import Settings
from node.store.database import Database, Part

logger = logging.getLogger(__name__)

LOOK_AROUND_S: Final = 3.0  # After a start or a pause, the time for absent peers to appear.
ASLEEP_S: Final = SILENCE_S - 2 * BEAT_INTERVAL_S  # After a longer pause, peers may have moved on.
MAX_LAG_S: Final = 5.0
REUNION_S: Final = 60.0
REVIEWS_PER_BATCH: Final = 64


class Cluster:
    def __init__(self, settings: Settings, database: Database, life: str, rng: Random) -> None:
        self.settings = settings.cluster
        self.quorum = self.settings.consistency_level == "quorum"
        self.node_id = settings.node.id
        self.life = life
        self.identity = identity(self.node_id, life)
        self.database, self.clock, self.rng = database, database.clock, rng
        self.partitions = [
            Partition(number, history, database.shards_in[number])
            for number, history in enumerate(database.histories)
        ]
        self.links: dict[str, Link] = {}
        self.now_s = 0.0
        self.lag_s = 0.0  # How overloaded the cluster is, as the extra time that an echo takes.
        self.stopping = False
        self.must_sync = False
        self.log_failure: Refusal | None = None
        self.has_looked_around = False
        self.caught_up = False
        self.expects_company = bool(self.settings.seeds or self.settings.seed_dns)
        self.on_ledger_change: Callable[[], None] = lambda: None
        self._look_until_s = self._beat_at_s = self._ticked_s = 0.0
        self._to_review: dict[Partition, None] = {}
        self.reviews_left = 0
        self._alarms: list[tuple[float, int]] = []

        self.ledger = Ledger(self.node_id, self.clock, self._ledger_changed)
        self.roster = Roster(self)
        self.election = Election(self)
        self.primary = Primary(self)
        self.stream = Stream(self)
        self.donor = Donor(self)
        self.replica = Replica(self)
        self.repair = Repair(self)
        self.router = Router(self)
        self.post = Post(self)
        self.holdings = Holdings()
        self.memory = Memory(self, settings.cache.max_memory)
        self._handlers: dict[type, Callable[[Link, Any], None]] = {
            m.Beat: self._on_beat,
            m.Entries: self._on_entries,
            m.Claim: self.election.on_claim,
            m.Resign: self.election.on_resign,
            m.Canvass: self.election.on_canvass,
            m.Ballot: self.election.on_ballot,
            m.Recover: self.election.on_recover,
            m.Join: self.primary.on_join,
            m.Synced: self.primary.on_synced,
            m.Unfollow: self.primary.on_unfollow,
            m.Ack: self.stream.on_ack,
            m.Compare: self.donor.on_compare,
            m.Fetch: self.donor.on_fetch,
            m.News: self.donor.on_news,
            m.Counted: self.replica.on_counted,
            m.Writes: self.replica.on_writes,
            m.Mends: self.replica.on_mends,
            m.Audit: self.replica.on_audit,
            m.Release: self.replica.on_release,
            m.Summary: self.repair.on_summary,
            m.Listing: self.repair.on_listing,
            m.Fetched: self.repair.on_fetched,
            m.Calls: self.router.on_calls,
            m.PackedCalls: self.router.on_packed_calls,
            m.Results: self.router.on_results,
            m.Uses: self.memory.on_uses,
            m.Question: self.post.on_question,
            m.Answer: self.post.on_answer,
        }

    @property
    def willing(self) -> bool:
        """Whether this node can lead."""
        return not (self.stopping or self.log_failure)

    @property
    def has_peers(self) -> bool:
        return len(self.roster.members) > 1 or bool(self.links)

    @property
    def may_elect(self) -> bool:
        return self.has_looked_around and self.roster.is_founded

    @property
    def has_long_been_whole(self) -> bool:
        """Every member is linked, and has had time to bring in what it wrote while it was away."""
        links = (self.links.get(name) for name in self.roster.members if name != self.node_id)
        return all(link and self.now_s - link.opened_s > REUNION_S for link in links)

    @property
    def has_waited_for_callers(self) -> bool:
        return self.now_s >= self._look_until_s

    @property
    def busy(self) -> bool:
        for link in self.links.values():
            if link.backlog and not link.wire.unsent_bytes:
                return True
        return bool(self._to_review)

    def is_willing(self, node_id: str) -> bool:
        if node_id == self.node_id:
            return self.willing
        return node_id in self.links and self.links[node_id].willing

    def identity_of(self, node_id: str) -> str | None:
        if node_id == self.node_id:
            return self.identity
        return self.links[node_id].identity if node_id in self.links else None

    def is_majority(self, partition: Partition, links: Iterable[Link]) -> bool:
        """Whether this node and these peers are most of the partition's voters."""
        voters = partition.history.voters
        present = {self.identity, *(link.identity for link in links)}
        return len(present.intersection(voters)) > len(voters) // 2

    # Time

    def start(self, now_s: float, zone: str, address: str) -> None:
        self.now_s = self._ticked_s = now_s
        self._look_until_s = now_s + LOOK_AROUND_S
        self.router.start()
        self.roster.enrol(zone, address)
        self.roster.refresh()

    def advance(self, now_s: float) -> None:
        was_asleep = now_s - self.now_s > ASLEEP_S and self.has_peers
        self.now_s = now_s
        if was_asleep:
            logger.warning("this node was paused; it will catch up before it serves again")
            self.withdraw()
            self.has_looked_around = self.caught_up = False
            self._look_until_s = now_s + LOOK_AROUND_S
            for partition in self.partitions:
                partition.was_in_sync = False

    def tick(self) -> None:
        now_s = self.now_s
        elapsed_s, self._ticked_s = now_s - self._ticked_s, now_s
        self.stream.seal()
        for link in list(self.links.values()):
            is_late = now_s - link.echoed_s > STALL_S + 4 * self.lag_s
            # What we have not got round to reading is no silence of the peer's.
            if is_late or (now_s - link.heard_s > SILENCE_S and not link.wire.has_unread_bytes()):
                self.disconnect(link, "it went silent")
        if now_s >= self._beat_at_s:
            self._beat_at_s = now_s + BEAT_INTERVAL_S
            self.beat()
            self._measure_lag()
            self.roster.tick()
            self.stream.expire()
        if not self.has_looked_around and (now_s >= self._look_until_s or self._sees_everyone()):
            self.has_looked_around = True
            self.review_all()
        while self._alarms and self._alarms[0][0] <= now_s:
            self.review(self.partitions[heapq.heappop(self._alarms)[1]])
        self.repair.refill(elapsed_s)
        self.primary.audit(elapsed_s)
        self.memory.tick()

    def _measure_lag(self) -> None:
        """By the quicker half of the links, so that a lost peer does not count."""
        ages_s = sorted([self.now_s - link.echoed_s for link in self.links.values()])
        usual_s = ages_s[(len(ages_s) - 1) // 2] if len(ages_s) > 2 else 0.0
        self.lag_s = min(max(usual_s - 3 * BEAT_INTERVAL_S, 0.0, self.lag_s * 0.9), MAX_LAG_S)

    def review(self, partition: Partition) -> None:
        """Have a partition looked at before this batch ends, or soon after."""
        self._to_review[partition] = None

    def review_all(self) -> None:
        self._to_review.update(dict.fromkeys(self.partitions))

    def review_at(self, partition: Partition, when_s: float) -> None:
        if when_s not in partition.alarms_s:
            partition.alarms_s = [*(s for s in partition.alarms_s if s > self.now_s), when_s]
            heapq.heappush(self._alarms, (when_s, partition.number))

    def work(self) -> None:
        """What the batch's messages have left to do."""
        for link in list(self.links.values()):
            if link.backlog:
                self.router.serve_backlog(link)
        if self._to_review:
            self._run_reviews()
        self.replica.admit_queued()
        self.repair.pump()

    def _run_reviews(self) -> None:
        self.reviews_left = REVIEWS_PER_BATCH
        while self.reviews_left > 0:
            self.reviews_left -= 1
            partition = next(iter(self._to_review))
            del self._to_review[partition]
            self.stream.seal()
            if partition.lead is not None:
                self.primary.review(partition, partition.lead)
            elif partition.primary is not None:
                self.replica.review(partition, partition.primary)
            else:
                self.election.review(partition)
            self.router.review(partition)
            if not self._to_review:
                self.database.alone = not self.has_peers and all(
                    p.history.writable and p.crew is None and not p.parked for p in self.partitions
                )
                return

    def log_history(self, partition: Partition) -> None:
        self.database.log_history(partition.number)

    # Links

    def hello(self, meant_for: str) -> m.Hello:
        settings = self.settings
        who = settings.name, self.node_id, self.life, meant_for
        rules = settings.replication_factor, settings.consistency_level, self.roster.cluster_id
        return m.Hello(*who, *rules, self.caught_up, m.PROTOCOL_VERSION)

    def connect(self, hello: m.Hello, wire: Wire) -> Link:
        if hello.node_id in self.links:
            self.disconnect(self.links[hello.node_id], "it called again")
        self.stream.seal()
        for partition in self.partitions:
            if partition.lead is not None:
                self.primary.announce(partition, partition.lead)
        link = self.links[hello.node_id] = Link(hello, wire, self.now_s)
        self.database.alone = False
        self.database.has_outdated_peer |= link.is_outdated
        logger.info("linked to %s", link.node_id)
        link.send(m.Entries(dict(self.ledger.entries)))
        for partition in self.partitions:
            if partition.lead is not None and partition.lead.claim is not None:
                link.send(partition.lead.claim)
        self._beat_to(link)
        self.roster.refresh()
        return link

    def disconnect(self, link: Link, cause: str, by_peer: bool = False) -> None:
        if not link.is_open:
            return
        logger.info("the link to %s closed: %s", link.node_id, cause)
        self.stream.seal()
        link.is_open = False
        if by_peer:
            link.its_lease_ends_s = 0.0  # It closed the link or died; either ends its lease.
        del self.links[link.node_id]
        self.database.has_outdated_peer = any(other.is_outdated for other in self.links.values())
        link.wire.close()
        self.stream.link_closed(link)
        for partition in self.partitions:
            self.election.link_closed(partition, link)
        self.router.link_closed(link)
        self.post.link_closed(link)
        self.review_all()

    def withdraw(self) -> None:
        """Drop every link, with all that was about to be said on it, and lead nothing."""
        for link in list(self.links.values()):
            self.disconnect(link, "this node is starting over")
        for partition in self.partitions:
            partition.campaign = None
            self.primary.step_down(partition)

    def receive(self, link: Link, packed: list[Any]) -> None:
        link.heard_s = self.now_s
        for message in map(m.unpack, packed):
            if link.is_open and type(message) in self._handlers:
                if self.database.journal:
                    self.stream.seal()
                self._handlers[type(message)](link, message)

    def broadcast(self, message: tuple[Any, ...]) -> None:
        for link in self.links.values():
            link.send(message)

    def flush(self) -> None:
        """Send what the batch produced. Its changes must be in the log by now."""
        for link in list(self.links.values()):
            if len(link.calls):
                packed = link.calls.take()
                link.send(m.Calls(unpack_calls(packed)) if link.is_outdated else packed)
            if link.results:
                link.send(m.Results(link.results))
                link.results = []
            if link.ack_due and not self.memory.holds_back_acks:
                link.send(m.Ack(link.ack_due, self.memory.report))
                link.ack_due = 0
            if link.outbox:
                outbox, link.outbox = link.outbox, []
                link.wire.transmit(outbox)

    def beat(self) -> None:
        for link in self.links.values():
            self._beat_to(link)

    def _beat_to(self, link: Link) -> None:
        state = self.willing, self.memory.report, bool(self.holdings.missing)
        link.send(m.Beat(self.now_s, link.last_beat_s, *state))

    def _on_beat(self, link: Link, beat: m.Beat) -> None:
        if not link.greeted or link.willing != beat.willing:
            self.review_all()
        link.last_beat_s, link.willing = beat.sent_s, beat.willing
        self.memory.on_report(link, beat.memory)
        link.lacks_blobs, link.its_lease_ends_s = beat.lacks_blobs, self.now_s + LEASE_S
        if beat.echo_s is not None:
            link.echoed_s, link.lease_ends_s = beat.echo_s, beat.echo_s + LEASE_S
        if not link.greeted:
            link.greeted = True
            self._beat_to(link)

    def _sees_everyone(self) -> bool:
        greeted = {node_id for node_id, link in self.links.items() if link.greeted}
        everyone = greeted.union([self.node_id]).issuperset(self.roster.members)
        return everyone and (bool(greeted) or not self.expects_company)

    # The ledger

    def _on_entries(self, link: Link, message: m.Entries) -> None:
        founding = message.entries.get(FOUNDING)
        if founding and self.roster.is_foreign(founding[2]["id"]):
            self.disconnect(link, "it has joined another quorum cluster")
        else:
            self.ledger.merge(message.entries)

    def _ledger_changed(self, entries: Entries) -> None:
        self.stream.seal()
        self.database.log(Part.LEDGER, entries)
        self.must_sync |= FOUNDING in entries  # Or after a power cut it could be founded anew.
        self.broadcast(m.Entries(entries))
        self.roster.refresh()
        self.on_ledger_change()
