"""The replica's half of repair: drafting the primary's copy, then adopting it in one step.

A summary shows which shards differ, bucket digests narrow that to a few keys, and only entries
that differ are fetched. The next summary checks the result.
"""

from array import array
from typing import TYPE_CHECKING

from node.cluster.donor import FETCH_BYTES
from node.cluster.draft import (
    KEYS_PER_BUCKET,
    Draft,
    bucket_digests,
    keys_in,
    merged,
    short_fingerprint,
    vouched,
)
from node.cluster.link import Link
from node.cluster.messages import Compare, Fetch, Fetched, Listing, News, Summary
from node.cluster.partition import Follow, Partition
from node.store.changes import is_collection
from node.store.database import Part, Records, triples
from node.store.entry import is_live
from node.store.history import Point, Seen, covers, seen_at
from node.store.shard import Shard

if TYPE_CHECKING:
    from node.cluster.cluster import Cluster

MAX_REQUESTS = 2  # Outstanding at once, which bounds the pause that their answers cause.
FETCH_KEYS = 500
MAX_STAGED_RECORDS = 5000
MEMBER_BYTES = 20  # A collection counts as a staged record for each this much of it.
NEWS_BYTES = 8 * FETCH_BYTES
BURST_S = 0.1


class Repair:
    def __init__(self, cluster: "Cluster") -> None:
        self._cluster = cluster
        self._turns: dict[Partition, None] = {}
        self._asking: dict[Partition, None] = {}
        self._allowance_bytes = 0.0
        self.repaired_keys = 0
        self.received_bytes = 0

    def stage(self, link: Link, partition: Partition, records: Records) -> None:
        follow, shards = partition.follow, self._cluster.database.shards
        if follow is None or follow.link is not link or not follow.begun:
            return
        for address, key, entry in triples(records):
            if follow.deferred is not None and address == follow.differing[-1].shard.address:
                follow.deferred += (address, key, entry)
            elif address in shards:
                self._draft(follow, shards[address]).apply(key, entry)
                follow.staged += 1 + is_collection(entry) * len(entry) // MEMBER_BYTES
        if partition.history.held and follow.is_redundant and follow.staged > MAX_STAGED_RECORDS:
            self._cluster.replica.give_up_copy(partition)  # Adopting so much at once would stall.
        if not partition.history.held:
            self._write_drafts(follow)  # There is no copy to keep whole, so spread the work.

    def cancel(self, partition: Partition) -> None:
        self._turns.pop(partition, None)
        self._asking.pop(partition, None)

    def refill(self, elapsed_s: float) -> None:
        rate = self._cluster.settings.transfer_rate
        self._allowance_bytes = min(self._allowance_bytes + rate * elapsed_s, rate * BURST_S)

    def pump(self) -> None:
        """Send the next requests, as far as the throttle allows."""
        while self._turns and len(self._asking) < MAX_REQUESTS and self._allowance_bytes >= 0:
            partition = next(iter(self._turns))
            del self._turns[partition]
            follow = partition.follow
            assert follow is not None
            self._asking[partition] = None
            draft = follow.differing[-1]
            about = partition.number, follow.attempt, draft.shard.address
            if follow.wanted:
                keys = follow.wanted[:FETCH_KEYS] if follow.deferred is None else []
                follow.link.send(Fetch(*about, keys))
            else:
                entries = draft.entries()
                follow.buckets = len(entries) // KEYS_PER_BUCKET + 1
                follow.link.send(Compare(*about, bucket_digests(entries, follow.buckets).tobytes()))

    def on_summary(self, link: Link, summary: Summary) -> None:
        partition, follow = self._follow_for(link, summary.partition, summary.attempt)
        if follow is None:
            return
        cluster, history, point = self._cluster, partition.history, Point(*summary.point)
        cluster.clock.observe(point.index)
        follow.begun = True
        drafts = [self._draft(follow, shard) for shard in partition.shards]
        follow.differing = [
            d for d in drafts if d.digest != summary.digests.get(d.shard.address, 0)
        ]
        may_have_news = not cluster.quorum and not covers(seen_at(point), history.seen)
        may_refill = summary.reloaded and not all(s.store.spec.persistent for s in partition.shards)
        follow.is_redundant = not (may_have_news or may_refill)
        if follow.differing:
            self._turns[partition] = None
            return
        if not follow.is_redundant:
            records, complete = self._news(partition, follow, seen_at(point), summary.reloaded)
            if records or may_have_news:
                about = partition.number, follow.attempt, summary.merges
                link.send(News(*about, records, history.seen, complete))
                return
        self._write_drafts(follow)
        follow.drafts = {}
        history.move_to(point)
        history.held = True
        cluster.log_history(partition)
        partition.cutoffs, partition.reloaded = summary.cutoffs, summary.reloaded
        cluster.replica.adopted(partition, follow)

    def on_listing(self, link: Link, listing: Listing) -> None:
        partition, follow = self._follow_for(link, listing.partition, listing.attempt)
        if follow is None:
            return
        draft = follow.differing[-1]
        entries = draft.entries()
        theirs = dict(zip(listing.keys, array("Q", listing.fingerprints), strict=True))
        follow.wanted = [
            key
            for key, fingerprint in theirs.items()
            if key not in entries or short_fingerprint(entries[key]) != fingerprint
        ]
        ours = keys_in(entries, listing.differing, follow.buckets)
        gone = [key for key in ours if key not in theirs]
        listed_bytes = 8 * follow.buckets + len(listing.fingerprints) + sum(map(len, theirs))
        self._take(link, partition, follow, dict.fromkeys(gone, b""), listed_bytes)

    def on_fetched(self, link: Link, fetched: Fetched) -> None:
        partition, follow = self._follow_for(link, fetched.partition, fetched.attempt)
        if follow is None:
            return
        changes = dict(zip(follow.wanted, fetched.entries, strict=False))
        if not fetched.continues:
            del follow.wanted[: len(changes)]
        size = sum(map(len, [*changes, *fetched.entries]))
        self._take(link, partition, follow, changes, size, fetched.continues)

    def _take(
        self,
        link: Link,
        partition: Partition,
        follow: Follow,
        changes: dict[bytes, bytes],
        size: int,
        continues: bool = False,
    ) -> None:
        address, deferred = follow.differing[-1].shard.address, follow.deferred or []
        records = [field for key in changes for field in (address, key, changes[key])]
        follow.deferred = None
        self.stage(link, partition, records if continues else records + deferred)
        if continues:
            follow.deferred = deferred
        else:
            self.repaired_keys += len(changes)
        self.received_bytes += size
        self._allowance_bytes -= size
        del self._asking[partition]
        if not follow.wanted:
            follow.differing.pop()
        if follow.differing:
            self._turns[partition] = None
        else:
            self._cluster.replica.ask_for_summary(partition, follow)

    def _news(
        self, partition: Partition, follow: Follow, their_seen: Seen, they_reloaded: bool
    ) -> tuple[Records, bool]:
        """The keys on which our copy beats the draft, and whether that is all of them."""
        records: Records = []
        size = 0
        for draft in follow.drafts.values():
            shard = draft.shard
            seen = vouched(partition.history.seen, shard, partition.reloaded)
            for key, theirs in draft.changes.items():
                ours = shard.last_word(key)
                winner = merged(ours, seen, theirs, vouched(their_seen, shard, they_reloaded))
                if winner != theirs and (is_live(winner) or is_live(theirs)):
                    if size >= NEWS_BYTES:
                        return records, False
                    records += (shard.address, key, shard.whole(key, ours))
                    size += len(key) + len(records[-1])
        return records, True

    def _write_drafts(self, follow: Follow) -> None:
        for draft in follow.drafts.values():
            if draft.changes:
                self._cluster.database.change(Part.MENDS, draft.take_records())

    def _draft(self, follow: Follow, shard: Shard) -> Draft:
        if shard.address not in follow.drafts:
            follow.drafts[shard.address] = Draft(shard)
        return follow.drafts[shard.address]

    def _follow_for(self, link: Link, number: int, attempt: int) -> tuple[Partition, Follow | None]:
        partition = self._cluster.partitions[number]
        follow = partition.follow
        is_current = follow is not None and follow.link is link and follow.attempt == attempt
        return partition, follow if is_current else None
