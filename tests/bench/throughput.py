"""One node, from redis-benchmark: 50 clients, 64-byte values, 100,000 keys or members."""

import csv
import subprocess
from functools import partial

from tests.bench.harness import close_turns, cpu_seconds, on_load_core, report
from tests.support.processes import tool

KEYS = 100_000
# The command, its pipeline and how many requests.
WORK = [(name, 1, 150_000) for name in ("get", "set", "incr", "hset", "lpush", "sadd", "zadd")]
WORK += [("mset", 1, 75_000), ("get", 16, 1_000_000), ("set", 16, 1_000_000)]


def main(options):
    def rate(command, pipeline, count, server):
        work = command.upper() + (f", pipeline {pipeline}" if pipeline > 1 else "")
        return rate_and_cost(work, [server], command, pipeline, int(count * options.scale))

    def latency(server):
        alone = benchmark(server, "get", 1, int(50_000 * options.scale), clients=1)
        return {"GET, one client: p99 µs": float(alone["p99_latency_ms"]) * 1000}

    works = [partial(warm, scale=options.scale), *(partial(rate, *work) for work in WORK), latency]
    report(close_turns(works, options.rounds))


def warm(server, scale):
    benchmark(server, "set", 16, int(5 * KEYS * scale))  # Five draws a key leave under 1% unset.


def rate_and_cost(work, servers, command, pipeline, count):
    """The load goes to the first server, and the cost is that of them all."""
    before_s = sum(map(cpu_seconds, servers))
    rate = float(benchmark(servers[0], command, pipeline, count)["rps"])
    cost = (sum(map(cpu_seconds, servers)) - before_s) / count * 1e6
    return {f"{work}: requests a second": rate, f"{work}: CPU µs a request": cost}


def benchmark(server, command, pipeline, count, clients=50, keys=KEYS):
    load = on_load_core(
        *(tool("redis-benchmark"), "-p", server.resp_port, "-c", clients, "-d", 64, "-r", keys),
        *("-t", command, "-P", pipeline, "-n", count, "--csv"),
    )
    output = subprocess.run(load, capture_output=True, text=True, check=True).stdout
    [row] = csv.DictReader(output.splitlines())
    return row
