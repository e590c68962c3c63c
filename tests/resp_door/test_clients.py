"""Redis's own tools and redis-py, unchanged."""

import os
import pty
import re
import select
import subprocess
from contextlib import contextmanager

import pytest
import redis

from tests.resp_door.wire import Wire, pack
from tests.support.processes import tool


@contextmanager
def terminal(node, *flags):
    """redis-cli on a terminal, as a function that types and then waits for some output."""
    ours, theirs = pty.openpty()
    command = [tool("redis-cli"), "-p", str(node.resp_port), *flags]
    env = {**os.environ, "TERM": "dumb", "REDISCLI_HISTFILE": os.devnull}
    process = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=env)
    os.close(theirs)

    def expect(typed, pattern):
        os.write(ours, typed)
        seen = b""
        while not re.search(pattern, seen):
            assert select.select([ours], [], [], 30)[0], seen
            seen += os.read(ours, 4096)

    try:
        yield expect
    finally:
        process.kill()
        process.wait()
        os.close(ours)


def test_redis_cli_interactively(node):
    with terminal(node) as expect:
        expect(b"", rb"\d> ")
        expect(b"set greeting hello\n", rb"OK")
        expect(b"get greeting\n", rb'"hello"')
        expect(b"help set\n", rb"(?s)key value \[NX\|XX\].*Write a string")


def test_redis_cli_pipe_scan_and_stat(nodes):
    keys = [b"key:%d" % number for number in range(3000)]
    report = nodes[0].cli("--pipe", stdin=b"".join(pack("SET", key, 1) for key in keys))
    assert b"errors: 0, replies: 3000" in report
    assert sorted(nodes[-1].cli("--scan").split()) == sorted(keys)
    with terminal(nodes[-1], "--stat") as expect:
        expect(b"", rb"\n3000 +[\d.]+[KM] +\d+ +0 +\d+")


def test_redis_benchmark(node):
    command = [tool("redis-benchmark"), "-p", str(node.resp_port), "-n", "500", "-q"]
    run = subprocess.run(
        [*command, "-t", "ping,set,get,incr,mset"], capture_output=True, timeout=60
    )
    assert (run.returncode, run.stderr) == (0, b"")
    assert run.stdout.count(b"requests per second") == 6


@pytest.mark.parametrize("options", [{}, {"protocol": 2}, {"password": "any", "client_name": "a"}])
def test_redis_py(node, options):
    with redis.Redis(port=node.resp_port, **options) as client:
        assert client.set("a", b"\x00\r\n", ex=100)
        assert client.pipeline(transaction=False).incr("n").get("a").execute() == [1, b"\x00\r\n"]
        assert client.client_info()["lib-name"].startswith("redis-py")
        assert str(client.client_id()) in [each["id"] for each in client.client_list()]
        assert client.command()["mset"]["step_count"] == 2
        assert client.time()[0] >= client.lastsave().timestamp()


def test_info_describes_the_cluster_as_one_master(nodes):
    with Wire(nodes[0]) as wire:
        wire.pipeline([("SET", "a", 1), ("SET", "b", 1, "EX", 100)])
    for node in nodes:
        text = node.cli("INFO")
        assert re.search(rb"\ndb0:keys=2,expires=1,avg_ttl=\d+\r\n", text)
        for field in (b"redis_version:7.0", b"redis_mode:standalone", b"role:master"):
            assert field in text


def test_commands_are_counted_under_the_tables_names_only(node):
    def counts():
        return client.info("commandstats")

    with node.redis() as client, Wire(node) as wire:
        wire.call("DECR", "n")
        before = counts()["cmdstat_decr"]
        wire.pipeline([("DECR", "n"), ("decr", "n"), ("DeCr", "n"), ("DECR",), ("made-up",)])
        after = counts()["cmdstat_decr"]
        assert after["calls"] == before["calls"] + 4
        assert after["failed_calls"] == before["failed_calls"] + 1
        assert after["usec"] > before["usec"]
        assert "cmdstat_made-up" not in counts()
