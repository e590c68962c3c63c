"""Changing one member of a collection of a hundred and of a million, on three nodes:
50 clients, pipeline 16."""

import subprocess
import tempfile

from tests.bench.harness import cpu_seconds, on_load_core
from tests.support.processes import Cluster, tool

CHANGES = 100_000
WORK = {
    "hash": (lambda n: ["HSET", *(x for m in n for x in (m, 1))], "HINCRBY KEY __rand_int__ 1"),
    "list": (lambda n: ["RPUSH", *n], "RPOPLPUSH KEY KEY"),
    "set": (lambda n: ["SADD", *n], "SADD KEY new:__rand_int__"),
    "sorted set": (
        lambda n: ["ZADD", *(x for m in n for x in (m, m))],
        "ZINCRBY KEY 9 __rand_int__",
    ),
}


def main(options):
    print(
        "\n| Type | Members | CPU µs a change, all nodes | Log bytes a change |\n|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        nodes = cluster.start(3, env={"MURMUR_PERSISTENCE_MAX_LOG_SIZE": "10GB"})
        client = nodes[0].redis()
        for name, (fill, change) in WORK.items():
            for size in (100, int(1_000_000 * options.scale)):
                for start in range(0, size, 5000):
                    command, *words = fill([f"{n:012}" for n in range(start, size)[:5000]])
                    client.execute_command(command, "KEY", *words)
                draws = 10**9 if name == "set" else size
                print(f"| {name} | {size:,} | {_cost(nodes, change.split(), draws)} |", flush=True)
                client.delete("KEY")


def _cost(nodes, change, draws):
    def totals():
        return sum(map(cpu_seconds, nodes)), nodes[0].metric("murmur_log_written_bytes_total")

    before = totals()
    load = [tool("redis-benchmark"), "-p", nodes[0].resp_port, "-P", 16, "-n", CHANGES, "-r", draws]
    subprocess.run(on_load_core(*load, *change), check=True, capture_output=True)
    seconds, size = (now - then for now, then in zip(totals(), before, strict=True))
    return f"{seconds / CHANGES * 1e6:.0f} | {size / CHANGES:.0f}"
