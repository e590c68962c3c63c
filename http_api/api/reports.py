"""Health, the cluster, this node's figures and its settings."""

from http_api import figures
from http_api.errors import HttpError, error_reply
from http_api.messages import Request, Response, json_response, reply, timestamp
from node.settings.types import join_address
from node.settings.units import format_duration, format_size

_STATE_NUMBERS = {"alive": 0, "suspect": 1, "dead": 2, "left": 3}


async def alive(request: Request) -> Response:
    return Response(200, b"ok", "text/plain; charset=utf-8")


async def health(request: Request) -> Response:
    status = request.runtime.status()
    size = figures.cluster_size(status)
    if status.not_ready is not None:
        error = HttpError(503, "NOT_READY", status.not_ready)
        return error_reply(request, error, healthy=False, cluster_size=size)
    return reply(request, {"healthy": True, "cluster_size": size})


async def cluster_status(request: Request) -> Response:
    status, cluster = request.runtime.status(), request.runtime.settings.cluster
    nodes = [
        {
            "id": member.node_id,
            "address": join_address(member.host, member.gossip_port),
            "status": member.state,
            "role": member.role,
            "zone": member.metadata.get("zone", ""),
            "linked": member.linked,
            "primaries": member.primaries,
        }
        for member in status.members
    ]
    document = {
        "cluster_name": status.cluster_name,
        "node_id": status.node_id,
        "cluster_size": figures.cluster_size(status),
        "nodes": nodes,
        "replication_factor": cluster.replication_factor,
        "consistency_level": cluster.consistency_level,
        "partitions": status.partitions,
        "has_left": status.has_left,
    }
    return reply(request, document)


async def cluster_members(request: Request) -> Response:
    members = [
        {
            "node_id": member.node_id,
            "address": member.host,
            "port": member.gossip_port,
            "status": _STATE_NUMBERS[member.state],
            "metadata": member.metadata,
            "last_seen": timestamp(member.last_seen_s),
            "joined_at": timestamp(member.joined_at_s),
        }
        for member in request.runtime.status().members
    ]
    return reply(request, {"members": members, "total_count": len(members)})


async def node_metrics(request: Request) -> Response:
    status = request.runtime.status()
    replication, log = status.replication, status.log
    filters = [store.filter for store in status.stores if store.filter is not None]
    lag_s = figures.ratio(replication.lag_sum_s, replication.acknowledged_batches)
    document = {
        "node_id": status.node_id,
        "uptime": format_duration(int(status.uptime_s)),
        "cache_stats": {
            "total_keys": sum(store.keys for store in status.stores),
            "memory_usage": format_size(status.used_bytes),
            "hit_rate": figures.hit_rate(status),
            "operations_per_second": round(float(status.requests_per_second), 1),
        },
        "replication_stats": {
            "events_published": replication.records_sent,
            "events_received": replication.records_received,
            "replication_lag_avg": _milliseconds(lag_s),
        },
        "persistence_stats": {
            "aof_size": format_size(log.log_bytes),
            "last_snapshot": timestamp(log.last_snapshot_s) if log.last_snapshot_s else None,
            "recovery_time": _milliseconds(log.recovery_s),
        },
        "filter_stats": {
            "false_positive_rate": figures.false_positive_rate(filters),
            "filter_size": format_size(sum(cuckoo.memory_bytes for cuckoo in filters)),
            "total_insertions": sum(cuckoo.counts.adds for cuckoo in filters),
            "total_lookups": sum(cuckoo.counts.lookups for cuckoo in filters),
        },
    }
    return reply(request, document)


async def config(request: Request) -> Response:
    # Not `reply`, because `node` is a section here. Pydantic masks every `SecretStr`.
    settings = request.runtime.settings.model_dump(mode="json")
    return json_response(settings | {"correlation_id": request.correlation_id})


def _milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:.3f}".rstrip("0").removesuffix(".") + "ms"
