"""`python -m tests.bench NAME`. A benchmark is a module with `measure(server, scale)`."""

import argparse

from tests.bench import memory, throughput
from tests.bench.harness import in_turns, report

BENCHMARKS = {"throughput": throughput, "memory": memory}


def main():
    parser = argparse.ArgumentParser("python -m tests.bench")
    parser.add_argument("name", choices=BENCHMARKS)
    parser.add_argument("--rounds", type=int, default=3, help="turns for each server")
    parser.add_argument("--scale", type=float, default=1, help="share of the usual amount of work")
    options = parser.parse_args()
    benchmark = BENCHMARKS[options.name]
    print(benchmark.__doc__, f"Rounds: {options.rounds}. Scale: {options.scale:g}.", flush=True)
    report(in_turns(lambda server: benchmark.measure(server, options.scale), options.rounds))


if __name__ == "__main__":
    main()
