"""Buck's artifacts. 10 MB fetches from wrk, beside nginx with one worker and sendfile: 8 files,
8 connections. Then 1 GB in through one of three nodes and out through another."""

import hashlib
import http.client
import os
import platform
import re
import socket
import statistics
import subprocess
import tempfile
import threading
import time
import zlib
from contextlib import closing, contextmanager
from pathlib import Path
from struct import pack

from tests.bench.harness import (
    _pinned,
    fresh_server,
    longest_ping,
    on_load_core,
    resident_bytes,
    summary,
)
from tests.buck_door import structs as t
from tests.buck_door.client import MB, Binary, Thrift, framed, key_list
from tests.support.processes import Cluster, Process, free_port, release_ports, tool, wait_until

SECONDS = 5
KEYS = [f"{number:04x}" for number in range(8)]
SCRIPT = """
function request()
  return wrk.format("GET", string.format("/artifacts/key/%04x", math.random(0, 7)))
end
"""
NGINX = """
daemon off; master_process off; worker_processes 1; pid nginx.pid; error_log stderr;
events {}
http {
  access_log off; sendfile on; keepalive_requests 1000000;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
  uwsgi_temp_path .; scgi_temp_path .;
  server { listen 127.0.0.1:%d; location /artifacts/key/ { alias files/; } }
}
"""


def main(options):
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    _compare_fetches(options.rounds, max(1, round(SECONDS * options.scale)))
    print("\n| Transfer | Seconds | Resident growth of each node, MB | Longest PING, ms |")
    print("|---|---|---|---|")
    _transfer(max(1, round(1024 * options.scale)))


def _compare_fetches(rounds, seconds):
    files = {key: os.urandom(10 * MB) for key in KEYS}
    with fresh_server("murmur") as node, _nginx(files) as nginx_url:
        for key, data in files.items():
            Binary(node).store([key], {}, data)
        rates = {node.url: [], nginx_url: []}
        for turn in range(rounds):
            for url in list(rates)[:: -1 if turn % 2 else 1]:
                rates[url].append(_fetches_a_second(url, seconds))
    ours, theirs = rates.values()
    ratio = statistics.median(ours) / statistics.median(theirs)
    print("| Figure | Murmur | nginx | Ratio |\n|---|---|---|---|")
    print(f"| 10 MB fetches a second | {summary(ours)} | {summary(theirs)} | {ratio:.2f} |")


@contextmanager
def _nginx(files):
    with tempfile.TemporaryDirectory() as folder:
        server, port = Process(folder), free_port()
        Path(folder, "files").mkdir()
        for key, data in files.items():
            Path(folder, "files", key).write_bytes(data)
        Path(folder, "nginx.conf").write_text(NGINX % port)
        server.launch(
            [*_pinned(0), tool("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
        )

        def is_listening():
            assert server.running, server.output
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            wait_until(is_listening, what="nginx")
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()
            release_ports(port)


def _fetches_a_second(url, seconds):
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(SCRIPT)
        script.flush()
        load = on_load_core(tool("wrk"), "-t", 1, "-c", 8, "-d", seconds, "-s", script.name, url)
        output = subprocess.run(load, capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in output and "Socket errors" not in output, output
    return float(re.search(r"Requests/sec:\s+([\d.]+)", output)[1])


def _transfer(megabytes):
    piece, size, key = os.urandom(MB), megabytes * MB, "abcd"
    block = key_list([key]) + pack(">i", 0)
    checksum, md5 = zlib.crc32(block), hashlib.md5()
    for _ in range(megabytes):
        checksum = zlib.crc32(piece, checksum)
        md5.update(piece)
    head = framed(block + pack("<I", checksum))

    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        nodes = one, two, three = cluster.start(3)
        cluster.wait_settled()
        idle = [resident_bytes(node) for node in nodes]
        with _watched(f"{megabytes} MB in", nodes, idle):
            body = [key_list([key]) + head, *[piece] * megabytes]
            with _request(one, "PUT", "/artifacts/key", body) as reply:
                assert reply.status == 202, reply.read()
        with (
            _watched("Out, binary protocol", nodes, idle),
            _request(two, "GET", f"/artifacts/key/{key}", []) as reply,
        ):
            assert reply.read(len(head)) == head
            assert sum(data == piece for data in iter(lambda: reply.read(MB), b"")) == megabytes
        fetch = t.Request(
            type=t.FETCH, fetchRequest=t.FetchRequest(ruleKey=t.RuleKey(hashString=key))
        )
        with (
            _watched("Out, Thrift", nodes, idle),
            _request(
                three, "POST", "/hybrid_thrift", [framed(Thrift(three).encode(fetch))]
            ) as reply,
        ):
            assert md5.hexdigest().encode() in reply.read(reply.length - size)
            assert sum(data == piece for data in iter(lambda: reply.read(MB), b"")) == megabytes


@contextmanager
def _request(node, method, path, pieces):
    with closing(http.client.HTTPConnection(node.host, node.http_port, 600)) as link:
        headers = {"Content-Length": sum(map(len, pieces))} if pieces else {}
        link.request(method, path, pieces or None, headers)
        yield link.getresponse()


@contextmanager
def _watched(name, nodes, idle_bytes):
    """Prints a row. Growth is the peak over what the node held before the first transfer."""
    peaks, done = list(idle_bytes), threading.Event()

    def sample():
        while not done.wait(0.01):
            peaks[:] = map(max, peaks, map(resident_bytes, nodes))

    sampler, started_s = threading.Thread(target=sample), time.perf_counter()
    sampler.start()
    try:
        with longest_ping(*nodes) as longest:
            yield
    finally:
        done.set()
        sampler.join()
    seconds = time.perf_counter() - started_s
    growth = ", ".join(f"{(p - idle) / MB:.0f}" for p, idle in zip(peaks, idle_bytes, strict=True))
    print(f"| {name} | {seconds:.1f} | {growth} | {longest[0]:.0f} |", flush=True)
