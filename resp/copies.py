"""How many replicas are known to have logged every acknowledged write."""

from node.core import Node

_ROLL_CALL = "resp.roll_call"


class Copies:
    def __init__(self, node: Node) -> None:
        self._node = node
        node.post.answer(_ROLL_CALL, lambda _: node.cluster.stream.everyone_logged())

    async def count(self) -> int:
        """The fewest that any partition has, since a client's writes may be in any."""
        cluster = self._node.cluster
        most = cluster.settings.replication_factor - 1
        if cluster.quorum:
            # A write waits only for a majority, so each primary must hear from the others.
            asked = len(cluster.links) + 1
            if len(await self._node.post.ask_all(_ROLL_CALL, None)) < asked:
                most = min(len(partition.owners) for partition in cluster.partitions) // 2
        claims = (partition.claim for partition in cluster.partitions)
        return min(most, *(claim.copies - 1 if claim else 0 for claim in claims))
