"""One picture of a node, which `/metrics`, `INFO` and the status routes all render."""

from collections.abc import Callable
from dataclasses import dataclass

from node.store.cuckoo import FilterCounts
from node.store.store import StoreSpec


@dataclass(frozen=True)
class MemberStatus:
    node_id: str
    host: str
    gossip_port: int
    state: str  # alive, suspect, dead or left
    incarnation: int
    metadata: dict[str, str]  # resp_port, http_port, version, zone
    joined_at_s: float  # Unix time at which this node first heard of it.
    last_seen_s: float
    role: str  # active, draining, or none if it is not on the roster
    linked: bool
    primaries: int


@dataclass(frozen=True)
class FilterStatus:
    size: int
    capacity: int
    memory_bytes: int
    target_false_positive_rate: float
    counts: FilterCounts


@dataclass(frozen=True)
class StoreStatus:
    """This node's share of a store, replicas included."""

    spec: StoreSpec
    keys: int
    expiring: int
    tombstones: int
    used_bytes: int
    hits: int
    misses: int
    expired: int
    evicted: int
    filter: FilterStatus | None


@dataclass(frozen=True)
class PartitionCounts:
    """`led`, `held` and `catching_up` are about this node; the rest about the cluster."""

    total: int
    led: int
    held: int
    catching_up: int
    leaderless: int
    under_replicated: int
    moving: int
    led_by_stale_copy: int


@dataclass(frozen=True)
class ReplicationStatus:
    records_sent: int
    records_received: int
    forwarded: int
    repaired_keys: int
    repair_bytes: int
    elections_won: int
    acknowledged_batches: int
    lag_sum_s: float  # From sending a batch to its acknowledgement, over all those batches.


@dataclass(frozen=True)
class LogStatus:
    enabled: bool
    log_bytes: int
    snapshot_bytes: int
    written_bytes: int
    fsyncs: int
    write_errors: int
    failure: str | None  # Why the log cannot be written now.
    compacting: bool
    compactions: int
    last_compaction_ok: bool
    last_snapshot_s: float | None  # Unix time.
    recovery_s: float


@dataclass(frozen=True)
class BlobStatus:
    count: int
    used_bytes: int
    max_bytes: int
    missing: int  # Named by entries here, and not on disk yet.
    evicted: int
    damaged: int
    fetched_bytes: int


@dataclass(frozen=True)
class Figure:
    """A number that a door keeps. It is a counter if its name ends in `_total`."""

    name: str
    help: str
    read: Callable[[], float]


@dataclass(frozen=True)
class Status:
    node_id: str
    cluster_name: str
    version: str
    started_at_s: float
    uptime_s: float
    not_ready: str | None  # The reason, or None when the node is ready.
    has_left: bool  # It is drained, and about to exit.
    used_bytes: int
    max_bytes: int
    resident_bytes: int
    requests_per_second: float
    members: list[MemberStatus]
    stores: list[StoreStatus]
    partitions: PartitionCounts
    replication: ReplicationStatus
    log: LogStatus
    blobs: BlobStatus
