"""The primary's half of repair: describing its copy, handing out entries and taking in news."""

from array import array
from typing import TYPE_CHECKING

from node.cluster.draft import bucket_digests, keys_in, merged, short_fingerprint, vouched
from node.cluster.link import Link
from node.cluster.messages import Compare, Fetch, Fetched, Listing, News, Summary
from node.cluster.partition import Follower, Lead, Partition
from node.store.changes import RECORD_BYTES, head_of, is_partial, short_records
from node.store.database import Records, triples
from node.store.history import joined

if TYPE_CHECKING:
    from node.cluster.cluster import Cluster

FETCH_BYTES = 128 * 1024


class Donor:
    """Each answer travels in the stream, so the replica reads it at the point it describes."""

    def __init__(self, cluster: "Cluster") -> None:
        self._cluster = cluster

    def summarise(self, link: Link, partition: Partition, lead: Lead) -> None:
        self._cluster.stream.catch_up(link)
        digests = {shard.address: shard.digest for shard in partition.shards if shard.entries}
        attempt, point = lead.followers[link].attempt, partition.history.point
        facts = lead.merges, partition.cutoffs, partition.reloaded
        link.send(Summary(partition.number, attempt, point, digests, *facts))

    def on_compare(self, link: Link, compare: Compare) -> None:
        entries = self._entries(compare.address)
        theirs = array("Q", compare.buckets)
        ours = bucket_digests(entries, len(theirs))
        differing = [bucket for bucket, digest in enumerate(ours) if digest != theirs[bucket]]
        keys = keys_in(entries, differing, len(theirs))
        fingerprints = array("Q", [short_fingerprint(entries[key]) for key in keys]).tobytes()
        link.send(Listing(compare.partition, compare.attempt, differing, keys, fingerprints))

    def on_fetch(self, link: Link, fetch: Fetch) -> None:
        lead = self._cluster.partitions[fetch.partition].lead
        follower = lead.followers.get(link) if lead else None
        if follower is None or follower.attempt != fetch.attempt:
            return
        found = self._gather(fetch, follower) if fetch.keys else []
        continues = False
        if not found:
            found = [next(follower.pieces)]
            continues = is_partial(found[0])
            follower.pieces = follower.pieces if continues else None
        link.send(Fetched(fetch.partition, fetch.attempt, found, continues))

    def _gather(self, fetch: Fetch, follower: Follower) -> list[bytes]:
        """Nothing, if the first key has a collection that must go in pieces."""
        shard = self._cluster.database.shards.get(fetch.address)
        if shard is None:
            return [b""] * len(fetch.keys)
        found: list[bytes] = []
        size = 0
        for key in fetch.keys:
            entry, collection = shard.entries.get(key, b""), shard.collections.get(key)
            if collection is not None and collection.size_bytes > RECORD_BYTES:
                if not found:
                    follower.pieces = short_records(entry, collection)
                break
            found.append(shard.whole(key, entry))
            size += len(found[-1]) if collection is None else collection.size_bytes
            if size >= FETCH_BYTES:
                break
        return found

    def on_news(self, link: Link, news: News) -> None:
        cluster = self._cluster
        partition = cluster.partitions[news.partition]
        lead = partition.lead
        if lead is None or link not in lead.followers:
            return
        # News worked out before another merge may miss what that merge brought; it is sent anew.
        if news.merges == lead.merges:
            lead.merges += 1
            partition.cutoffs = {}
            cluster.clock.observe(max(news.seen.values(), default=0))
            records = self._winners(partition, news)
            if news.complete:
                partition.history.earlier = joined(partition.history.earlier, news.seen)
            cluster.stream.mend(partition, lead, records)
        self.summarise(link, partition, lead)

    def _winners(self, partition: Partition, news: News) -> Records:
        shards, seen = self._cluster.database.shards, partition.history.seen
        records: Records = []
        for address, key, theirs in triples(news.records):
            if (shard := shards.get(address)) is not None:
                ours, our_seen = shard.last_word(key), vouched(seen, shard, partition.reloaded)
                winner = merged(ours, our_seen, head_of(theirs), news.seen)
                is_theirs = winner == head_of(theirs)
                records += (address, key, theirs if is_theirs else shard.whole(key, winner))
        return records

    def _entries(self, address: int) -> dict[bytes, bytes]:
        shard = self._cluster.database.shards.get(address)
        return shard.entries if shard else {}
