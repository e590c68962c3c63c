"""Clients that misbehave, and nodes that cannot do as they are asked."""

import resource
import socket

import psutil
import pytest

from resp.connection import MAX_UNPARSED_BYTES
from tests.resp_door.wire import Wire, pack
from tests.support.processes import wait_until

MB = 2**20


def resident(node):
    return psutil.Process(node.process.pid).memory_info().rss


def test_a_client_that_never_reads_is_paused_and_then_served_in_full(node):
    value = b"x" * MB
    with Wire(node) as greedy, Wire(node) as other:
        other.call("SET", "big", value)
        before, hits = resident(node), node.redis().info("stats")["keyspace_hits"]
        greedy.send(pack("GET", "big") * 300)
        wait_until(lambda: node.redis().info("stats")["keyspace_hits"] > hits)
        for _ in range(300):  # Each is a batch in which the pipeline could have gone on.
            other.call("PING")
        assert resident(node) - before < 100 * MB
        assert all(greedy.reply() == (b"$", value) for _ in range(300))


def test_a_paused_client_is_not_read_from_for_ever(node):
    with Wire(node) as greedy:
        greedy.call("SET", "big", b"x" * MB)
        greedy.send(pack("GET", "big") * 100)
        greedy.sock.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(2 * MAX_UNPARSED_BYTES // MB):
                greedy.send(pack("SET", "more", b"x" * MB))


def test_a_pipeline_sent_whole_before_any_reading_does_not_deadlock(nodes):
    value = b"x" * 100_000
    with Wire(nodes[0]) as wire:
        assert wire.pipeline([("ECHO", value)] * 500) == [(b"$", value)] * 500


def test_a_client_that_has_finished_sending_gets_every_reply(nodes):
    with Wire(nodes[0]) as wire:
        wire.send(b"".join(pack("INCR", number % 10) for number in range(5000)) + pack("DBSIZE"))
        wire.sock.shutdown(socket.SHUT_WR)
        expected = b"".join(b":%d\r\n" % (number // 10 + 1) for number in range(5000))
        assert wire.rest() == expected + b":10\r\n"


def test_others_are_served_in_the_middle_of_a_slow_pipeline(node):
    with Wire(node) as slow, node.redis() as other:
        other.mset({"a": b"ab" * 4096, "b": b"cb" * 4096})
        work = pack("LCS", "a", "b", "LEN") * 500
        slow.send(pack("SET", "stage", "begun") + work + pack("SET", "stage", "ended"))
        assert wait_until(lambda: other.get("stage")) == b"begun"


def test_nothing_runs_after_quit_or_in_an_http_request(node):
    for opening in (b"QUIT\r\n", b"POST / HTTP/1.1\r\nHost: localhost\r\n\r\n"):
        with Wire(node) as wire:
            wire.send(opening + b"SET smuggled 1\r\n")
            assert wire.rest().count(b"\r\n") == 1
    assert node.redis().get("smuggled") is None


def test_replies_and_work_have_limits(node):
    with Wire(node) as wire:
        wire.call("SET", "big", b"x" * 8 * MB)
        assert wire.call("MGET", *["big"] * 65).startswith(b"-ERR the reply would be larger")
        assert wire.call("LCS", "big", "big").startswith(b"-ERR LCS takes strings of at most")
        assert wire.call("KEYS", "*" * 2000).startswith(b"-ERR pattern is longer")
        assert wire.call("CLIENT", "SETNAME", "x" * 2000).startswith(b"-ERR Client names")


def test_the_configured_limits_hold_and_secrets_stay_hidden(cluster):
    secret = "a secret of some length"
    env = {
        "MURMUR_LIMITS_MAX_CLIENTS": "2",
        "MURMUR_LIMITS_MAX_VALUE_SIZE": "1KB",
        "MURMUR_CLUSTER_KEY": secret,
    }
    [node] = cluster.start(1, env=env)
    with Wire(node) as first, Wire(node) as second, Wire(node) as third:
        assert third.rest() == b"-ERR max number of clients reached\r\n"
        assert secret not in repr(first.pipeline([("CONFIG", "GET", "*"), ("INFO", "all")]))
        assert first.call("SET", "k", b"x" * 1024) == b"+OK"
        assert first.call("APPEND", "k", "x").startswith(b"-ERR string exceeds")
        assert first.call("SETRANGE", "k", 1024, "x").startswith(b"-ERR string exceeds")
        assert second.call("SET", "k", b"x" * 1025) == b"-ERR Protocol error: invalid bulk length"
        assert second.rest() == b""
        with Wire(node) as fourth:
            assert fourth.call("STRLEN", "k") == b":1024"


def test_a_write_that_cannot_be_logged_is_not_acknowledged(cluster):
    [node] = cluster.start(1)
    with Wire(node) as wire:
        wire.call("SET", "kept", "x" * 10_000)
        psutil.Process(node.process.pid).rlimit(resource.RLIMIT_FSIZE, (10_000, -1))
        requests = [("SET", "a", 1), ("STRLEN", "kept"), ("INCR", "n"), ("MSET", "b", 1, "c", 2)]
        replies = wire.pipeline([*requests, ("GETSET", "a", 2), ("FLUSHALL",)])
    assert replies.pop(1) == b":10000"
    assert [reply[:8] for reply in replies] == [b"-MISCONF"] * 5


def test_snapshots_on_request_and_a_clean_stop_with_a_client_connected(cluster):
    [node] = cluster.start(1)
    with Wire(node) as wire, node.redis() as client:
        assert wire.pipeline([("SET", "a", 1), ("SAVE",)]) == [b"+OK"] * 2
        for count, command in enumerate(("BGSAVE", "BGREWRITEAOF"), 2):
            assert wire.call(command).endswith(b" started")
            wait_until(lambda n=count: client.info("persistence")["aof_rewrites"] >= n)
        assert node.stop() == 0
        assert wire.rest() == b""
