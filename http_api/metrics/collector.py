"""Turns a `Status` and the doors' counters into metric families."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeVar

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    InfoMetricFamily,
    Metric,
    SummaryMetricFamily,
    UnknownMetricFamily,
)
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from http_api import figures
from http_api.metrics import series
from http_api.metrics.series import Series, Source
from node.status import Figure, Status
from node.traffic import LATENCY_BOUNDS_S, DoorTraffic

Labels = TypeVar("Labels", bound=tuple[str, ...])

MEMBER_STATES = ("alive", "suspect", "dead", "left")


@dataclass(eq=False)
class NodeCollector(Collector):
    status: Status
    doors: Mapping[str, DoorTraffic]
    figures: list[Figure]

    def collect(self) -> Iterator[Metric]:
        status, doors = self.status, self.doors
        stores = {(store.spec.name,): store for store in status.stores}
        filters = {name: store.filter for name, store in stores.items() if store.filter}
        members = {(member.node_id,): member for member in status.members}
        tallies = {
            (name, command): tally
            for name, door in doors.items()
            for command, tally in door.commands.items()
        }
        yield from _families(series.NODE, [], {(): status})
        yield from _families(series.STORE, ["store"], stores)
        yield from _families(series.FILTER, ["store"], filters)
        yield from _families(series.MEMBER, ["member"], members)
        yield from _families(series.DOOR, ["door"], {(name,): doors[name] for name in doors})
        yield from _families(series.COMMAND, ["door", "command"], tallies)
        for figure in self.figures:
            row = Series[Figure](figure.name, lambda source: source.read(), figure.help)
            yield from _families([row], [], {(): figure})
        yield from self._descriptions()
        yield from self._distributions()
        yield from self._hypercache()

    def _descriptions(self) -> Iterator[Metric]:
        status = self.status
        node = {"node": status.node_id, "cluster": status.cluster_name, "version": status.version}
        yield InfoMetricFamily("murmur_node", "This node's name, cluster and version.", node)
        stores = InfoMetricFamily("murmur_store", "How each store is set up.")
        for spec in (store.spec for store in status.stores):
            labels = {
                "store": spec.name,
                "eviction_policy": spec.eviction_policy,
                "persistent": str(spec.persistent).lower(),
                "pinned": str(spec.pinned).lower(),
            }
            stores.add_metric([], labels)
        yield stores
        members = InfoMetricFamily("murmur_member", "Each member, as this node sees it.")
        for member in status.members:
            labels = {
                "member": member.node_id,
                "host": member.host,
                "state": member.state,
                "role": member.role,
                "zone": member.metadata.get("zone", ""),
                "version": member.metadata.get("version", ""),
            }
            members.add_metric([], labels)
        yield members

    def _distributions(self) -> Iterator[Metric]:
        counts = Counter(member.state for member in self.status.members)
        states = GaugeMetricFamily("murmur_members", "Members in each state.", labels=["state"])
        for state in MEMBER_STATES:
            states.add_metric([state], counts[state])
        yield states
        replication = self.status.replication
        yield SummaryMetricFamily(
            "murmur_replication_lag_seconds",
            "Time from sending a batch to a replica to its acknowledgement.",
            replication.acknowledged_batches,
            replication.lag_sum_s,
        )
        latency = HistogramMetricFamily(
            "murmur_command_duration_seconds", "Time from a request to its reply.", labels=["door"]
        )
        bounds = [*map(floatToGoString, LATENCY_BOUNDS_S), "+Inf"]
        for name, door in self.doors.items():
            buckets = list(zip(bounds, accumulate(door.latency.counts), strict=True))
            latency.add_metric([name], buckets, door.latency.sum_s)
        yield latency

    def _hypercache(self) -> Iterator[Metric]:
        """The names that dashboards made for HyperCache ask for."""
        status, stores = self.status, self.status.stores
        errors = sum(t.errors for door in self.doors.values() for t in door.commands.values())
        counter, gauge = CounterMetricFamily, GaugeMetricFamily
        # A gauge may not end in `_total`, and the number of keys is no counter.
        for kind, name, value, meaning in (
            (UnknownMetricFamily, "items_total", sum(s.keys for s in stores), "Keys on this node."),
            (gauge, "memory_bytes", status.used_bytes, "Data and its overhead."),
            (counter, "hits_total", sum(s.hits for s in stores), "Reads that hit."),
            (counter, "misses_total", sum(s.misses for s in stores), "Reads that missed."),
            (counter, "evictions_total", sum(s.evicted for s in stores), "Keys evicted."),
            (counter, "errors_total", errors, "Requests answered with an error."),
            (gauge, "hit_rate", figures.hit_rate(status), "Hits over reads, from 0 to 1."),
            (gauge, "cluster_healthy", status.not_ready is None, "1 when the node is ready."),
            (gauge, "cluster_size", figures.cluster_size(status), "Members alive or suspect."),
            (gauge, "up", 1, "1 whenever the node answers."),
        ):
            family = kind(f"hypercache_{name}", meaning, labels=["node"])
            family.add_metric([status.node_id], value)
            yield family


def _families(
    table: list[Series[Source]], labels: list[str], sources: Mapping[Labels, Source]
) -> Iterator[Metric]:
    for row in table:
        kind = CounterMetricFamily if row.name.endswith("_total") else GaugeMetricFamily
        family = kind(f"murmur_{row.name}", row.help, labels=labels)
        for values, source in sources.items():
            if (figure := row.read(source)) is not None:
                family.add_metric(values, figure)
        yield family
