"""The cluster port on the wire, and Redis's own tools on both ports."""

import re
import subprocess
import urllib.request
from contextlib import ExitStack, suppress
from select import select

import pytest
from prometheus_client.parser import text_string_to_metric_families

from node.store.slots import SLOTS, slot_of
from tests.redis_clients.nodes import slot_ports, view_client, view_wire
from tests.resp_door.wire import pack
from tests.support.processes import Process, free_port, tool, wait_until

KEYS = [b"key:%d" % number for number in range(200)]
CROSSSLOT = b"-CROSSSLOT Keys in request don't hash to the same slot"


def run(name, *arguments):
    done = subprocess.run([tool(name), *map(str, arguments)], capture_output=True, timeout=100)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.decode()


def keys_of(node):
    ports = slot_ports(node)
    return [key for key in KEYS if ports[slot_of(key)] == node.cluster_port]


def moved(key, node):
    return b"-MOVED %d 127.0.0.1:%d" % (slot_of(key), node.cluster_port)


def test_every_node_gives_the_same_whole_map(nodes):
    ports = slot_ports(nodes[0])
    assert list(ports) == list(range(SLOTS))
    for node in nodes:
        assert slot_ports(node) == ports
        with view_wire(node) as wire:
            lines = [line.split() for line in wire.call("CLUSTER", "NODES")[1].splitlines()]
            assert len({re.fullmatch(rb"[0-9a-f]{40}", line[0])[0] for line in lines}) == 3
            assert [line[1].decode() for line in lines] == [
                f"127.0.0.1:{each.cluster_port}@{each.gossip_port}" for each in nodes
            ]
            (mine,) = (line for line in lines if line[2] == b"myself,master")
            assert mine is lines[nodes.index(node)]
            assert wire.call("CLUSTER", "MYID")[1] == mine[0]
            assert wire.call("CLUSTER", "REPLICAS", mine[0]) == [b"*"]
            assert b"cluster_state:ok\r\n" in wire.call("CLUSTER", "INFO")[1]
            assert (b"$", b"cluster") in wire.call("HELLO")
        info = view_client(node).info()
        assert (info["redis_mode"], info["cluster_enabled"]) == ("cluster", 1)
        assert node.redis().info()["cluster_enabled"] == 0


def test_keys_of_other_nodes_are_redirected(nodes):
    ours, theirs = keys_of(nodes[0])[0], keys_of(nodes[1])[0]
    redirection = moved(theirs, nodes[1])
    with view_wire(nodes[0]) as wire:
        for _ in range(2):  # The second time round, the hot loop has shortcuts.
            assert wire.call("SET", ours, 1) == b"+OK"
            assert wire.call("SET", theirs, 1) == wire.call("GET", theirs) == redirection
        for words in (["MGET", theirs], ["BLPOP", theirs, 0], ["EVAL", "return 1", 1, theirs]):
            assert wire.call(*words) == redirection
        assert wire.pipeline([["ASKING"], ["WATCH", theirs]]) == [b"+OK", redirection]
        assert not nodes[0].redis().exists(theirs)
        nodes[0].redis().set(theirs, "copy")
        assert wire.pipeline([["READONLY"], ["GET", theirs]]) == [b"+OK", (b"$", b"copy")]
        assert wire.call("DEL", theirs) == wire.call("SET", theirs, 1) == redirection
        assert wire.pipeline([["READWRITE"], ["GET", theirs]]) == [b"+OK", redirection]


def test_commands_and_transactions_keep_to_one_slot_of_database_0(nodes):
    (a, b, *_), theirs = keys_of(nodes[0]), keys_of(nodes[1])[0]
    with view_wire(nodes[0]) as wire:
        assert wire.pipeline([["MSET", a, 1], ["DEL", a]]) == [b"+OK", b":1"]
        assert wire.call("MSET", a, 1, b, 1) == wire.call("DEL", a, b) == CROSSSLOT
        assert wire.pipeline([["MULTI"], ["INCR", a], ["INCR", b], ["EXEC"]])[-1] == CROSSSLOT
        *_, redirection, outcome = wire.pipeline([["MULTI"], ["INCR", theirs], ["EXEC"]])
        assert redirection == moved(theirs, nodes[1]) and outcome.startswith(b"-EXECABORT")
        steps = [["MULTI"], ["INCR", a], ["INCR", b"{%b}twin" % a], ["EXEC"]]
        assert wire.pipeline(steps)[-1] == [b"*", b":1", b":1"]
        assert wire.call("CLUSTER", "COUNTKEYSINSLOT", slot_of(a)) == b":2"
        assert wire.call("CLUSTER", "GETKEYSINSLOT", slot_of(a), 1) == [b"*", (b"$", a)]
        assert wire.call("CLUSTER", "GETKEYSINSLOT", SLOTS, 1).startswith(b"-ERR Invalid slot")
        assert wire.call("CLUSTER", "KEYSLOT", "123456789") == b":12739"
        assert wire.call("SELECT", 0) == b"+OK"
        assert wire.call("SELECT", 1) == b"-ERR SELECT is not allowed in cluster mode"


def test_a_node_lists_and_flushes_only_what_it_leads(nodes):
    nodes[0].redis().mset(dict.fromkeys(KEYS, 1))
    nodes[0].redis(db=1).set("other", 1)
    for node in nodes:
        client, share = view_client(node), sorted(keys_of(node))
        assert sorted(client.keys()) == sorted(client.scan_iter(_type="string")) == share
        assert client.dbsize() == client.info("keyspace")["db0"]["keys"] == len(share)
        assert client.randomkey() in share
    client.flushall()
    assert sorted(nodes[0].redis().keys()) == sorted(set(KEYS) - set(share))
    assert nodes[0].redis(db=1).exists("other")


def test_wait_counts_the_replicas(nodes):
    client = nodes[0].redis()
    client.set("k", 1)
    assert client.wait(2, 0) == client.wait(3, 1) == 2
    assert client.role()[0] == b"master"


def test_redis_cli_and_redis_benchmark_in_cluster_mode(nodes):
    port, key = nodes[0].cluster_port, keys_of(nodes[1])[0].decode()
    assert run("redis-cli", "-c", "-p", port, "set", key, "hello") == "OK\n"
    assert run("redis-cli", "-c", "-p", port, "get", key) == "hello\n"
    report = run("redis-cli", "--cluster", "check", f"127.0.0.1:{port}")
    for line in ("1 keys in 3 masters", "All nodes agree", "All 16384 slots covered"):
        assert line in report
    tests = "set,get,lpush,hset,mset"
    report = run("redis-benchmark", "--cluster", "-p", port, "-n", 300, "-c", 6, "-q", "-t", tests)
    assert report.count("requests per second") == 5


def test_redis_cli_finds_the_largest_keys(nodes):
    client = nodes[0].redis()
    client.mset(dict.fromkeys(KEYS, 1) | {"long": "x" * 5000})
    client.rpush("list", *range(30)), client.sadd("set", *range(20))
    client.hset("hash", "a", 1), client.zadd("ranks", {"a": 1, "b": 2})
    report = run("redis-cli", "-p", nodes[1].resp_port, "--bigkeys")
    assert f"Sampled {len(KEYS) + 5} keys" in report
    for name, size in {"long": 5000, "list": 30, "set": 20, "hash": 1, "ranks": 2}.items():
        assert f"""found '"{name}"' has {size} """ in report
    report = run("redis-cli", "-p", nodes[1].resp_port, "--memkeys")
    assert f"""found '"long"' has {client.memory_usage("long")} bytes""" in report


@pytest.mark.parametrize("port", ["resp_port", "cluster_port"])
def test_the_exporter_scrapes_without_an_error(nodes, tmp_path, port):
    def scrape():
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with suppress(OSError), opener.open(f"http://{address}/metrics", timeout=30) as response:
            return response.read().decode()

    def value(name, **labels):
        (found,) = (s for s in samples if s.name == name and labels.items() <= s.labels.items())
        return found.value

    client, (a, b, *_) = nodes[0].redis(), keys_of(nodes[0])
    client.set(a, 1), client.set(b, 1, ex=100), client.get(a)
    exporter, address = Process(tmp_path), f"127.0.0.1:{free_port()}"
    flags = ["-redis.addr", f"redis://127.0.0.1:{getattr(nodes[0], port)}", "-export-client-list"]
    flags += ["-check-single-keys", f"db0={a.decode()}", "-web.listen-address", address]
    exporter.launch([tool("prometheus-redis-exporter"), *flags])
    try:
        families = text_string_to_metric_families(wait_until(scrape))
    finally:
        exporter.kill()
    samples = [sample for family in families for sample in family.samples]
    assert not re.search("level=(error|warn)", exporter.output), exporter.output
    assert (value("redis_up"), value("redis_exporter_last_scrape_error")) == (1, 0)
    assert (value("redis_db_keys", db="db0"), value("redis_db_keys_expiring", db="db0")) == (2, 1)
    assert value("redis_commands_total", cmd="get") > 0
    assert value("redis_commands_duration_seconds_total", cmd="set") > 0
    assert value("redis_memory_max_bytes") == value("redis_config_maxmemory") == 2**30
    assert value("redis_slowlog_length") >= 0 and value("redis_key_size") == 1
    assert any(sample.name == "redis_connected_clients_details" for sample in samples)
    assert port == "resp_port" or value("redis_cluster_slots_ok") == SLOTS


def test_a_node_without_a_cluster_port_takes_slots_over(three, nodes):
    nodes, keys = list(nodes), keys_of(nodes[0])[:40]
    with ExitStack() as stack:
        blocked = {stack.enter_context(view_wire(nodes[0])): key for key in keys}
        for wire, key in blocked.items():
            wire.send(pack("BLPOP", key, 0))
        wait_until(lambda: nodes[0].redis().info("clients")["blocked_clients"] == len(keys))
        three.add("--expect", 3).start()
        three.wait_settled()
        released = wait_until(lambda: select([wire.sock for wire in blocked], [], [], 0)[0])
        for wire, key in blocked.items():
            assert wire.sock not in released or wire.reply().startswith(
                b"-MOVED %d " % slot_of(key)
            )
    assert slot_ports(nodes[0]) == slot_ports(nodes[1]) == slot_ports(nodes[2])
    assert len(slot_ports(nodes[0])) == SLOTS
    for node in nodes:
        client = view_client(node)
        assert all(client.set(key, 1) for key in keys_of(node))
    assert sorted(key for node in nodes for key in view_client(node).keys("*")) == sorted(KEYS)
