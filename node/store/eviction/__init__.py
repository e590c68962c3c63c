"""Eviction policies, behind one small interface."""

from node.store.eviction.ordered import Lfu, Lru, SoonestDeadline
from node.store.eviction.policy import Policy
from node.store.eviction.queued import Fifo, S3Fifo

__all__ = ["DEFAULT_POLICY", "POLICIES", "Policy"]

DEFAULT_POLICY = "s3fifo"
POLICIES: dict[str, type[Policy]] = {
    "s3fifo": S3Fifo,
    "lru": Lru,
    "lfu": Lfu,
    "fifo": Fifo,
    "ttl": SoonestDeadline,
    "noeviction": Policy,
}
