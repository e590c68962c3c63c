"""GET and SET from redis-benchmark: 50 clients, 64-byte values, 100,000 keys."""

import csv
import subprocess

from tests.bench.harness import cpu_seconds, on_load_core
from tests.support.processes import tool

KEYS = 100_000
REQUESTS_BY_PIPELINE = {1: 200_000, 16: 1_000_000}


def measure(server, scale):
    _rate(server, "set", 16, int(5 * KEYS * scale))  # Five draws a key leave under 1% unset.
    figures = {}
    for pipeline, requests in REQUESTS_BY_PIPELINE.items():
        count = int(requests * scale)
        for command in ("set", "get"):
            work = command.upper() + (f", pipeline {pipeline}" if pipeline > 1 else "")
            before_s = cpu_seconds(server)
            figures[f"{work}: requests a second"] = _rate(server, command, pipeline, count)
            figures[f"{work}: CPU µs a request"] = (cpu_seconds(server) - before_s) / count * 1e6
    return figures


def _rate(server, command, pipeline, count):
    load = on_load_core(
        *(tool("redis-benchmark"), "-p", server.resp_port, "-c", 50, "-d", 64, "-r", KEYS),
        *("-t", command, "-P", pipeline, "-n", count, "--csv"),
    )
    output = subprocess.run(load, capture_output=True, text=True, check=True).stdout
    [row] = csv.DictReader(output.splitlines())
    return float(row["rps"])
