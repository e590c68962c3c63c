"""Which node a client should ask for each slot. Every node is a master, and none a replica."""

import hashlib
from dataclasses import dataclass
from itertools import groupby

from gossip.member import Update
from node.cluster.partition import Partition
from node.runtime import Runtime
from node.store.slots import PARTITIONS, SLOTS

SLOTS_PER_PARTITION = SLOTS // PARTITIONS


@dataclass(frozen=True, eq=False)
class Master:
    name: str
    id: str
    host: str
    port: int
    bus_port: int
    is_linked: bool


class SlotMap:
    """A picture of this moment, of the nodes that have a cluster port."""

    def __init__(self, runtime: Runtime) -> None:
        cluster = self._cluster = runtime.node.cluster
        self.masters = {
            name: Master(
                name,
                hashlib.sha1(f"{cluster.settings.name} {name}".encode()).hexdigest(),
                *endpoint,
                bus_port=member.latest.port,
                is_linked=cluster.identity_of(name) is not None,
            )
            for name, member in sorted(runtime.membership.swim.members.all.items())
            if (endpoint := endpoint_of(member.latest))
            and (member.latest.is_up or name in cluster.roster.members)
        }
        self.me = self.masters[cluster.node_id]
        self._in_reach = {name: each for name, each in self.masters.items() if each.is_linked}

    def master_of(self, partition: Partition) -> Master:
        """The primary, or if clients cannot call one, a stand-in that all nodes agree on.

        Clients refuse a map with a gap, and the stand-in's router can wait or forward.
        """
        if partition.lead is not None:
            return self.me
        in_reach = self._in_reach
        if partition.primary is not None and partition.primary.node_id in in_reach:
            return in_reach[partition.primary.node_id]
        owner = next((in_reach[name] for name in partition.owners if name in in_reach), None)
        return owner or list(in_reach.values())[partition.number % len(in_reach)]

    def is_mine(self, number: int) -> bool:
        return self.master_of(self._cluster.partitions[number]) is self.me

    def ranges(self) -> list[tuple[int, int, Master]]:
        """The first and last slot of each run that one node serves."""
        ranges, first = [], 0
        for master, run in groupby(map(self.master_of, self._cluster.partitions)):
            end = first + len(list(run)) * SLOTS_PER_PARTITION
            ranges.append((first, end - 1, master))
            first = end
        return ranges

    def ranges_by_master(self) -> dict[Master, list[tuple[int, int]]]:
        shares: dict[Master, list[tuple[int, int]]] = {each: [] for each in self.masters.values()}
        for first, last, master in self.ranges():
            shares[master].append((first, last))
        return shares

    def epochs(self) -> dict[str, int]:
        """For each node, the highest term in which it leads a partition."""
        epochs = dict.fromkeys(self.masters, 0)
        for partition in self._cluster.partitions:
            if (claim := partition.claim) is not None:
                name = self.master_of(partition).name
                epochs[name] = max(epochs[name], claim.term)
        return epochs


def endpoint_of(member: Update) -> tuple[str, int] | None:
    port = member.metadata.get("cluster_port", "")
    if not port.isdecimal():
        return None
    return member.metadata.get("cluster_host", member.host), int(port)
