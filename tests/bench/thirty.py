"""Thirty real nodes form one cluster, and lose five one after another."""

import tempfile
import time

from tests.bench.harness import cpu_seconds, fill
from tests.support.processes import Cluster, murmur, wait_until

KEYS = 100_000
IDLE_S = 10


def main(options):
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        started_s, count = time.monotonic(), round(30 * options.scale)
        nodes = [cluster.add("--expect", count) for _ in range(count)]
        for node in nodes:
            node.start(wait=False)
        wait_until(lambda: all("is ready" in node.output for node in nodes), 600)
        print(f"{count} nodes were ready in {time.monotonic() - started_s:.0f} s.", flush=True)
        cluster.wait_settled(600)
        before_s = sum(map(cpu_seconds, nodes))
        time.sleep(IDLE_S)
        share = (sum(map(cpu_seconds, nodes)) - before_s) / IDLE_S / count
        print(f"An idle node uses {share:.1%} of a core.", flush=True)
        fill(nodes[0], KEYS)
        for victim in nodes[1:10:2]:
            started_s = time.monotonic()
            victim.kill()
            while murmur("remove", victim.node_id, "--url", nodes[0].url).returncode:
                assert time.monotonic() - started_s < 60
            survivors = cluster.wait_settled(600)
            copies = sum(node.metric("murmur_store_keys", store="default") for node in survivors)
            assert copies == 3 * KEYS, copies
            print(
                f"{victim.node_id} was rebuilt in {time.monotonic() - started_s:.0f} s.", flush=True
            )
        client = survivors[-1].redis()
        for first in range(0, KEYS, 5000):
            numbers = range(first, first + 5000)
            assert client.mget(f"key:{n:012}" for n in numbers) == [b"%064d" % n for n in numbers]
        print(f"All {KEYS:,} keys are there, three times.")
