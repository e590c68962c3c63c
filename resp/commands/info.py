"""INFO: the node's status under the names that Redis's tools look for."""

import math
import os
import platform
import struct
from collections.abc import Callable
from dataclasses import replace

from node import keyspace
from node.catalogue import DATABASES
from node.errors import Refusal
from node.pending import gather, spawn
from node.status import Status
from node.traffic import Tally
from resp.arguments import Request
from resp.cluster.view import reach_of
from resp.commands.clients import REDIS_VERSION
from resp.commands.server import OPERATES, family
from resp.encoder import OK
from resp.hub import CHANNELS, PATTERNS, SHARDS
from resp.session import Session
from resp.shapes import Text
from resp.slowlog import UNTIMED
from resp.table import PLAIN

Fields = dict[str, object]


@family.local("INFO [section ...]", -1, PLAIN)
async def info(session: Session, request: Request) -> Text:
    """This node's status, and the cluster's count of keys."""
    asked = {word.lower() for word in request[1:]} or {b"default"}

    def wanted(title: str) -> bool:
        by_default = b"default" in asked and title != "Commandstats"
        return by_default or bool(asked & {title.lower().encode(), b"all", b"everything"})

    status = session.runtime.status()
    sections = {title: make(session, status) for title, make in _SECTIONS.items() if wanted(title)}
    if wanted("Keyspace"):
        sections["Keyspace"] = await _keyspace(session, status)
    return Text("\r\n".join(_render(*section) for section in sections.items()).encode())


@family.local("CONFIG RESETSTAT", 2, OPERATES)
def config_resetstat(session: Session, request: Request) -> str:
    """Have INFO count from zero again. The counters of /metrics carry on."""
    shared, tallies = session.shared, session.runtime.traffic["resp"].commands
    shared.counts_at_reset = _counts(session, session.runtime.status())
    shared.tallies_at_reset = {name: replace(tally) for name, tally in tallies.items()}
    return OK


def _render(title: str, fields: Fields) -> str:
    lines = [f"# {title}", *(f"{name}:{value}" for name, value in fields.items())]
    return "".join(" ".join(line.splitlines()) + "\r\n" for line in lines)


def _server(session: Session, status: Status) -> Fields:
    return {
        "redis_version": REDIS_VERSION,
        "redis_mode": session.mode,
        "murmur_version": status.version,
        "os": f"{platform.system()} {platform.release()} {platform.machine()}",
        "arch_bits": struct.calcsize("P") * 8,
        "process_id": os.getpid(),
        "run_id": session.shared.run_id,
        "tcp_port": session.port,
        "server_time_usec": session.store.clock.now_ms * 1000,
        "uptime_in_seconds": int(status.uptime_s),
        "uptime_in_days": int(status.uptime_s // 86400),
    }


def _clients(session: Session, status: Status) -> Fields:
    return {
        "connected_clients": len(session.shared.sessions),
        "maxclients": session.runtime.settings.limits.max_clients,
        "blocked_clients": sum(
            each.unblock is not None for each in session.shared.sessions.values()
        ),
    }


def _memory(session: Session, status: Status) -> Fields:
    fields: Fields = {}
    for name, size in (
        ("used_memory", status.used_bytes),
        ("used_memory_rss", status.resident_bytes),
        ("maxmemory", status.max_bytes),
    ):
        fields |= {name: size, f"{name}_human": _human(size)}
    return fields | {"maxmemory_policy": session.store.spec.eviction_policy}


def _persistence(session: Session, status: Status) -> Fields:
    log = status.log
    last_snapshot = "ok" if log.last_compaction_ok else "err"
    return {
        "loading": 0,  # A node replays its log before it listens.
        "rdb_bgsave_in_progress": int(log.compacting),
        "rdb_last_save_time": int(log.last_snapshot_s or status.started_at_s),
        "rdb_last_bgsave_status": last_snapshot,
        "aof_enabled": int(log.enabled),
        "aof_rewrite_in_progress": int(log.compacting),
        "aof_rewrites": log.compactions,
        "aof_last_bgrewrite_status": last_snapshot,
        "aof_last_write_status": "err" if log.failure else "ok",
        "aof_current_size": log.snapshot_bytes + log.log_bytes,
        "aof_base_size": log.snapshot_bytes,
    }


def _stats(session: Session, status: Status) -> Fields:
    before, listeners = session.shared.counts_at_reset, session.shared.hub.listeners
    counts = _counts(session, status).items()
    return {
        **{name: max(count - before.get(name, 0), 0) for name, count in counts},
        "instantaneous_ops_per_sec": round(status.requests_per_second),
        "pubsub_channels": len(listeners[CHANNELS]),
        "pubsub_patterns": len(listeners[PATTERNS]),
        "pubsubshard_channels": len(listeners[SHARDS]),
    }


def _counts(session: Session, status: Status) -> dict[str, int]:
    traffic = session.runtime.traffic["resp"]
    return {
        "total_connections_received": traffic.connections_accepted,
        "total_commands_processed": traffic.calls,
        "total_net_input_bytes": traffic.bytes_in,
        "total_net_output_bytes": traffic.bytes_out,
        "rejected_connections": traffic.connections_refused,
        "expired_keys": sum(store.expired for store in status.stores),
        "evicted_keys": sum(store.evicted for store in status.stores),
        "keyspace_hits": sum(store.hits for store in status.stores),
        "keyspace_misses": sum(store.misses for store in status.stores),
        "total_error_replies": sum(tally.errors for tally in traffic.commands.values()),
    }


def _replication(session: Session, status: Status) -> Fields:
    """Every node takes writes, and some clients refuse a node that calls itself a replica."""
    return {"role": "master", "connected_slaves": 0}


def _cpu(session: Session, status: Status) -> Fields:
    times = os.times()
    return {"used_cpu_sys": f"{times.system:.6f}", "used_cpu_user": f"{times.user:.6f}"}


def _commandstats(session: Session, status: Status) -> Fields:
    fields: Fields = {}
    for name, tally in sorted(session.runtime.traffic["resp"].commands.items()):
        before = session.shared.tallies_at_reset.get(name, Tally())
        if calls := tally.calls - before.calls:
            # Exporters read the fields by position, so one that is not measured keeps its place.
            usec = math.nan if name == UNTIMED else (tally.seconds - before.seconds) * 1e6
            fields[f"cmdstat_{name}"] = (
                f"calls={calls},usec={usec:.0f},usec_per_call={usec / calls:.2f},"
                f"failed_calls={tally.errors - before.errors}"
            )
    return fields


def _cluster(session: Session, status: Status) -> Fields:
    return {"cluster_enabled": int(session.view is not None)}


def _murmur(session: Session, status: Status) -> Fields:
    cluster = session.runtime.settings.cluster
    return {
        "node_id": status.node_id,
        "cluster_name": status.cluster_name,
        "ready": int(status.not_ready is None),
        "consistency": cluster.consistency_level,
        "replication_factor": cluster.replication_factor,
        "members": len(status.members),
        "members_alive": sum(member.state == "alive" for member in status.members),
        "partitions_led": status.partitions.led,
        "partitions_held": status.partitions.held,
        "partitions_leaderless": status.partitions.leaderless,
        "partitions_under_replicated": status.partitions.under_replicated,
        "local_keys": sum(store.keys for store in status.stores),
    }


async def _keyspace(session: Session, status: Status) -> Fields:
    """Left empty when the cluster cannot be counted: INFO is needed most at such times."""
    node = session.runtime.node
    if status.partitions.leaderless:
        return {}
    numbers, reach = range(DATABASES if session.view is None else 1), reach_of(session)
    databases = [node.database.numbered[number] for number in numbers]
    try:
        counts = await gather([spawn(keyspace.census(reach, store)) for store in databases])
    except Refusal:
        return {}
    return {
        f"db{number}": f"keys={count.keys},expires={count.expiring},avg_ttl={count.mean_ttl_ms}"
        for number, count in enumerate(counts)
        if count.keys
    }


def _human(size: int) -> str:
    for power, unit in ((4, "T"), (3, "G"), (2, "M"), (1, "K")):
        if size >= 1024**power:
            return f"{size / 1024**power:.2f}{unit}"
    return f"{size}B"


_SECTIONS: dict[str, Callable[[Session, Status], Fields]] = {
    "Server": _server,
    "Clients": _clients,
    "Memory": _memory,
    "Persistence": _persistence,
    "Stats": _stats,
    "Replication": _replication,
    "CPU": _cpu,
    "Commandstats": _commandstats,
    "Cluster": _cluster,
    "Murmur": _murmur,
}
