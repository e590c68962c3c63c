"""Runs Murmur and redis-server in turns, each on one core with the load on another."""

import os
import signal
import socket
import statistics
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager

import psutil

from tests.support.processes import Cluster, RedisServer, tool

SERVERS = ("murmur", "redis")


def _pinned(position):
    """A command prefix for one of our cores. macOS cannot pin, so there it is empty."""
    if not hasattr(os, "sched_getaffinity"):
        return []
    return [tool("taskset"), "-c", str(sorted(os.sched_getaffinity(0))[position])]


def on_server_core():
    return _pinned(0)


def on_load_core(*command):
    return [*_pinned(-1), *map(str, command)]


@contextmanager
def fresh_server(name, *flags):
    """An empty server with its log on and fsynced every second."""
    with tempfile.TemporaryDirectory() as folder:
        if name == "murmur":
            with Cluster(folder) as cluster:
                yield cluster.start(1, *flags, prefix=_pinned(0))[0]
        else:
            flags = ["--appendonly", "yes", "--appendfsync", "everysec", *flags]
            with RedisServer(folder, flags, prefix=_pinned(0)) as server:
                yield server


def in_turns(measure, rounds, start=fresh_server, names=SERVERS):
    """Call `measure(server) -> {figure: number}`. Returns `{name: {figure: [numbers]}}`."""
    samples = {name: {} for name in names}
    for turn in range(rounds):
        for name in names[:: -1 if turn % 2 else 1]:
            with start(name) as server:
                for figure, number in measure(server).items():
                    samples[name].setdefault(figure, []).append(number)
    return samples


def close_turns(works, rounds, start=fresh_server):
    """`in_turns` for a list of `work(server) -> {figure: number}`, with a turn for each work.

    A shared machine's speed drifts within seconds, so the two runs of a work must be close in time.
    The server that waits is stopped, and takes nothing from the core.
    """
    samples = {name: {} for name in SERVERS}
    for turn in range(rounds):
        with start(SERVERS[0]) as ours, start(SERVERS[1]) as theirs:
            turns = [(SERVERS[0], ours, theirs), (SERVERS[1], theirs, ours)]
            for work in works:
                for name, server, other in turns[:: -1 if turn % 2 else 1]:
                    other.process.send_signal(signal.SIGSTOP)
                    try:
                        figures = work(server) or {}
                    finally:
                        other.process.send_signal(signal.SIGCONT)
                    for figure, number in figures.items():
                        samples[name].setdefault(figure, []).append(number)
    return samples


def fill(server, count, options=b"", first=0):
    """Write keys of 16 bytes with values of 64. `options` are SET's, such as `b"PX 500"`."""
    extra = b"".join(b"$%d\r\n%b\r\n" % (len(word), word) for word in options.split())
    request = b"*%d\r\n$3\r\nSET\r\n" % (3 + len(options.split()))
    request += b"$16\r\nkey:%012d\r\n$64\r\n%064d\r\n" + extra
    requests = b"".join(request % (number, number) for number in range(first, first + count))
    load = on_load_core(tool("redis-cli"), "-p", server.resp_port, "--pipe")
    subprocess.run(load, input=requests, capture_output=True, check=True)


@contextmanager
def longest_ping(*nodes):
    """Yields a list whose one item is, afterwards, the longest round trip in milliseconds."""
    longest, done = [0.0], threading.Event()

    def ping(node):
        with socket.create_connection(("127.0.0.1", node.resp_port)) as connection:
            while not done.wait(0.002):
                started_s = time.perf_counter()
                connection.sendall(b"PING\r\n")
                connection.recv(16)
                longest[0] = max(longest[0], (time.perf_counter() - started_s) * 1000)

    threads = [threading.Thread(target=ping, args=[node]) for node in nodes]
    for thread in threads:
        thread.start()
    try:
        yield longest
    finally:
        done.set()
        for thread in threads:
            thread.join()


def cpu_seconds(server):
    times = psutil.Process(server.process.pid).cpu_times()
    return times.user + times.system + times.children_user + times.children_system


def resident_bytes(server):
    return psutil.Process(server.process.pid).memory_info().rss


def report(samples, *names):
    """A Markdown table of medians, with the range in brackets. A ratio is within one round."""
    names = names or list(samples)
    print(f"\n| Figure | {' | '.join(names)} | Ratio |\n|---|---|---|---|")
    for figure in samples[names[0]]:
        ours, theirs = (samples[name][figure] for name in names)
        ratios = [one / other for one, other in zip(ours, theirs, strict=True)]
        print(f"| {figure} | {summary(ours)} | {summary(theirs)} | {summary(ratios)} |")


def summary(numbers):
    middle = statistics.median(numbers)
    form = ",.0f" if middle >= 100 else ".2f"
    return f"{middle:{form}} ({min(numbers):{form}} to {max(numbers):{form}})"
