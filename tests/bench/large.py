"""One million keys and then ten million (16 and 64 bytes), on a node with one replica."""

import tempfile

from tests.bench.harness import cpu_seconds, fill, longest_ping, resident_bytes
from tests.bench.throughput import benchmark
from tests.support.processes import Cluster, wait_until

REQUESTS = 1_000_000


def main(options):
    print("\n| Keys | CPU µs a GET, a SET | Bytes a key | Longest PING, ms | Suspicions |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        nodes, filled = cluster.start(2, "--max-memory", "4GB"), 0
        empty = resident_bytes(nodes[0])
        for keys in (int(count * options.scale) for count in (1_000_000, 10_000_000)):
            with longest_ping(*nodes) as longest:
                for first in range(filled, keys, keys // 10):
                    fill(nodes[0], min(keys // 10, keys - first), first=first)
                costs = [_cost(nodes[0], command, keys) for command in ("get", "set")]
                nodes[0].redis(socket_timeout=600).save()
            filled = keys
            assert nodes[0].redis().dbsize() == keys
            wait_until(lambda: not nodes[1].metric("murmur_log_compacting"), 600)
            each = (resident_bytes(nodes[0]) - empty) / keys
            alarms = sum(
                node.output.count(word) for node in nodes for word in ("suspect", "closed")
            )
            print(f"| {keys:,} | {', '.join(costs)} | {each:.0f} | {longest[0]:.0f} | {alarms} |")


def _cost(node, command, keys):
    before_s = cpu_seconds(node)
    benchmark(node, command, 16, REQUESTS, keys=keys)
    return f"{(cpu_seconds(node) - before_s) / REQUESTS * 1e6:.1f}"
