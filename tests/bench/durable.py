"""SET with an fsync before every reply: 50 clients, 64-byte values."""

from tests.bench.harness import close_turns, fresh_server, report
from tests.bench.throughput import rate_and_cost

FLAGS = {"murmur": ["--fsync", "always"], "redis": ["--appendfsync", "always"]}


def main(options):
    def measure(server):
        return rate_and_cost("SET, fsync always", [server], "set", 1, int(100_000 * options.scale))

    report(close_turns([measure], options.rounds, lambda name: fresh_server(name, *FLAGS[name])))
