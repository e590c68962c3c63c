"""Taking the picture that `node.status` describes."""

import time
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import psutil

from node.cluster.cluster import Cluster
from node.cluster.roster import LEFT
from node.settings.types import split_address
from node.status import (
    BlobStatus,
    FilterStatus,
    MemberStatus,
    PartitionCounts,
    ReplicationStatus,
    Status,
    StoreStatus,
)
from node.store.store import Store
from node.version import VERSION

if TYPE_CHECKING:
    from node.runtime import Runtime


def survey(runtime: "Runtime") -> Status:
    node, settings = runtime.node, runtime.settings
    cluster, database = node.cluster, node.database
    return Status(
        node_id=settings.node.id,
        cluster_name=settings.cluster.name,
        version=VERSION,
        started_at_s=runtime.started_at_s,
        uptime_s=time.monotonic() - runtime.started_monotonic_s,
        not_ready=node.not_ready,
        has_left=cluster.roster.state_of(cluster.node_id) == LEFT,
        used_bytes=database.used_bytes,
        max_bytes=cluster.memory.max_bytes,
        resident_bytes=psutil.Process().memory_info().rss,
        requests_per_second=runtime.requests_per_second,
        members=_members(runtime),
        stores=[
            store_status(store, database.filter_fpp)
            for store in database.stores.values()
            if store.has_been_used or not (store.spec.name.isdecimal() or store.spec.is_internal)
        ],
        partitions=count_partitions(cluster),
        replication=ReplicationStatus(
            records_sent=cluster.stream.records_sent,
            records_received=cluster.replica.records_received,
            forwarded=cluster.router.forwarded,
            repaired_keys=cluster.repair.repaired_keys,
            repair_bytes=cluster.repair.received_bytes,
            elections_won=cluster.election.won,
            acknowledged_batches=cluster.stream.acknowledged_batches,
            lag_sum_s=cluster.stream.lag_sum_s,
        ),
        log=runtime.persistence.status(),
        blobs=BlobStatus(
            count=len(node.holdings.named),
            used_bytes=node.holdings.named_bytes,
            max_bytes=settings.blobs.max_size,
            missing=len(node.holdings.missing) + len(node.holdings.sought),
            evicted=runtime.keeper.evicted,
            damaged=runtime.blobs.damaged,
            fetched_bytes=runtime.blobs.fetched_bytes,
        ),
    )


def count_partitions(cluster: Cluster) -> PartitionCounts:
    partitions = cluster.partitions
    claims = [claim for partition in partitions if (claim := partition.claim) is not None]
    return PartitionCounts(
        total=len(partitions),
        led=sum(p.lead is not None for p in partitions),
        held=sum(p.history.held for p in partitions),
        catching_up=sum(
            cluster.node_id in p.owners and not (p.lead or p.counted_by) for p in partitions
        ),
        leaderless=len(partitions) - len(claims),
        under_replicated=sum(not claim.whole for claim in claims),
        moving=sum(claim.moving for claim in claims),
        led_by_stale_copy=sum(claim.stale for claim in claims),
    )


def store_status(store: Store, filter_fpp: float) -> StoreStatus:
    filters = [shard.filter for shard in store.shards if shard.filter is not None]
    slots = sum(len(cuckoo.table) for cuckoo in filters)
    return StoreStatus(
        spec=store.spec,
        keys=sum(len(shard.entries) for shard in store.shards),
        expiring=sum(shard.expiring for shard in store.shards),
        tombstones=sum(len(shard.tombstones) for shard in store.shards),
        used_bytes=store.used_bytes,
        hits=store.hits,
        misses=store.misses,
        expired=store.expired,
        evicted=store.evicted,
        filter=FilterStatus(
            size=sum(cuckoo.size for cuckoo in filters),
            capacity=slots,
            memory_bytes=slots * filters[0].table.itemsize,
            target_false_positive_rate=filter_fpp,
            counts=replace(store.filter_counts),
        )
        if filters
        else None,
    )


def _members(runtime: "Runtime") -> list[MemberStatus]:
    """Whom gossip knows of, and whom only the roster still remembers."""
    cluster, gossiped = runtime.node.cluster, runtime.membership.swim.members.all
    roster, now_s, to_unix_s = cluster.roster.members, time.time(), time.time() - time.monotonic()
    primaries = Counter(
        cluster.node_id if p.lead else p.primary and p.primary.node_id for p in cluster.partitions
    )
    members = []
    for name in sorted({*gossiped, *roster}):
        is_me, member = name == cluster.node_id, gossiped.get(name)
        linked = is_me or name in cluster.links
        if member is None:
            host, port = split_address(roster[name]["address"])
            state, incarnation, metadata = "alive" if linked else "dead", 0, {}
            joined_s = seen_s = runtime.started_at_s
        else:
            latest = member.latest
            if name not in roster and not latest.is_up:
                continue
            host, port, incarnation = latest.host, latest.port, latest.incarnation
            state, metadata = latest.state.name.lower(), latest.metadata
            joined_s, seen_s = member.joined_s + to_unix_s, member.heard_s + to_unix_s
        members.append(
            MemberStatus(
                node_id=name,
                host=host,
                gossip_port=port,
                state=state,
                incarnation=incarnation,
                metadata=metadata,
                joined_at_s=joined_s,
                last_seen_s=now_s if linked else seen_s,
                role=roster[name]["state"] if name in roster else "none",
                linked=linked,
                primaries=primaries[name],
            )
        )
    return members
