"""Ten times a 32 MB cap in distinct keys, and then a million keys that expire together."""

import subprocess
import time
from contextlib import suppress

from tests.bench.harness import fill, fresh_server, longest_ping, on_load_core, resident_bytes
from tests.support.processes import tool

CAP = 32 * 2**20
PARTS = 20


def main(options):
    print("| Value size | Peak growth over the cap | At the end | Peak data folder, MB |")
    print("|---|---|---|---|")
    for size in (10, 1000, 2**20):
        with fresh_server("murmur", "--max-memory", CAP) as server:
            idle, growths, folders = resident_bytes(server), [], []
            count = int(10 * CAP * options.scale / (size + 200) / PARTS) + 1
            load = [tool("redis-benchmark"), "-p", server.resp_port, "-t", "set", "-d", size]
            load += ["-r", 2**31 - 1, "-n", count, "-c", 4, "-P", 1 if size > 1000 else 64]
            for _ in range(PARTS):
                subprocess.run(on_load_core(*load), check=True, capture_output=True)
                growths.append((resident_bytes(server) - idle) / CAP)
                folders.append(_size_of(server.data_dir) / 2**20)
            row = f"{max(growths):.2f} | {growths[-1]:.2f} | {max(folders):.0f}"
            print(f"| {size:,} | {row} |", flush=True)

    count = int(1_000_000 * options.scale)
    for name in ("murmur", "redis"):
        with fresh_server(name) as server:
            deadline_s = int(time.time() + 5 + count / 30_000)
            fill(server, count, b"EXAT %d" % deadline_s)
            assert time.time() < deadline_s, "the keys began to expire before they were all in"
            client = server.redis()
            time.sleep(deadline_s - time.time())
            with longest_ping(server) as longest:
                while client.info("stats")["expired_keys"] < count:
                    time.sleep(0.5)
            took = f"gone in {time.time() - deadline_s:.0f} s"
            print(f"\n{name}: {count:,} keys {took}; longest PING {longest[0]:.1f} ms", flush=True)


def _size_of(folder):
    total = 0
    for path in folder.iterdir():
        with suppress(FileNotFoundError):  # A compaction has just replaced it.
            total += path.stat().st_size
    return total
