"""What each node tells the one that serves the page."""

from typing import Any

import msgspec

from node.events import Event
from node.runtime import Runtime
from node.status import Status

FORMAT = 1
TOLD_EVENTS = 20


class Report(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    started_at_s: float
    uptime_s: float
    not_ready: str | None
    is_catching_up: bool
    is_log_unwritable: bool
    last_compaction_ok: bool
    used_bytes: int
    max_bytes: int
    resident_bytes: int
    led_keys: dict[str, int]  # By store. Over the cluster, these count each key once.
    counters: dict[str, float]
    latency_counts: list[int]
    events: list[Event]


def report_of(runtime: Runtime, status: Status) -> Report:
    node, doors = runtime.node, runtime.traffic
    leads = [partition.lead is not None for partition in node.cluster.partitions]
    histograms = [door.latency.counts for door in doors.values()]
    return Report(
        started_at_s=status.started_at_s,
        uptime_s=status.uptime_s,
        not_ready=status.not_ready,
        is_catching_up=bool(status.partitions.catching_up and not status.partitions.leaderless),
        is_log_unwritable=status.log.failure is not None,
        last_compaction_ok=status.log.last_compaction_ok,
        used_bytes=status.used_bytes,
        max_bytes=status.max_bytes,
        resident_bytes=status.resident_bytes,
        led_keys={
            store.spec.name: sum(len(s.entries) for s in store.shards if leads[s.partition])
            for store in node.catalogue.visible
        },
        counters={
            "requests": sum(door.calls for door in doors.values()),
            "errors": sum(t.errors for door in doors.values() for t in door.commands.values()),
            "hits": sum(store.hits for store in status.stores),
            "misses": sum(store.misses for store in status.stores),
            "evicted": sum(store.evicted for store in status.stores),
            "batches": status.replication.acknowledged_batches,
            "lag_s": status.replication.lag_sum_s,
        },
        latency_counts=[sum(bucket) for bucket in zip(*histograms, strict=True)],
        events=list(runtime.events.own)[-TOLD_EVENTS:],
    )


def read_report(answer: Any) -> Report | None:
    """None for a refusal, or for the format of another release."""
    try:
        report = msgspec.convert(answer, Report)
    except msgspec.ValidationError:
        return None
    return report if report.format == FORMAT else None
