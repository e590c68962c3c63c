"""The commands that operators use on a node."""

import json
import re
from contextlib import contextmanager

import pytest
import redis

from node.identity.model import Identity
from resp.commands.introspection import every_command
from tests.redis_clients.nodes import view_wire
from tests.resp_door.wire import Wire, pack
from tests.support.processes import wait_until

BUSY_SCRIPT = """local function now() local t = redis.call('time') return t[1] * 1e6 + t[2] end
local start = now() while now() - start < 15000 do end"""


@contextmanager
def configured(node, **values):
    client = node.redis()
    values = {name.replace("_", "-"): value for name, value in values.items()}
    before = client.config_get(*values)
    client.config_set(*(word for pair in values.items() for word in pair))
    try:
        yield client
    finally:
        for name, value in before.items():
            client.config_set(name, value)


def id_of(wire):
    return int(wire.call("CLIENT", "ID")[1:])


def test_client_list_says_what_each_client_is_doing(node):
    client = node.redis()
    with Wire(node) as reader, Wire(node) as listener, Wire(node) as queuer, Wire(node) as blocked:
        ids = list(map(id_of, (reader, listener, queuer, blocked)))
        reader.pipeline([["SELECT", 2], ["GET", "a"], ["CLIENT", "NO-EVICT", "on"], ["GET", "a"]])
        listener.pipeline([["SUBSCRIBE", "a"], ["PSUBSCRIBE", "b*"]])
        queuer.pipeline([["MULTI"], ["INCR", "a"]])
        blocked.send(pack("BLPOP", "q", 0))
        wait_until(lambda: client.info("clients")["blocked_clients"])
        fields = ("flags", "db", "sub", "psub", "multi", "cmd")
        assert [" ".join(map(each.get, fields)) for each in client.client_list(client_id=ids)] == [
            "e 2 0 0 -1 get",
            "P 0 1 1 -1 psubscribe",
            "x 0 0 0 1 incr",
            "b 0 0 0 -1 blpop",
        ]
        assert [int(each["id"]) for each in client.client_list("pubsub")] == [ids[1]]
        assert not client.client_unblock(ids[0]) and client.client_unblock(ids[3])
        assert blocked.reply() == b"*-1"
        blocked.send(pack("WAIT", 1, 0))
        wait_until(lambda: client.client_unblock(ids[3], error=True))
        assert blocked.reply() == b"-UNBLOCKED client unblocked via CLIENT UNBLOCK"
        assert blocked.pipeline([["MULTI"], ["WAIT", 1, 0], ["EXEC"]])[-1] == [b"*", b":0"]


def test_client_kill_closes_what_every_filter_matches(node):
    with Wire(node) as killer, Wire(node) as bystander:
        for filters in (
            "{addr}",
            "ID {id}",
            "ADDR {addr} USER default",
            "LADDR {laddr} TYPE normal",
        ):
            with view_wire(node) as victim:
                fields = dict(re.findall(r"(\S+)=(\S*)", victim.call("CLIENT", "INFO")[1].decode()))
                assert killer.call("CLIENT", "KILL", "ID", fields["id"], "TYPE", "pubsub") == b":0"
                assert killer.call("CLIENT", "KILL", "ID", fields["id"], "USER", "other") == b":0"
                reply = killer.call("CLIENT", "KILL", *filters.format(**fields).split())
                assert reply in (b"+OK", b":1") and victim.rest() == b""
        assert killer.call("CLIENT", "KILL", "ID", id_of(killer)) == b":0"
        assert killer.call("CLIENT", "KILL", "ID", id_of(killer), "SKIPME", "no") == b":1"
        assert killer.rest() == b"" and bystander.call("PING") == b"+PONG"


def test_a_lone_node_serves_every_slot_and_still_keeps_them_apart(node):
    with view_wire(node, 3) as wire:
        ((_, first, last, _),) = wire.call("CLUSTER", "SLOTS")[1:]
        assert (first, last) == (b":0", b":16383")
        assert wire.call("SET", "a", 1) == b"+OK"
        assert wire.call("MGET", "a", "b").startswith(b"-CROSSSLOT")


def test_client_reply_leaves_replies_out(node):
    lines = (
        "INCR n;CLIENT REPLY SKIP;INCR n;INCR n;CLIENT REPLY OFF;INCR n;nope;DBSIZE;BLPOP q 0.01"
    )
    with Wire(node) as wire:
        wire.send(f"{lines};CLIENT REPLY ON;INCR n;QUIT;".replace(";", "\n").encode())
        assert wire.rest() == b":1\r\n:3\r\n+OK\r\n:5\r\n+OK\r\n"


def test_monitor_shows_commands_without_secrets_until_it_is_reset(node):
    with Wire(node) as monitor, Wire(node) as wire:
        wire.call("GET", "k")  # Now the hot loop has a shortcut for it.
        assert monitor.call("MONITOR") == b"+OK"
        wire.pipeline([["GET", b'"\r\n\xff'], ["AUTH", "secret"], ["CONFIG", "GET", "dir"]])
        wire.pipeline([["HELLO", 2, "AUTH", "ada", "secret"], ["SELECT", 1], ["GET", "x" * 5000]])
        line = re.compile(rb"\+\d+\.\d{6} \[(\d) 127.0.0.1:%d\] (.*)" % wire.sock.getsockname()[1])
        assert [line.fullmatch(monitor.reply()).groups() for _ in range(5)] == [
            (b"0", rb'"GET" "\"\r\n\xff"'),
            (b"0", b'"AUTH" "(redacted)"'),
            (b"0", b'"HELLO" "2"' + b' "(redacted)"' * 3),
            (b"0", b'"SELECT" "1"'),
            (b"1", b'"GET" "%b... (904 more bytes)"' % (b"x" * 4096)),
        ]
        monitor.send(pack("RESET"))
        wait_until(lambda: monitor.reply() == b"+RESET")
        wire.call("GET", "k")
        assert monitor.call("PING") == b"+PONG"


@pytest.mark.parametrize("name", ["monitor", "slowlog|get"])
def test_seeing_other_clients_data_takes_both_admin_and_read(name):
    (command,) = (each for each in every_command() if each.name == name)
    holders = [
        Identity("", frozenset(scopes.split())) for scopes in ("admin", "read", "admin read")
    ]
    assert [command.is_allowed(holder, []) for holder in holders] == [False, False, True]


def test_the_slowlog_keeps_slow_commands(node):
    client = node.redis(client_name="app")
    client.eval(BUSY_SCRIPT, 0)
    (entry,) = (each for each in client.slowlog_get(-1) if each["command"].startswith(b"EVAL"))
    assert entry["duration"] >= 14_000 and entry["client_name"] == b"app"
    ((event, _, _, worst_ms),) = client.execute_command("LATENCY LATEST")
    assert event == b"command" and worst_ms >= 14
    assert client.latency_history("command") and client.latency_reset() == 1

    client.rpush("list", *range(50_000))
    with configured(node, slowlog_log_slower_than=100):
        for _ in range(2):  # The second one is timed by the hot loop.
            client.slowlog_reset()
            client.lrem("list", 0, "absent")
            assert b"LREM list 0 absent" in [each["command"] for each in client.slowlog_get()]
    with configured(node, slowlog_log_slower_than=0, slowlog_max_len=4), Wire(node) as wire:
        wire.pipeline([["GET", "x" * 130], ["DEL", *range(40)], ["AUTH", "secret"]])
        wire.call("CONFIG", "SET", "requirepass", "secret")
        assert [each["command"].decode() for each in client.slowlog_get()] == [
            "CONFIG SET (redacted) (redacted)",
            "AUTH (redacted)",
            f"DEL {' '.join(map(str, range(30)))} ... (10 more arguments)",
            f"GET {'x' * 128}... (2 more bytes)",
        ]


def test_config_set_changes_the_cap_and_the_policy(node):
    with configured(node, maxmemory="200kb", maxmemory_policy="noeviction") as client:
        assert client.info("memory")["maxmemory"] == 200 * 1024
        with pytest.raises(redis.exceptions.OutOfMemoryError):
            for number in range(100):
                client.set(number, bytes(5000))
        client.config_set("maxmemory-policy", "allkeys-lru")
        client.get(0)
        client.config_set("maxmemory", "50k")
        assert 0 < client.info("memory")["used_memory"] <= 50_000
        assert client.exists(0) and not client.exists(1)


def test_config_set_does_not_pause_a_large_node_for_a_new_policy(node):
    client = node.redis()
    client.mset(dict.fromkeys(range(50_001), 1))
    with pytest.raises(redis.ResponseError, match="only by a restart"):
        client.config_set("maxmemory-policy", "lfu")


def test_config_set_changes_the_limits_of_open_connections(node):
    with Wire(node) as large, Wire(node) as idle:
        large.call("PING"), idle.call("PING")
        with configured(node, proto_max_bulk_len="2kb", maxclients=1):
            assert large.call("ECHO", bytes(2049)) == b"-ERR Protocol error: invalid bulk length"
            with Wire(node) as late:
                assert late.reply() == b"-ERR max number of clients reached"
        with configured(node, timeout=1) as client:
            client.connection_pool.disconnect()
            assert idle.rest() == b""


def test_config_set_changes_fsync_and_the_log_level(node):
    def claims_to_be_synced():
        return json.loads((node.data_dir / "node.json").read_text())["durable"]

    with configured(node, appendfsync="always", loglevel="debug") as client:
        before = node.metric("murmur_log_fsyncs_total")
        assert all(client.set(number, 1) for number in range(20))
        assert node.metric("murmur_log_fsyncs_total") >= before + 20 and claims_to_be_synced()
        client.eval("redis.log(redis.LOG_DEBUG, 'while debugging')", 0)
    client.eval("redis.log(redis.LOG_DEBUG, 'afterwards')", 0)
    assert "while debugging" in node.output and "afterwards" not in node.output
    assert not claims_to_be_synced()


@pytest.mark.parametrize(
    "pair",
    ["maxmemory 0", "maxmemory-policy volatile-lru", "dir /", "slowlog-max-len 10001", "a b"],
)
def test_config_set_changes_all_or_nothing(node, pair):
    client = node.redis()
    before = client.config_get("*")
    with pytest.raises(redis.ResponseError, match=f"'{pair.split()[0]}'"):
        client.config_set("timeout", 5, "slowlog-log-slower-than", 5, *pair.split())
    assert client.config_get("*") == before


def test_resetstat_resets_info_and_not_the_metrics(node):
    client = node.redis()
    client.get("absent"), client.incr("n")
    misses = node.metric("murmur_store_misses_total")
    client.config_resetstat()
    client.get("absent")
    info = client.info("all")
    assert info["keyspace_misses"] == info["cmdstat_get"]["calls"] == 1
    assert "cmdstat_incrby" not in info
    assert node.metric("murmur_store_misses_total") == misses + 1
