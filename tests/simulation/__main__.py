"""Run many seeds: python -m tests.simulation [FIRST [COUNT]]"""

import logging
import sys
import traceback

from tests.simulation.scenario import run_seed


def main(first=0, count=5000):
    logging.disable(logging.WARNING)
    failed = 0
    for seed in range(first, first + count):
        try:
            run_seed(seed)
        except Exception as error:
            failed += 1
            if count == 1:
                traceback.print_exc()
            print(f"seed {seed}: {type(error).__name__}: {str(error)[:100]!r}", flush=True)
    print(f"{count - failed} passed, {failed} failed")
    return bool(failed)


sys.exit(main(*map(int, sys.argv[1:])))
