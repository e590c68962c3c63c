"""A trace replayed over RESP: GET, and SET on a miss. Each row has an exact LRU of its size."""

import lzma
import socket
import struct
import tempfile
from collections import OrderedDict
from pathlib import Path

from node.store.entry import HEADER_SIZE
from node.store.eviction import DEFAULT_POLICY, POLICIES
from node.store.store import ENTRY_OVERHEAD_BYTES
from tests.bench.harness import fresh_server
from tests.support.processes import Cluster

VALUE = b"x" * 2000  # Large enough that a server's fixed costs hardly change how many fit.
GET = b"*2\r\n$3\r\nGET\r\n$10\r\n%010d\r\n"
SET = b"*3\r\n$3\r\nSET\r\n$10\r\n%%010d\r\n$%d\r\n%b\r\n" % (len(VALUE), VALUE)


def main(options):
    assert options.trace, "name a trace with --trace"
    path = Path(options.trace)
    data = lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()
    trace = [key for (key,) in struct.iter_unpack(">I", data)][: options.requests]
    overhead = HEADER_SIZE + ENTRY_OVERHEAD_BYTES + POLICIES[DEFAULT_POLICY].bytes_per_key
    cap = ["--max-memory", options.entries * (10 + len(VALUE) + overhead)]
    print(f"{path.name}, {len(trace):,} requests\n")
    print("| Server | Entries | Hit ratio | Exact LRU | Points ahead |\n|---|---|---|---|---|")
    with fresh_server("murmur", *cap) as server:
        row("Murmur", server, trace)
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        row("Murmur, through one node of three", cluster.start(3, *cap)[0], trace)
    for policy in ("allkeys-lru", "allkeys-lfu"):
        with fresh_server("redis", "--appendonly", "no", "--maxmemory-policy", policy) as server:
            client = server.redis()
            for number in range(options.entries):
                client.set(b"%010d" % number, VALUE)
            client.config_set("maxmemory", client.info("memory")["used_memory"] + 50_000)
            client.flushall()
            row(f"redis-server, `{policy}`", server, trace)


def row(name, server, trace):
    hits = 0
    with socket.create_connection(("127.0.0.1", server.resp_port)) as connection:
        replies = connection.makefile("rb")
        for key in trace:
            connection.sendall(GET % key)
            if replies.readline() == b"$-1\r\n":
                connection.sendall(SET % key)
                assert replies.readline() == b"+OK\r\n"
            else:
                assert replies.read(len(VALUE) + 2).startswith(VALUE)
                hits += 1
    entries = server.redis().dbsize()
    ratio, baseline = hits / len(trace), exact_lru(trace, entries)
    ahead = 100 * (ratio - baseline)
    print(f"| {name} | {entries:,} | {ratio:.3f} | {baseline:.3f} | {ahead:+.1f} |", flush=True)


def exact_lru(trace, entries):
    cache, hits = OrderedDict(), 0
    for key in trace:
        hits += key in cache
        cache[key] = cache.move_to_end(key) if key in cache else None
        if len(cache) > entries:
            cache.popitem(last=False)
    return hits / len(trace)
