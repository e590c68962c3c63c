"""Which stores exist."""

from node.cluster.cluster import Cluster
from node.settings.model import Settings
from node.store.eviction import DEFAULT_POLICY
from node.store.store import StoreSpec


def default_spec(settings: Settings) -> StoreSpec:
    quorum = settings.cluster.consistency_level == "quorum"
    return StoreSpec(
        "default",
        0,
        default_ttl_ms=round(settings.cache.default_ttl * 1000),
        eviction_policy="noeviction" if quorum else DEFAULT_POLICY,
        cuckoo_filter=settings.cache.cuckoo_filter,
    )


class Catalogue:
    def __init__(self, settings: Settings, cluster: Cluster) -> None:
        self._settings = settings
        self._cluster = cluster

    def declare(self) -> None:
        self.refresh()

    def refresh(self) -> None:
        cluster = self._cluster
        has_company = cluster.expects_company or cluster.roster.has_had_peers
        for store in cluster.database.stores.values():
            store.keeps_tombstones = has_company and not cluster.quorum
