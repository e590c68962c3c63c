"""This node's figures and settings, in the forms that HyperCache's monitoring tools read."""

import statistics
from collections.abc import Iterable
from dataclasses import asdict

from http_api.management import topology
from http_api.messages import Document, Request, Response, json_response
from node.runtime import UPKEEP_REST_S
from node.settings.units import format_duration

_STORE_FIGURES = ("keys", "expiring", "used_bytes", "hits", "misses", "expired", "evicted")


async def stats(request: Request) -> Response:
    status, shards = request.runtime.status(), request.runtime.node.database.default.shards
    series = {
        f"store_{name}": _summary(getattr(store, name) for store in status.stores)
        for name in _STORE_FIGURES
    }
    series["partition_keys"] = _summary(len(s.entries) for s in shards if s.history.held)
    series["node_primaries"] = _summary(member.primaries for member in status.members)
    return json_response(series)


async def config(request: Request) -> Response:
    runtime = request.runtime
    status = runtime.status()
    document = {
        "capacity": 0,  # No limit on the number of keys: the cap is in bytes.
        "allocation": status.used_bytes,
        "maxCacheSize": status.max_bytes,
        "evictionInterval": format_duration(0),  # No timer: every batch evicts.
        "expirationInterval": format_duration(UPKEEP_REST_S),
        "evictionAlgorithm": runtime.node.database.default.spec.eviction_policy,
        "replication": runtime.settings.cluster.replication_factor,
        "virtualNodesPerNode": topology.partitions_per_node(status),
    }
    return json_response(document)


async def dist_metrics(request: Request) -> Response:
    status = request.runtime.status()
    states = [member["State"] for member in topology.members_view(request.runtime)["members"]]
    counts = asdict(status.replication) | topology.heartbeat_view(request.runtime)
    counts |= {f"partitions_{name}": count for name, count in asdict(status.partitions).items()}
    counts |= {f"members_{state}": states.count(state) for state in ("alive", "suspect", "dead")}
    return json_response({_in_pascal_case(name): count for name, count in counts.items()})


def _summary(samples: Iterable[int]) -> Document:
    values = list(samples)
    sample = values or [0]
    return {
        "Mean": statistics.fmean(sample),
        "Median": statistics.median(sample),
        "Min": min(sample),
        "Max": max(sample),
        "Values": values,
        "Count": len(values),
        "Sum": sum(values),
        "Variance": statistics.pvariance(sample),
    }


def _in_pascal_case(name: str) -> str:
    return "".join(word[0].upper() + word[1:] for word in name.split("_"))
