"""Seconds until every key can be written again, through a surviving node, at default settings."""

import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from itertools import count

import redis

from node.store.slots import PARTITIONS, SLOTS, slot_of
from tests.bench.harness import summary
from tests.support.processes import Cluster, RedisServer, free_port, tool, wait_until

FAULTS = {"kill -9": signal.SIGKILL, "SIGSTOP": signal.SIGSTOP}


def main(options):
    print("| Fault | eventual | quorum | Redis Cluster, 5 s timeout |\n|---|---|---|---|")
    for name, fault in FAULTS.items():
        columns = [
            [measure(*arguments, fault) for _ in range(options.rounds)]
            for measure, *arguments in ((_ours, "eventual"), (_ours, "quorum"), (_theirs,))
        ]
        print(f"| {name} | {' | '.join(map(summary, columns))} |", flush=True)


def _key_for_each_partition():
    keys = {}
    for number in count():
        keys[slot_of(b"%d" % number) * PARTITIONS // SLOTS] = number
        if len(keys) == PARTITIONS:
            return list(keys.values())
    return None


def _ours(mode, fault):
    keys = _key_for_each_partition()
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        survivor, _, victim = cluster.start(3, "--consistency", mode)
        cluster.wait_settled()
        pipeline = survivor.redis().pipeline(transaction=False)
        survivor.redis().mset(dict.fromkeys(keys, 0))
        for key in keys:
            pipeline.incr(key)
        started_s = time.monotonic()
        victim.process.send_signal(fault)
        assert pipeline.execute() == [1] * len(keys)  # No error, and no write twice.
        return time.monotonic() - started_s


def _theirs(fault):
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        flags = ["--cluster-enabled", "yes", "--cluster-node-timeout", 5000]
        flags += ["--repl-diskless-sync-delay", 0]
        servers = [
            stack.enter_context(
                RedisServer(f"{folder}/{n}", [*flags, "--cluster-port", free_port()])
            )
            for n in range(6)
        ]
        clients = [server.redis(socket_timeout=1) for server in servers]
        bus = clients[0].config_get("cluster-port")["cluster-port"]
        for third, client in enumerate(clients[:3]):
            slots = third * SLOTS // 3, (third + 1) * SLOTS // 3 - 1
            client.execute_command("CLUSTER ADDSLOTSRANGE", *slots)
        for client in clients[1:]:
            client.execute_command("CLUSTER", "MEET", "127.0.0.1", servers[0].resp_port, bus)
        for primary, replica in zip(servers[:3], servers[3:], strict=True):
            name = _cli(primary, "cluster", "myid")
            wait_until(lambda r=replica, name=name: _cli(r, "cluster", "replicate", name) == "OK")
        wait_until(lambda: all(_cli(s, "cluster", "nodes").count("slave") == 3 for s in servers))
        wait_until(lambda: _cli(servers[0], "set", "b", "v") == "OK")  # In the first third.
        wait_until(lambda: clients[3].dbsize())
        # The other primaries vote only once they agree on who owns what, in which epoch.
        wait_until(lambda: len({_owners(server) for server in servers}) == 1, within_s=60)
        started_s = time.monotonic()
        servers[0].process.send_signal(fault)

        def replica_takes_writes():
            with suppress(redis.RedisError):
                return clients[3].set("b", "v")

        wait_until(replica_takes_writes, within_s=60)
        return time.monotonic() - started_s


def _owners(server):
    """Each node's name, primary, epoch and slots, as one server sees them."""
    rows = [row.split() for row in _cli(server, "cluster", "nodes").splitlines()]
    return frozenset((row[0], row[3], row[6], *row[8:]) for row in rows)


def _cli(server, *words):
    command = [tool("redis-cli"), "-p", str(server.resp_port), *words]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()
