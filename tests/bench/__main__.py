"""`python -m tests.bench [NAME ...]`. A benchmark has `main(options)` or `measure(server, scale)`.

With no name it runs those behind the table of targets in docs/performance.md.
"""

import argparse
import os
import platform
from importlib import import_module

from tests.bench.harness import in_turns, report

TARGETS = ["throughput", "durable", "replicated", "http", "memory", "rebalance"]
OTHERS = ["artifacts", "proxy", "failover", "hit_ratio", "churn", "large", "members", "gossip"]
OTHERS += ["thirty"]


def main():
    parser = argparse.ArgumentParser("python -m tests.bench")
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(TARGETS + OTHERS)}")
    parser.add_argument("--rounds", type=int, default=3, help="turns for each server")
    parser.add_argument("--scale", type=float, default=1, help="share of the usual amount of work")
    parser.add_argument("--pure", action="store_true", help="measure plain Python, not compiled")
    parser.add_argument("--trace", help="hit_ratio: a file of big-endian int32 keys, or its xz")
    parser.add_argument("--entries", type=int, default=2000, help="hit_ratio: the room to give")
    parser.add_argument("--requests", type=int, help="hit_ratio: replay only the first so many")
    options = parser.parse_args()
    if unknown := set(options.names) - {*TARGETS, *OTHERS}:
        parser.error(f"there is no benchmark named {unknown.pop()}")
    os.environ["TEST_BUILD"] = "pure" if options.pure else "compiled"
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}.")
    print(f"Rounds: {options.rounds}. Scale: {options.scale:g}.")
    for name in options.names or TARGETS:
        run(import_module(f"tests.bench.{name}"), options)


def run(benchmark, options):
    print(f"\n{benchmark.__doc__}", flush=True)
    if hasattr(benchmark, "main"):
        benchmark.main(options)
    else:
        report(in_turns(lambda server: benchmark.measure(server, options.scale), options.rounds))


if __name__ == "__main__":
    main()
