"""The `murmur_*` series. Dashboards and alerts rest on these names: add, but never rename."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from node.status import FilterStatus, MemberStatus, Status, StoreStatus
from node.traffic import DoorTraffic, Tally

Source = TypeVar("Source")


@dataclass(frozen=True)
class Series(Generic[Source]):
    """A counter if its name ends in `_total`, or else a gauge. `None` leaves a sample out."""

    name: str
    read: Callable[[Source], float | None]
    help: str


# fmt: off
NODE: list[Series[Status]] = [
    Series("ready", lambda s: s.not_ready is None,
           "1 when the node is ready to serve."),
    Series("start_time_seconds", lambda s: s.started_at_s,
           "Unix time at which the node started."),
    Series("uptime_seconds", lambda s: s.uptime_s,
           "Time since the node started."),
    Series("recent_request_rate", lambda s: s.requests_per_second,
           "Requests a second on all doors, lately."),
    Series("memory_used_bytes", lambda s: s.used_bytes,
           "Data and its overhead, as counted against the cap."),
    Series("memory_max_bytes", lambda s: s.max_bytes,
           "The cap on this node's data."),
    Series("memory_resident_bytes", lambda s: s.resident_bytes,
           "Resident memory of the process."),

    Series("partitions", lambda s: s.partitions.total,
           "Partitions in the cluster."),
    Series("partitions_led", lambda s: s.partitions.led,
           "Partitions of which this node is the primary."),
    Series("partitions_held", lambda s: s.partitions.held,
           "Partitions of which this node has a copy."),
    Series("partitions_catching_up", lambda s: s.partitions.catching_up,
           "Partitions whose copy on this node is catching up."),
    Series("partitions_leaderless", lambda s: s.partitions.leaderless,
           "Partitions in the cluster that have no primary."),
    Series("partitions_under_replicated", lambda s: s.partitions.under_replicated,
           "Partitions in the cluster with too few copies in sync."),
    Series("partitions_moving", lambda s: s.partitions.moving,
           "Partitions in the cluster that are changing owners."),
    Series("partitions_led_by_stale_copy", lambda s: s.partitions.led_by_stale_copy,
           "Partitions in the cluster led by a copy that was not in sync."),

    Series("replication_records_sent_total", lambda s: s.replication.records_sent,
           "Records sent to replicas."),
    Series("replication_records_received_total", lambda s: s.replication.records_received,
           "Records received from primaries."),
    Series("forwarded_operations_total", lambda s: s.replication.forwarded,
           "Operations sent to another node to run."),
    Series("repair_keys_total", lambda s: s.replication.repaired_keys,
           "Keys brought up to date by repair."),
    Series("repair_bytes_total", lambda s: s.replication.repair_bytes,
           "Bytes transferred for repair."),
    Series("elections_won_total", lambda s: s.replication.elections_won,
           "Times that this node became a partition's primary."),

    Series("log_enabled", lambda s: s.log.enabled,
           "1 when writes are logged."),
    Series("log_failing", lambda s: s.log.failure is not None,
           "1 while the log cannot be written, and writes are refused."),
    Series("log_size_bytes", lambda s: s.log.log_bytes,
           "Size of the log since the last snapshot."),
    Series("log_written_bytes_total", lambda s: s.log.written_bytes,
           "Bytes appended to the log."),
    Series("log_fsyncs_total", lambda s: s.log.fsyncs,
           "Times that the log was flushed to disk."),
    Series("log_write_errors_total", lambda s: s.log.write_errors,
           "Failed writes to the log."),
    Series("log_compacting", lambda s: s.log.compacting,
           "1 while a compaction runs."),
    Series("log_compactions_total", lambda s: s.log.compactions,
           "Compactions of the log."),
    Series("log_last_compaction_ok", lambda s: s.log.last_compaction_ok,
           "0 if the last compaction failed."),
    Series("log_recovery_seconds", lambda s: s.log.recovery_s,
           "Time taken to load the snapshot and the log at start."),
    Series("snapshot_size_bytes", lambda s: s.log.snapshot_bytes,
           "Size of the last snapshot."),
    Series("snapshot_timestamp_seconds", lambda s: s.log.last_snapshot_s,
           "Unix time of the last snapshot; absent before the first."),
    Series("blobs", lambda s: s.blobs.count,
           "Blobs that this node's entries name."),
    Series("blobs_used_bytes", lambda s: s.blobs.used_bytes,
           "Their size, each counted once."),
    Series("blobs_max_bytes", lambda s: s.blobs.max_bytes,
           "The disk cap."),
    Series("blobs_missing", lambda s: s.blobs.missing,
           "Blobs that this node has yet to fetch."),
    Series("blobs_evicted_total", lambda s: s.blobs.evicted,
           "Blobs that this node has let go to keep the cap."),
    Series("blobs_damaged_total", lambda s: s.blobs.damaged,
           "Blobs found damaged or gone."),
    Series("blobs_fetched_bytes_total", lambda s: s.blobs.fetched_bytes,
           "Bytes of blobs fetched from peers."),
]

STORE: list[Series[StoreStatus]] = [
    Series("store_keys", lambda s: s.keys,
           "Keys on this node, replicas included."),
    Series("store_expiring_keys", lambda s: s.expiring,
           "Keys that have a TTL."),
    Series("store_tombstones", lambda s: s.tombstones,
           "Deletions remembered for other owners."),
    Series("store_used_bytes", lambda s: s.used_bytes,
           "The store's data and its overhead."),
    Series("store_max_bytes", lambda s: s.spec.max_memory,
           "The store's own cap; 0 for none."),
    Series("store_default_ttl_seconds", lambda s: s.spec.default_ttl_ms / 1000,
           "The TTL of a key written without one; 0 for none."),
    Series("store_hits_total", lambda s: s.hits,
           "Reads that found their key."),
    Series("store_misses_total", lambda s: s.misses,
           "Reads that did not find their key."),
    Series("store_expired_keys_total", lambda s: s.expired,
           "Keys deleted because their TTL ran out."),
    Series("store_evicted_keys_total", lambda s: s.evicted,
           "Keys deleted to make room."),
]

FILTER: list[Series[FilterStatus]] = [
    Series("filter_keys", lambda f: f.size,
           "Keys in the cuckoo filter."),
    Series("filter_slots", lambda f: f.capacity,
           "Places for keys in the filter."),
    Series("filter_memory_bytes", lambda f: f.memory_bytes,
           "Size of the filter's tables."),
    Series("filter_target_false_positive_ratio", lambda f: f.target_false_positive_rate,
           "The configured false-positive rate."),
    Series("filter_adds_total", lambda f: f.counts.adds,
           "Keys added to the filter."),
    Series("filter_failed_adds_total", lambda f: f.counts.failed_adds,
           "Additions that found no room and caused a rebuild."),
    Series("filter_deletes_total", lambda f: f.counts.deletes,
           "Keys removed from the filter."),
    Series("filter_lookups_total", lambda f: f.counts.lookups,
           "Reads that asked the filter."),
    Series("filter_negatives_total", lambda f: f.counts.negatives,
           "Misses that the filter answered alone."),
    Series("filter_false_positives_total", lambda f: f.counts.false_positives,
           "Absent keys that the filter let through."),
    Series("filter_clears_total", lambda f: f.counts.clears,
           "Times that a part of the filter was emptied."),
    Series("filter_resizes_total", lambda f: f.counts.resizes,
           "Times that a part of the filter was rebuilt."),
    Series("filter_kick_chains_total", lambda f: f.counts.kick_chains,
           "Additions that had to move other keys."),
    Series("filter_longest_kick_chain", lambda f: f.counts.longest_chain,
           "The most keys that one addition has moved."),
]

MEMBER: list[Series[MemberStatus]] = [
    Series("member_linked", lambda m: m.linked,
           "1 when this node has a link to the member."),
    Series("member_primaries", lambda m: m.primaries,
           "Partitions that the member leads."),
    Series("member_incarnation", lambda m: m.incarnation,
           "Rises when the member refutes a suspicion."),
    Series("member_joined_timestamp_seconds", lambda m: m.joined_at_s,
           "Unix time at which this node first heard of the member."),
    Series("member_last_seen_timestamp_seconds", lambda m: m.last_seen_s,
           "Unix time at which this node last heard from the member."),
]

DOOR: list[Series[DoorTraffic]] = [
    Series("connections", lambda d: d.connections,
           "Open client connections."),
    Series("connections_accepted_total", lambda d: d.connections_accepted,
           "Client connections accepted."),
    Series("connections_refused_total", lambda d: d.connections_refused,
           "Client connections turned away at the limit."),
    Series("received_bytes_total", lambda d: d.bytes_in,
           "Bytes received from clients."),
    Series("sent_bytes_total", lambda d: d.bytes_out,
           "Bytes sent to clients."),
]

COMMAND: list[Series[Tally]] = [
    Series("commands_total", lambda t: t.calls,
           "RESP commands and HTTP requests answered."),
    Series("command_errors_total", lambda t: t.errors,
           "Those answered with an error. A miss is not one."),
]
# fmt: on
