"""Leading a partition: keeping its replicas, its voters and its place in line with the roster."""

import math
from typing import TYPE_CHECKING

from node.cluster.link import Link, node_of
from node.cluster.messages import Audit, Claim, Counted, Join, Release, Resign, Synced, Unfollow
from node.cluster.partition import Campaign, Follower, Lead, Partition, reign
from node.store.entry import writer_number
from node.store.history import Point

if TYPE_CHECKING:
    from node.cluster.cluster import Cluster

OPENING_S = 0.5  # The longest that a new primary waits for its replicas before it serves.
AUDIT_ROUND_S = 10.0


class Primary:
    def __init__(self, cluster: "Cluster") -> None:
        self._cluster = cluster
        self._audited = 0.0

    def take_over(self, partition: Partition, campaign: Campaign) -> None:
        cluster, history = self._cluster, partition.history
        if not (history.held and history.signature):
            history.signature = writer_number(cluster.node_id) << 32 | cluster.rng.getrandbits(32)
        earlier = {} if cluster.quorum else history.seen
        voters = [cluster.identity] if campaign.forced else history.voters
        index = cluster.clock.next_version()
        history.move_to(Point(campaign.term, index, history.signature, earlier, voters))
        history.held, history.promised = True, campaign.term
        cluster.log_history(partition)
        stale = not cluster.quorum and not partition.was_in_sync
        stale &= not all(map(cluster.is_willing, partition.owners))
        partition.lead = Lead(campaign.term, campaign.holders, cluster.now_s + OPENING_S, stale)
        partition.was_in_sync = True
        if campaign.holders:
            cluster.review_at(partition, partition.lead.opens_by_s)
        self._confirm(partition, partition.lead)
        self.announce(partition, partition.lead)
        cluster.review(partition)

    def step_down(self, partition: Partition, successor: str = "") -> None:
        cluster, lead = self._cluster, partition.lead
        if lead is None:
            return
        cluster.stream.seal()
        partition.note_cutoff(reign(cluster.node_id, lead.term), dict(cluster.router.call_marks))
        partition.lead = partition.crew = None
        partition.history.writable = cluster.database.alone = False
        cluster.broadcast(Resign(partition.number, successor))
        cluster.stream.abandon(partition)
        cluster.election.reconsider(partition)
        cluster.review(partition)

    def on_join(self, link: Link, join: Join) -> None:
        cluster = self._cluster
        partition = cluster.partitions[join.partition]
        lead = partition.lead
        if lead is None or lead.term != join.term:
            return
        if cluster.quorum and join.promised > lead.term:
            partition.highest_term = max(partition.highest_term, join.promised)
            self.step_down(partition)
            return
        if link not in lead.followers or lead.followers[link].attempt != join.attempt:
            # It has given up any lease from an earlier link, or it would not be asking.
            for earlier in [old for old in lead.followers if old.node_id == link.node_id]:
                del lead.followers[earlier]
            lead.followers[link] = Follower(join.attempt)
            self._followers_changed(partition, lead)
        cluster.donor.summarise(link, partition, lead)

    def on_synced(self, link: Link, synced: Synced) -> None:
        partition = self._cluster.partitions[synced.partition]
        lead = partition.lead
        if lead and link in lead.followers and lead.followers[link].attempt == synced.attempt:
            lead.followers[link].synced = True
            link.lacks_blobs = synced.lacks_blobs
            self._followers_changed(partition, lead)
            link.send(Counted(synced.partition, synced.attempt))

    def on_unfollow(self, link: Link, unfollow: Unfollow) -> None:
        partition = self._cluster.partitions[unfollow.partition]
        if partition.lead and partition.lead.followers.pop(link, None):
            self._followers_changed(partition, partition.lead)

    def audit(self, elapsed_s: float) -> None:
        """Anti-entropy: each partition's digest goes to its replicas once a round."""
        partitions = self._cluster.partitions
        first = int(self._audited)
        self._audited += len(partitions) * min(elapsed_s / AUDIT_ROUND_S, 1)
        for number in range(first, int(self._audited)):
            partition = partitions[number % len(partitions)]
            for link in self._in_sync(partition.lead) if partition.lead else ():
                link.send(Audit(partition.number, partition.digest))

    def review(self, partition: Partition, lead: Lead) -> None:
        cluster = self._cluster
        if cluster.quorum and not cluster.is_majority(partition, cluster.links.values()):
            self.step_down(partition)
            return
        self._drop_lost_followers(partition, lead)
        in_sync = {link.node_id: link for link in self._in_sync(lead)}
        if not lead.handing_over:
            arrived = all(link.node_id in in_sync or not link.is_open for link in lead.awaited)
            if arrived or cluster.now_s >= lead.opens_by_s:
                lead.awaited = []
                partition.history.writable = True
            if lead.confirmed and partition.history.writable:
                self._follow_the_roster(partition, lead, in_sync)
        if partition.lead is lead:
            self.announce(partition, lead)

    def announce(self, partition: Partition, lead: Lead) -> None:
        cluster = self._cluster
        holders = {cluster.node_id, *(link.node_id for link in self._in_sync(lead))}
        whole = holders.issuperset(partition.owners)
        if cluster.quorum:
            whole &= all(self._votes(partition, owner) for owner in partition.owners)
        lead.stale &= not whole
        partition.reloaded &= not whole
        arriving = any(not follower.synced for follower in lead.followers.values())
        moving = arriving or not holders.issubset(partition.owners)
        has_data = any(shard.entries for shard in partition.shards)
        claim = Claim(
            partition.number, lead.term, len(holders), has_data, whole, moving, lead.stale
        )
        if claim != lead.claim:
            lead.claim = claim
            cluster.broadcast(claim)
            cluster.election.reconsider(partition)

    def _in_sync(self, lead: Lead) -> list[Link]:
        return [
            link
            for link, follower in lead.followers.items()
            if follower.synced and link.is_open and not follower.released
        ]

    def _drop_lost_followers(self, partition: Partition, lead: Lead) -> None:
        """A replica whose link closed serves reads until its lease ends; writes wait for that."""
        cluster = self._cluster
        for link in [link for link in lead.followers if not link.is_open]:
            if cluster.quorum or cluster.now_s >= link.its_lease_ends_s:
                del lead.followers[link]
                self._followers_changed(partition, lead)
            else:
                cluster.review_at(partition, link.its_lease_ends_s)

    def _follow_the_roster(
        self, partition: Partition, lead: Lead, in_sync: dict[str, Link]
    ) -> None:
        """Take one step: change a voter, hand over, or release a copy that is not needed."""
        cluster = self._cluster
        complete = all(owner == cluster.node_id or owner in in_sync for owner in partition.owners)
        may_shed = complete and cluster.now_s >= cluster.roster.steady_at_s
        if complete and not may_shed and cluster.has_peers:
            cluster.review_at(partition, cluster.roster.steady_at_s)
        elif may_shed and in_sync.keys() - partition.owners and self._awaits_blobs(partition):
            may_shed = False
            cluster.review_at(partition, math.floor(cluster.now_s) + 1)
        if cluster.quorum and (voters := self._next_voters(partition, in_sync, may_shed)):
            cluster.stream.seal()
            partition.history.voters = voters
            cluster.stream.mend(partition, lead, [])
            self._confirm(partition, lead)
        elif (successor := self._successor(partition, in_sync)) is not None:
            lead.handing_over, partition.history.writable = True, False
            cluster.stream.when_logged(partition, lambda: self.step_down(partition, successor))
        elif may_shed:
            for node_id, link in in_sync.items():
                if node_id not in partition.owners:
                    lead.followers[link].released = True
                    link.send(Release(partition.number))

    def _awaits_blobs(self, partition: Partition) -> bool:
        """A spare copy may have the only files of entries that the owners have just received."""
        links = self._cluster.links
        return bool(self._cluster.holdings.missing) or any(
            links[owner].lacks_blobs for owner in partition.owners if owner in links
        )

    def _next_voters(
        self, partition: Partition, in_sync: dict[str, Link], may_shed: bool
    ) -> list[str] | None:
        """One change at a time, so that any old majority meets any new one."""
        cluster, voters = self._cluster, partition.history.voters
        for voter in voters:
            if cluster.identity_of(node_of(voter)) not in (voter, None):
                return [other for other in voters if other != voter]  # That life has ended.
        for owner in partition.owners:
            if (owner == cluster.node_id or owner in in_sync) and not self._votes(partition, owner):
                return [*voters, cluster.identity_of(owner) or owner]
        for voter in voters if may_shed else ():
            if node_of(voter) not in (cluster.node_id, *partition.owners):
                return [other for other in voters if other != voter]
        return None

    def _successor(self, partition: Partition, in_sync: dict[str, Link]) -> str | None:
        cluster = self._cluster
        for node_id in (*partition.owners, cluster.node_id, *in_sync):
            if node_id == cluster.node_id and cluster.willing:
                return None
            able = node_id in in_sync and in_sync[node_id].willing
            if able and (not cluster.quorum or self._votes(partition, node_id)):
                return node_id
        return None

    def _votes(self, partition: Partition, node_id: str) -> bool:
        return self._cluster.identity_of(node_id) in partition.history.voters

    def _confirm(self, partition: Partition, lead: Lead) -> None:
        def confirmed() -> None:
            lead.confirmed = True
            self._cluster.review(partition)

        lead.confirmed = False
        self._followers_changed(partition, lead)
        self._cluster.stream.when_logged(partition, confirmed)

    def _followers_changed(self, partition: Partition, lead: Lead) -> None:
        cluster, voters = self._cluster, partition.history.voters
        links = [link for link, follower in lead.followers.items() if follower.synced]
        needed = len(links)
        if cluster.quorum:
            links = [link for link in links if link.identity in voters]
            needed = len(voters) // 2 + 1 - (cluster.identity in voters)
        cluster.stream.set_crew(partition, links, needed)
        cluster.review(partition)
