"""Resident memory with a million keys of 16 bytes and values of 64."""

import subprocess

from tests.bench.harness import on_load_core, resident_bytes
from tests.support.processes import tool, wait_until

KEYS = 1_000_000
SET = b"*3\r\n$3\r\nSET\r\n$16\r\nkey:%012d\r\n$64\r\n%064d\r\n"


def measure(server, scale):
    count = int(KEYS * scale)
    empty = resident_bytes(server)
    load = on_load_core(tool("redis-cli"), "-p", server.resp_port, "--pipe")
    requests = b"".join(SET % (number, number) for number in range(count))
    subprocess.run(load, input=requests, capture_output=True, check=True)
    with server.redis() as client:
        assert client.dbsize() == count
        wait_until(lambda: not client.info("persistence")["aof_rewrite_in_progress"], 120)
    full = resident_bytes(server)
    return {
        "Resident when empty, MiB": empty / 2**20,
        f"Resident with {count:,} keys, MiB": full / 2**20,
        "Growth, bytes a key": (full - empty) / count,
    }
