"""Who belongs to the cluster. Placement follows this, not who happens to be alive."""

import logging
from typing import TYPE_CHECKING, Any

from node.cluster.link import identity, node_of
from node.cluster.messages import Hello
from node.cluster.placement import place
from node.errors import Refusal

if TYPE_CHECKING:
    from node.cluster.cluster import Cluster

logger = logging.getLogger(__name__)

NODES = "node/"
FOUNDING = "founding"
ACTIVE, DRAINING, LEFT, REMOVED = "active", "draining", "left", "removed"
STEADY_S = 2.0  # No copy is given up until the roster has stood this long.


class Roster:
    def __init__(self, cluster: "Cluster") -> None:
        self._cluster = cluster
        self._ledger = cluster.ledger
        self.members: dict[str, dict[str, str]] = {}  # Active or draining.
        self.steady_at_s = 0.0
        self.removals = 0  # Nodes that this one has seen leave the roster.
        self.vouched_for: set[str] = set()  # Alive, as gossip has it.
        self._zones: dict[str, str] | None = None
        self._missing_since_s: dict[str, float] = {}
        self._voters_founded = False

    @property
    def cluster_id(self) -> str:
        founding = self._ledger.get(FOUNDING)
        return founding["id"] if founding else ""

    @property
    def is_founded(self) -> bool:
        return bool(self.cluster_id) or self._cluster.settings.expect is None

    @property
    def has_had_peers(self) -> bool:
        return sum(1 for _ in self._ledger.under(NODES)) > 1

    def state_of(self, node_id: str) -> str | None:
        entry = self._ledger.get(NODES + node_id)
        return entry["state"] if entry else None

    def enrol(self, zone: str, address: str) -> None:
        """At start. A drain that a restart interrupted goes on."""
        me = self._cluster.node_id
        state = DRAINING if self.state_of(me) == DRAINING else ACTIVE
        entry = {"state": state, "zone": zone, "address": address}
        if entry != self._ledger.get(NODES + me):
            self._ledger.put(NODES + me, entry)

    def objection_to(self, hello: Hello) -> str | None:
        cluster, settings = self._cluster, self._cluster.settings
        for name, ours, theirs in (
            ("cluster.name", settings.name, hello.cluster_name),
            ("cluster.replication_factor", settings.replication_factor, hello.replication_factor),
            ("cluster.consistency_level", settings.consistency_level, hello.consistency),
        ):
            if ours != theirs:
                return f"{name} is {ours!r} here and {theirs!r} on {hello.node_id!r}"
        if hello.node_id == cluster.node_id:
            return f"another node is also named {hello.node_id!r}; give each its own --node-id"
        if self.is_foreign(hello.cluster_id):
            return f"{hello.node_id!r} belongs to another quorum cluster, and those never merge"
        return None

    def is_foreign(self, cluster_id: str) -> bool:
        ours = self.cluster_id
        return self._cluster.quorum and bool(ours and cluster_id) and cluster_id != ours

    def refresh(self) -> None:
        """Follow a change to the ledger."""
        cluster = self._cluster
        for node_id in (cluster.node_id, *cluster.links):
            if self.state_of(node_id) == REMOVED:
                self._set_state(node_id, ACTIVE)  # It was given up for dead, and is not.
        before = self.members
        self.members = {
            node_id: entry
            for node_id, entry in self._ledger.under(NODES)
            if entry["state"] in (ACTIVE, DRAINING)
        }
        self.removals += len(before.keys() - self.members.keys())
        zones = {n: e["zone"] for n, e in self.members.items() if e["state"] == ACTIVE}
        zones = zones or {node_id: entry["zone"] for node_id, entry in self.members.items()}
        if zones != self._zones and self.is_founded:
            self._zones = zones
            self.steady_at_s = cluster.now_s + STEADY_S
            for partition, owners in zip(cluster.partitions, self._place(zones), strict=True):
                partition.owners = owners
        if cluster.quorum and self.cluster_id and not self._voters_founded:
            self._found_voters()
        cluster.review_all()

    def tick(self) -> None:
        cluster = self._cluster
        if not self.is_founded:
            self._try_to_found()
        self._remove_the_long_dead()
        if self.state_of(cluster.node_id) == DRAINING and self._has_handed_everything_over():
            logger.info("everything is handed over; leaving the cluster")
            self._set_state(cluster.node_id, LEFT)

    def drain(self) -> None:
        me = self._cluster.node_id
        if self.state_of(me) == ACTIVE:
            if not any(self.state_of(node_id) == ACTIVE for node_id in self._cluster.links):
                raise Refusal("CONFLICT", "no other active node is reachable to take the data")
            self._set_state(me, DRAINING)

    def remove(self, node_id: str) -> None:
        cluster = self._cluster
        if self.state_of(node_id) is None:
            raise Refusal("NOTFOUND", f"no node named {node_id!r} is on the roster")
        if node_id == cluster.node_id or node_id in cluster.links:
            raise Refusal("CONFLICT", f"{node_id} is alive; drain it instead")
        if not self.may_decide:
            raise Refusal(
                "CONFLICT", "in quorum mode only a majority of the roster can remove a node"
            )
        if node_id in self.members:
            logger.warning("removing %s from the roster; its copies will be rebuilt", node_id)
            self._set_state(node_id, REMOVED)

    def remove_unreachable(self) -> list[str]:
        """With no majority needed, for a recovery."""
        cluster = self._cluster
        absent = [n for n in self.members if n != cluster.node_id and n not in cluster.links]
        for node_id in absent:
            self._set_state(node_id, REMOVED)
        return absent

    @property
    def may_decide(self) -> bool:
        """In quorum mode, whether most of the roster is in reach."""
        reachable = 1 + sum(node_id in self.members for node_id in self._cluster.links)
        return not self._cluster.quorum or reachable > len(self.members) // 2

    def _remove_the_long_dead(self) -> None:
        cluster = self._cluster
        self._missing_since_s = {
            node_id: self._missing_since_s.get(node_id, cluster.now_s)
            for node_id in self.members
            if node_id not in (cluster.node_id, *cluster.links, *self.vouched_for)
        }
        for node_id, since_s in self._missing_since_s.items():
            if cluster.now_s - since_s > cluster.settings.remove_after and self.may_decide:
                self.remove(node_id)

    def _has_handed_everything_over(self) -> bool:
        return all(
            partition.primary is not None and not partition.history.held
            for partition in self._cluster.partitions
        )

    def _try_to_found(self) -> None:
        """The first by name founds, once enough have met and none knows of a cluster."""
        cluster = self._cluster
        present = {cluster.node_id: cluster.life}
        present |= {n: link.life for n, link in cluster.links.items()}
        if (
            len(present) >= (cluster.settings.expect or 1)
            and cluster.node_id == min(present)
            and all(link.greeted for link in cluster.links.values())
            and all(node_id in self.members for node_id in present)
            and cluster.has_looked_around
            # With no seed to ask, it can only hear of an existing cluster by being called.
            and (cluster.links or not cluster.quorum or cluster.has_waited_for_callers)
        ):
            founders = {identity(n, life): self.members[n]["zone"] for n, life in present.items()}
            cluster_id = f"{cluster.rng.getrandbits(64):016x}"
            self._ledger.put(FOUNDING, {"id": cluster_id, "founders": founders})

    def _found_voters(self) -> None:
        """Every node derives the same first voters from the founding record."""
        self._voters_founded = True
        founders: dict[str, str] = self._ledger.get(FOUNDING)["founders"]
        voter_named = {node_of(voter): voter for voter in founders}
        placement = self._place({node_of(voter): zone for voter, zone in founders.items()})
        for partition, owners in zip(self._cluster.partitions, placement, strict=True):
            history = partition.history
            if not history.voters:
                history.voters = [voter_named[owner] for owner in owners]
                history.held = self._cluster.identity in history.voters

    def _place(self, zones: dict[str, str]) -> list[tuple[str, ...]]:
        cluster = self._cluster
        return place(zones, len(cluster.partitions), cluster.settings.replication_factor)

    def _set_state(self, node_id: str, state: str) -> None:
        entry: dict[str, Any] = self._ledger.get(NODES + node_id)
        self._ledger.put(NODES + node_id, entry | {"state": state})
