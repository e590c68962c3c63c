"""From two rounds of reports to what happened between them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import zip_longest

from http_api.messages import Document
from http_api.page.report import Report
from node.traffic import LATENCY_BOUNDS_S

MAX_INTERVAL_S = 10.0  # An average over longer is not a figure for now.


@dataclass(frozen=True)
class Rates:
    """A node's counters, for each second."""

    counters: dict[str, float]
    latency_counts: list[float]

    @property
    def lag_ms(self) -> float | None:
        return _share(self.counters["lag_s"], self.counters["batches"], 1000)


def rates_between(before: Mapping[str, Report], after: Mapping[str, Report]) -> dict[str, Rates]:
    """Node by node, so that one which comes, goes or restarts makes no spike."""
    rates = {}
    for node_id in before.keys() & after.keys():
        old, new = before[node_id], after[node_id]
        elapsed_s = new.uptime_s - old.uptime_s
        if new.started_at_s == old.started_at_s and 0 < elapsed_s <= MAX_INTERVAL_S:
            # A dropped store takes its counts with it.
            grown = {name: max(n - old.counters[name], 0) for name, n in new.counters.items()}
            buckets = zip(new.latency_counts, old.latency_counts, strict=True)
            rates[node_id] = Rates(
                {name: growth / elapsed_s for name, growth in grown.items()},
                [(now - then) / elapsed_s for now, then in buckets],
            )
    return rates


def cluster_rates(nodes: Iterable[Rates]) -> Document:
    """A figure that has nothing to measure is None, which is not 0."""
    nodes, totals = list(nodes), defaultdict[str, float](float)
    for node in nodes:
        for name, rate in node.counters.items():
            totals[name] += rate
    latency = [sum(b) for b in zip_longest(*(node.latency_counts for node in nodes), fillvalue=0)]
    lags_ms = [node.lag_ms for node in nodes if node.lag_ms is not None]
    return {
        **{name: totals[name] if nodes else None for name in ("requests", "errors", "evicted")},
        "hit_percent": _share(totals["hits"], totals["hits"] + totals["misses"], 100),
        "median_ms": quantile_ms(latency, 0.5),
        "p99_ms": quantile_ms(latency, 0.99),
        "lag_ms": _share(totals["lag_s"], totals["batches"], 1000),
        "worst_lag_ms": max(lags_ms, default=None),
    }


def quantile_ms(counts: list[float], quantile: float) -> float | None:
    """Interpolated within its bucket, as Prometheus does."""
    rank, low_s = quantile * sum(counts), 0.0
    if not rank:
        return None
    for count, high_s in zip(counts, LATENCY_BOUNDS_S, strict=False):
        if rank <= count:
            return 1000 * (low_s + (high_s - low_s) * rank / count)
        rank, low_s = rank - count, high_s
    return 1000 * low_s


def _share(part: float, whole: float, scale: int) -> float | None:
    return scale * part / whole if whole else None
