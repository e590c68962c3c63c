"""`python -m tests.bench NAME`. A benchmark has `main(options)`, or `measure(server, scale)`."""

import argparse
import os

from tests.bench import artifacts, churn, failover, hit_ratio, http, memory, rebalance, throughput
from tests.bench.harness import in_turns, report

BENCHMARKS = {
    module.__name__.rpartition(".")[2]: module
    for module in (throughput, http, memory, failover, rebalance, hit_ratio, churn, artifacts)
}


def main():
    parser = argparse.ArgumentParser("python -m tests.bench")
    parser.add_argument("name", choices=BENCHMARKS)
    parser.add_argument("--rounds", type=int, default=3, help="turns for each server")
    parser.add_argument("--scale", type=float, default=1, help="share of the usual amount of work")
    parser.add_argument("--pure", action="store_true", help="measure plain Python, not compiled")
    parser.add_argument("--trace", help="hit_ratio: a file of big-endian int32 keys, or its xz")
    parser.add_argument("--entries", type=int, default=2000, help="hit_ratio: the room to give")
    parser.add_argument("--requests", type=int, help="hit_ratio: replay only the first so many")
    options = parser.parse_args()
    os.environ["TEST_BUILD"] = "pure" if options.pure else "compiled"
    benchmark = BENCHMARKS[options.name]
    print(benchmark.__doc__, f"Rounds: {options.rounds}. Scale: {options.scale:g}.", flush=True)
    if hasattr(benchmark, "main"):
        benchmark.main(options)
    else:
        report(in_turns(lambda server: benchmark.measure(server, options.scale), options.rounds))


if __name__ == "__main__":
    main()
