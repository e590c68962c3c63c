"""Background work on a million keys (16 and 64 bytes): how long, and the longest wait for PING."""

import subprocess
import tempfile
import time
from contextlib import contextmanager

from tests.bench.harness import fill, longest_ping, on_load_core, summary
from tests.support.processes import Cluster, tool, wait_until


def main(options):
    rows = {}

    @contextmanager
    def row(work, nodes, outcome):
        started_s = time.monotonic()
        with longest_ping(*nodes) as longest:
            yield
        seconds = time.monotonic() - started_s
        rows.setdefault(work, []).append((seconds, longest[0], outcome(seconds)))

    for _ in range(options.rounds):
        one_round(int(1_000_000 * options.scale), row)
    print("\n| Work | Seconds | Longest PING, ms | Outcomes |\n|---|---|---|---|")
    for work, rounds in rows.items():
        seconds, pings, outcomes = zip(*rounds, strict=True)
        told = "; ".join(dict.fromkeys(outcomes))
        print(f"| {work} | {summary(seconds)} | {summary(pings)} | {told} |")


def one_round(keys, row):
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        a, b, c = nodes = cluster.start(3)
        fill(a, keys)

        def alarms(_):
            lines = [line for node in nodes for line in node.output.splitlines()]
            count = sum(any(w in line for w in ("suspect", "dead", "closed")) for line in lines)
            return f"{count} suspicions or closed links"

        with row("Saturated by 200 clients, pipeline 16", nodes, alarms):
            load = [tool("redis-benchmark"), "-p", a.resp_port, "-c", 200, "-P", 16, "-t", "set"]
            load += ["-d", 64, "-r", keys, "-n", keys // 4]
            subprocess.run(on_load_core(*load), check=True, capture_output=True)
        wait_until(lambda: not any(node.metric("murmur_log_compacting") for node in nodes), 120)
        with row("Compacting", [a], alarms):
            a.redis(socket_timeout=300).save()

        c.stop()
        a.redis().mset({f"missed:{number}": "x" * 64 for number in range(1000)})

        def repaired(_):
            return f"{c.metric('murmur_repair_bytes_total') / 2**20:.1f} MB of repair"

        with row("Restarting, with 1,000 writes missed", [a, b], repaired):
            c.start()

        d = cluster.add()

        def moved(seconds):
            taken, size = d.metric("murmur_store_keys"), d.metric("murmur_repair_bytes_total")
            share = f"{taken / (keys + 1000):.2f} of the keys (0.75 is fair)"
            return (
                f"{share}, {taken / seconds:,.0f} keys and {size / seconds / 2**20:.1f} MB a second"
            )

        with row("Adding a fourth node", nodes, moved):
            d.start()
