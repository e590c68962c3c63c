"""Three nodes through the plain port of one: 50 clients, 64-byte values, 100,000 keys."""

import tempfile
from contextlib import ExitStack, contextmanager

from tests.bench.harness import fresh_server, in_turns, on_server_core, report
from tests.bench.throughput import rate_and_cost, warm
from tests.support.processes import Cluster, RedisServer, wait_until


@contextmanager
def servers(name):
    """For writes, the three servers and the load share all the cores."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        if name == "one node":
            yield [stack.enter_context(fresh_server("murmur"))]
        elif name == "redis":
            flags = ["--appendonly", "yes", "--repl-diskless-sync-delay", 0]
            three = [stack.enter_context(RedisServer(f"{folder}/{n}", flags)) for n in range(3)]
            for replica in three[1:]:
                replica.redis().replicaof("127.0.0.1", three[0].resp_port)
            wait_until(lambda: three[0].redis().wait(2, 100) == 2)
            yield three
        else:
            cluster = stack.enter_context(Cluster(folder))
            if name == "three nodes":
                cluster.start(3, prefix=on_server_core())
            else:
                cluster.start(3, "--consistency", name)
            yield cluster.wait_settled()


def main(options):
    def writes(three):
        warm(three[0], options.scale / 2)
        return rate_and_cost("SET, pipeline 16", three, "set", 16, int(400_000 * options.scale)) | (
            rate_and_cost("SET", three, "set", 1, int(60_000 * options.scale))
        )

    def reads(nodes):
        warm(nodes[0], options.scale)
        return rate_and_cost("GET", nodes, "get", 1, int(200_000 * options.scale))

    samples = in_turns(writes, options.rounds, servers, ("eventual", "redis", "quorum"))
    report(samples, "eventual", "redis")
    report(samples, "quorum", "eventual")
    report(in_turns(reads, options.rounds, servers, ("three nodes", "one node")))
