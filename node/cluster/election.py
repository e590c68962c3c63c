"""Choosing a partition's primary.

Quorum mode keeps Raft's rules: a majority of the voters, one vote for each term, and only for a
copy that is as far on as the voter's. Eventual mode asks the same of every node in reach.
"""

import logging
import math
from typing import TYPE_CHECKING

from node.cluster.link import Link
from node.cluster.messages import Ballot, Canvass, Claim, Recover, Resign
from node.cluster.partition import Campaign, Partition
from node.errors import Refusal

if TYPE_CHECKING:
    from node.cluster.cluster import Cluster

logger = logging.getLogger(__name__)

PATIENCE_S = 0.25  # Time for a closed link to reopen, or for a successor to win.
STAGGER_S = 0.15  # Between one owner's turn to stand and the next's.
CAMPAIGN_S = 2.5
SLOW_CAMPAIGN_TURNS = 3
BYSTANDERS_ASKED = 2
FORCED_S = 10.0
FORCED_TERM_LEAP = 1 << 20  # Past any term that the lost voters can have reached.


class Election:
    def __init__(self, cluster: "Cluster") -> None:
        self._cluster = cluster
        self.won = 0

    def on_claim(self, link: Link, claim: Claim) -> None:
        partition = self._cluster.partitions[claim.partition]
        partition.claims[link] = claim
        partition.highest_term = max(partition.highest_term, claim.term)
        self._choose_primary(partition)

    def on_resign(self, link: Link, resign: Resign) -> None:
        partition = self._cluster.partitions[resign.partition]
        in_sync = partition.source is link
        self.forget_claim(partition, link)
        if resign.successor == self._cluster.node_id and in_sync and self._may_stand(partition):
            self._stand(partition, handed_over=True)

    def forget_claim(self, partition: Partition, link: Link) -> None:
        if partition.claims.pop(link, None) is not None:
            self._choose_primary(partition)

    def link_closed(self, partition: Partition, link: Link) -> None:
        self.forget_claim(partition, link)
        if partition.relay is link:
            partition.relay = None
        campaign = partition.campaign
        if campaign is not None and link in campaign.unanswered:
            campaign.unanswered.remove(link)

    def accept_loss(self) -> tuple[int, list[str]]:
        """Returns how many partitions are down, and the nodes that are given up."""
        cluster = self._cluster
        if not cluster.quorum:
            raise Refusal("CONFLICT", "only a cluster in quorum mode ever needs recovery")
        if not cluster.may_elect:
            raise Refusal("CONFLICT", "this node is still looking for its cluster")
        down = sum(p.claim is None and p.relay is None for p in cluster.partitions)
        if not down:
            return 0, []
        logger.warning("recovering %d partitions from their best copies, on request", down)
        cluster.broadcast(Recover())
        self.on_recover(None, Recover())
        return down, cluster.roster.remove_unreachable()

    def on_recover(self, _: Link | None, __: Recover) -> None:
        for partition in self._cluster.partitions:
            if partition.claim is None and partition.relay is None:
                partition.forced_until_s = self._cluster.now_s + FORCED_S
                partition.campaign = partition.campaign_at_s = None
        self._cluster.review_all()

    def review(self, partition: Partition) -> None:
        """For a partition with no primary: wait for our turn, then stand."""
        cluster = self._cluster
        if partition.leaderless_since_s is None:
            partition.leaderless_since_s = cluster.now_s
        if partition.campaign is not None:
            self._count(partition, partition.campaign)
        if partition.lead is not None or not cluster.may_elect:
            return
        if partition.campaign_at_s is None:
            self._wait(partition, PATIENCE_S if partition.highest_term and cluster.has_peers else 0)
        if partition.campaign_at_s is None or cluster.now_s < partition.campaign_at_s:
            return
        # In an overloaded cluster, those ahead are only slow, and more candidates make it worse.
        turns = SLOW_CAMPAIGN_TURNS if partition.campaign else partition.turn
        if cluster.now_s < partition.campaign_at_s + 2 * turns * cluster.lag_s - STAGGER_S:
            cluster.review_at(partition, math.floor(cluster.now_s) + 1)
        else:
            self._stand(partition)

    def on_canvass(self, link: Link, canvass: Canvass) -> None:
        cluster = self._cluster
        partition = cluster.partitions[canvass.partition]
        history, claim = partition.history, partition.claim
        has_primary = claim is not None and not (
            canvass.handed_over and partition.lead is None and claim.term < canvass.term
        )
        # In eventual mode a better copy that cannot lead must not keep the others from it.
        outranked = (cluster.quorum or cluster.willing) and (
            self._standing(partition, canvass.forced) > canvass.standing
        )
        granted = (
            canvass.term > history.promised
            and not (has_primary or outranked)
            and not (cluster.quorum and cluster.log_failure)
        )
        if granted:
            cluster.replica.unfollow(partition)
            history.promised = canvass.term
            cluster.log_history(partition)
            partition.campaign = None
            # A worse copy that stood first would set all the better ones standing at once.
            is_behind = self._standing(partition, canvass.forced) < canvass.standing
            self._wait(partition, (4 if is_behind else 2) * PATIENCE_S)
        facts = history.promised, has_primary, outranked, history.held
        link.send(Ballot(partition.number, canvass.term, granted, *facts))
        partition.highest_term = max(partition.highest_term, canvass.term)
        if outranked and canvass.term and not partition.campaign and self._may_stand(partition):
            self._stand(partition)

    def on_ballot(self, link: Link, ballot: Ballot) -> None:
        cluster = self._cluster
        partition = cluster.partitions[ballot.partition]
        partition.highest_term = max(partition.highest_term, ballot.promised)
        if partition.claim is not None:
            return
        if ballot.has_primary and partition.relay is None:
            partition.relay = link
        elif not ballot.has_primary and partition.relay is link:
            partition.relay = None
        campaign = partition.campaign
        if campaign is not None and campaign.term == ballot.term and link in campaign.unanswered:
            campaign.unanswered.remove(link)
            campaign.outranked |= ballot.outranked
            if ballot.granted:
                campaign.granted.append(link)
                campaign.holders += [link] * ballot.held
            elif not cluster.quorum or campaign.forced:
                self._give_up(partition)
        cluster.review(partition)

    def _choose_primary(self, partition: Partition) -> None:
        cluster, claims = self._cluster, partition.claims
        best = max(claims, key=lambda link: self._rank(link.node_id, claims[link]), default=None)
        if partition.lead is not None and best is not None:
            ours = partition.lead.claim
            assert ours is not None
            if self._rank(best.node_id, claims[best]) > self._rank(cluster.node_id, ours):
                cluster.primary.step_down(partition)
                cluster.caught_up &= ours.copies > 1  # It led alone, so it has missed things.
        if partition.lead is not None:
            best = None
        elif not cluster.quorum and partition.primary in claims:
            best = partition.primary  # Rivals settle it between themselves; replicas stay put.
        follow = partition.follow
        if follow is not None and (follow.link is not best or follow.term != claims[best].term):
            cluster.replica.unfollow(partition)
        partition.primary = best
        if best is not None:
            partition.was_in_sync = partition.counted_by is best
            partition.relay = partition.campaign = None
            partition.campaign_at_s = partition.leaderless_since_s = None
            partition.forced_until_s = 0.0
        cluster.review(partition)

    def reconsider(self, partition: Partition) -> None:
        """Our own claim has changed or gone, so a rival's may now be the best."""
        if partition.claims:
            self._choose_primary(partition)

    def _rank(self, node_id: str, claim: Claim) -> tuple[int, bool, int, str]:
        """When a split heals in eventual mode, the larger side keeps its primary."""
        if self._cluster.quorum:
            return 0, False, claim.term, node_id
        return claim.copies, claim.has_data, claim.term, node_id

    def _standing(self, partition: Partition, forced: bool) -> list[int]:
        history = partition.history
        # A voter that gave its copy up still answers for how far the partition had come.
        counts = history.held or (self._cluster.quorum and not forced)
        return list(history.position) if counts else [-1, 0]

    def _is_forced(self, partition: Partition) -> bool:
        return self._cluster.now_s < partition.forced_until_s

    def _may_stand(self, partition: Partition) -> bool:
        cluster = self._cluster
        if not (cluster.willing and cluster.may_elect) or partition.claim is not None:
            return False
        if not cluster.quorum or self._is_forced(partition):
            return True
        return partition.history.held and cluster.is_majority(partition, cluster.links.values())

    def _wait(self, partition: Partition, first_s: float) -> None:
        cluster = self._cluster
        ahead = [owner for owner in partition.owners if cluster.is_willing(owner)]
        if cluster.node_id in ahead:
            turn = ahead.index(cluster.node_id)
        else:
            # The more nodes there are with no copy, the longer each leaves it to the others.
            crowd = cluster.rng.randrange(len(cluster.links) + 1) if len(cluster.links) > 8 else 0
            turn = len(ahead) + (0 if partition.history.held else 4 + crowd)
        delay_s = first_s + STAGGER_S * (turn + cluster.rng.random() / 2) * bool(turn or first_s)
        partition.campaign_at_s, partition.turn = cluster.now_s + delay_s, turn
        cluster.review_at(partition, partition.campaign_at_s)

    def _stand(self, partition: Partition, handed_over: bool = False) -> None:
        cluster, history = self._cluster, partition.history
        owners = [link for name, link in cluster.links.items() if name in partition.owners]
        is_bystander = not (history.held or cluster.node_id in partition.owners)
        if not self._may_stand(partition) or (is_bystander and any(o.willing for o in owners)):
            others = [link for link in cluster.links.values() if link not in owners]
            for link in owners + cluster.rng.sample(others, min(BYSTANDERS_ASKED, len(others))):
                link.send(Canvass(partition.number, 0, [], False, False))
            self._give_up(partition, 4 * PATIENCE_S)
            return
        forced = self._is_forced(partition)
        term = max(history.promised, partition.highest_term) + (FORCED_TERM_LEAP if forced else 1)
        asked = [
            link
            for link in cluster.links.values()
            if forced or not cluster.quorum or link.identity in history.voters
        ]
        standing = self._standing(partition, forced)
        for link in asked:
            link.send(Canvass(partition.number, term, standing, handed_over, forced))
        partition.campaign = Campaign(term, forced, asked)
        partition.campaign_at_s = cluster.now_s + CAMPAIGN_S
        self._count(partition, partition.campaign)
        if partition.campaign is not None:
            cluster.review_at(partition, cluster.now_s + CAMPAIGN_S)

    def _count(self, partition: Partition, campaign: Campaign) -> None:
        """Our own vote is cast last, so a campaign that cannot win raises nobody's term."""
        cluster = self._cluster
        if cluster.quorum and not campaign.forced:
            has_won = cluster.is_majority(partition, campaign.granted)
        else:
            has_won = not campaign.unanswered
        if has_won and campaign.term > partition.history.promised and cluster.willing:
            self.won += 1
            partition.campaign = partition.campaign_at_s = partition.leaderless_since_s = None
            partition.relay, partition.forced_until_s = None, 0.0
            partition.highest_term = campaign.term
            cluster.primary.take_over(partition, campaign)
        elif not campaign.unanswered:
            self._give_up(partition)

    def _give_up(self, partition: Partition, for_s: float = PATIENCE_S) -> None:
        if partition.campaign is not None and partition.campaign.outranked:
            for_s = 4 * PATIENCE_S  # Standing again at once would use up the better copy's votes.
        partition.campaign = None
        self._wait(partition, for_s)
