"""Membership and replication between real processes."""

import resource
import socket
from contextlib import suppress

import redis

from tests.support.processes import wait_until

KEY = {"MURMUR_CLUSTER_KEY": "correct horse battery staple"}


def states(node):
    return {member["id"]: member["status"] for member in node.get("/api/cluster/status")["nodes"]}


def test_an_owner_that_was_away_catches_up_on_writes_and_deletes(cluster):
    first, second, third = cluster.start(3, env=KEY)
    client = first.redis()
    client.mset({f"old{n}": n for n in range(2000)})
    third.kill()
    client.mset({f"new{n}": n for n in range(500)})
    client.delete(*(f"old{n}" for n in range(1000)))
    wait_until(lambda: states(second)["node-3"] == "dead", within_s=60)
    third.start()
    assert third.metric("murmur_store_keys") == 1500
    wait_until(lambda: set(states(second).values()) == {"alive"})
    first.kill(), second.kill()
    assert third.redis().mget("old0", "old1999", "new499") == [None, b"1999", b"499"]
    assert "horse" not in first.output + third.output


def test_a_seed_may_be_a_name_and_may_start_later(cluster):
    seed, early = cluster.add(), cluster.add()
    early.flags = ["--seeds", f"localhost:{seed.gossip_port},{early.seed}"]
    early.start().redis().set("from early", 1)
    seed.start()
    wait_until(lambda: seed.redis().get("from early") == b"1")


def test_strangers_are_kept_out_and_junk_harms_nothing(cluster):
    (first,) = cluster.start(1, env=KEY)
    keyless = cluster.add()
    foreign = cluster.add(env={**KEY, "MURMUR_CLUSTER_NAME": "other"})
    for stranger in (keyless, foreign):
        stranger.start(wait=False)
    with socket.create_connection((first.host, first.gossip_port)) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nHost: example\r\n\r\n")
    for reason in ("has a cluster key", "from the cluster 'other'", "the peer protocol"):
        wait_until(lambda reason=reason: reason in first.output)
    assert list(states(first)) == ["node-1"]


def test_a_node_that_disagrees_or_shares_a_name_is_refused_with_the_reason(cluster):
    (first,) = cluster.start(1)
    odd, twin = cluster.add("--replication-factor", 2), cluster.add()
    twin.node_id = "node-1"
    for node, reason in ((odd, "replication_factor is 2 here and 3"), (twin, "has the same name")):
        assert node.start(wait=False).process.wait(60) == 1
        assert reason in node.output.splitlines()[-1]
    assert first.is_ready()


def test_max_memory_holds_on_every_node(cluster):
    nodes = cluster.start(3, "--max-memory", "2MB")
    client = nodes[0].redis()
    for start in range(0, 20_000, 100):
        client.mset({f"key{n}": "x" * 200 for n in range(start, start + 100)})
    for node in nodes:
        wait_until(lambda node=node: 2**20 < node.metric("murmur_memory_used_bytes") <= 2**21)
    assert client.get("key19999") and not client.get("key10000")


def test_a_full_disk_on_one_node_leaves_it_serving_through_the_others(cluster):
    full, other, _ = cluster.start(3)
    keys = {f"key{n}": b"v" for n in range(200)}
    unlimited = resource.RLIM_INFINITY
    size = next(full.data_dir.glob("log-*")).stat().st_size
    resource.prlimit(full.process.pid, resource.RLIMIT_FSIZE, (size, unlimited))
    with suppress(redis.ResponseError):  # Uncertain, if its primary is the full one.
        other.redis(db=1).set("first", 1)
    wait_until(lambda: full.metric("murmur_log_failing") and len(full.linked()) == 3)
    wait_until(lambda: not full.metric("murmur_partitions_leaderless"))
    assert full.redis().mset(keys) and full.redis().mget(keys) == list(keys.values())
    resource.prlimit(full.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    cluster.wait_settled()
    assert full.metric("murmur_store_keys", store="default") == len(keys)


def test_many_large_forwarded_replies_all_arrive_and_the_link_holds(cluster):
    nodes = cluster.start(2, "--replication-factor", 1)
    cluster.wait_settled()
    nodes[0].redis().set("large", bytes(2**20))
    other, primary = sorted(nodes, key=lambda node: node.metric("murmur_store_keys"))
    pipeline = other.redis().pipeline(transaction=False)
    for _ in range(400):
        pipeline.get("large")
    assert sum(map(len, pipeline.execute())) == 400 * 2**20
    assert "closed" not in primary.output
