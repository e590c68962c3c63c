"""Resident memory with a million keys of 16 bytes and values of 64, and a restart with them."""

import time

from tests.bench.harness import fill, resident_bytes
from tests.support.processes import wait_until

KEYS = 1_000_000


def measure(server, scale):
    count = int(KEYS * scale)
    empty = resident_bytes(server)
    fill(server, count)
    with server.redis() as client:
        assert client.dbsize() == count
        wait_until(lambda: not client.info("persistence")["aof_rewrite_in_progress"], 120)
    full = resident_bytes(server)
    server.stop()
    started_s = time.monotonic()
    server.start()
    restart_s = time.monotonic() - started_s
    assert server.redis().dbsize() == count
    return {
        "Restart, seconds": restart_s,
        "Resident when empty, MiB": empty / 2**20,
        f"Resident with {count:,} keys, MiB": full / 2**20,
        "Growth, bytes a key": (full - empty) / count,
    }
