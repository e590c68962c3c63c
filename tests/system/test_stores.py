"""Stores through both doors of real nodes."""

import httpx
import pytest
import redis

from node.settings.memory_share import usable_bytes


def http(node):
    return httpx.Client(base_url=node.url, trust_env=False)


def selecting(node, store):
    client = node.redis(single_connection_client=True)
    client.execute_command("SELECT", store)
    return client


def test_a_store_is_made_on_one_node_used_on_others_and_outlives_a_restart_of_all(cluster):
    a, b, c = nodes = cluster.start(3)
    wanted = {
        "name": "sessions",
        "max_memory": "8 MB",
        "default_ttl": "30m",
        "eviction_policy": "lfu",
    }
    made = http(a).post("/api/stores", json=wanted)
    assert (made.status_code, made.json()["config"]["max_memory"]) == (201, "8MB")
    put = http(b).put("/api/stores/sessions/cache/a/b", json={"value": "v"}).json()
    assert (put["store"], put["ttl_hours"]) == ("sessions", 0.5)
    selecting(c, "sessions").set("plain", 1)
    assert 1700 < selecting(c, "sessions").ttl("plain") <= 1800
    assert c.redis().get("a/b") is None
    for node in nodes:
        node.kill()
    for node in nodes:
        node.start(wait=False)
    cluster.wait_settled()

    client = selecting(c, "sessions")
    assert client.get("a/b") == b"v"
    assert client.execute_command("STORES") == [b"default", b"sessions"]
    assert {b"total_items:2", b"hit_count:1"} <= set(client.execute_command("STATS"))
    assert http(a).get("/api/stores/sessions").json()["stats"]["total_items"] == 2
    assert b.metric("murmur_store_keys", store="sessions") == 2
    assert http(b).delete("/api/stores/sessions").json()["success"]
    assert http(a).get("/api/stores").json()["stores"] == ["default"]
    with pytest.raises(redis.ResponseError, match="no longer exists"):
        client.get("a/b")


def test_the_store_routes_refuse_clearly(cluster):
    client = http(cluster.start(1, env={"HYPERCACHE_MAX_STORES": "2"})[0])
    for body, status in (
        ({"name": "a"}, 400),
        ({"name": "7", "max_memory": "1MB"}, 400),
        ({"name": "../a", "max_memory": "1MB"}, 400),
        ({"name": "a", "max_memory": "lots"}, 400),
        ({"name": "a", "max_memory": "1MB", "eviction_policy": "random"}, 400),
        ({"name": "a", "max_memory": "1MB"}, 201),
        ({"name": "a", "max_memory": "1MB"}, 409),
        ({"name": "b", "max_memory": "1MB"}, 429),
    ):
        assert client.post("/api/stores", json=body).status_code == status, body
    assert client.delete("/api/stores/default").status_code == 403
    assert client.get("/api/stores/b").status_code == 404
    assert client.get("/api/stores/b/cache/k").status_code == 404


def test_numbered_databases_are_pinned_so_any_keys_combine(three_nodes):
    first, second, _ = three_nodes
    assert first.redis(db=1).msetnx({"a": 1, "b": 2})
    assert sorted(second.redis(db=1).scan_iter()) == [b"a", b"b"]
    assert second.redis().info("keyspace") == {"db1": {"keys": 2, "expires": 0, "avg_ttl": 0}}
    with pytest.raises(redis.ResponseError, match="same slot"):
        first.redis().msetnx({"a": 1, "b": 2})
    second.redis().flushall()
    assert first.redis(db=1).dbsize() == 0


def test_declared_stores_have_their_own_options(cluster, tmp_path):
    (tmp_path / "murmur.yaml").write_text(
        """
        cache: {max_memory: 10%}
        stores:
          - {name: locks, max_memory: 2KB, eviction_policy: noeviction, cuckoo_filter: false}
          - {name: scratch, persistence: disabled}
        """
    )
    (node,) = cluster.start(1, "--config", tmp_path / "murmur.yaml")
    assert node.metric("murmur_memory_max_bytes") == int(usable_bytes() * 10 / 100)
    assert 'murmur_filter_slots{store="locks"' not in node.get_text("/metrics")
    locks = selecting(node, "locks")
    locks.set("a", "x" * 1500), selecting(node, "scratch").set("a", 1)
    with pytest.raises(redis.exceptions.OutOfMemoryError, match="used memory > 'maxmemory'"):
        locks.set("b", "x" * 1500)
    node.stop(), node.start()
    assert (selecting(node, "locks").dbsize(), selecting(node, "scratch").dbsize()) == (1, 0)


@pytest.mark.parametrize(
    ("groups", "limit_file"),
    [("0::/pod/app\n", "pod/memory.max"), ("4:memory:/app\n", "memory/memory.limit_in_bytes")],
)
def test_a_share_is_of_the_containers_limit(tmp_path, groups, limit_file):
    for path, text in (("proc/self/cgroup", groups), (f"sys/fs/cgroup/{limit_file}", "1048576\n")):
        (tmp_path / path).parent.mkdir(parents=True)
        (tmp_path / path).write_text(text)
    assert usable_bytes(tmp_path) == 2**20
