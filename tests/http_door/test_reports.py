"""Health, status, settings and metrics, on a cluster and on nodes in trouble."""

import re
import subprocess

from tests.http_door.client import client_for, refusal, sample
from tests.support.processes import ROOT, tool, wait_until


def test_any_node_serves_what_another_took(three_nodes):
    items = [{"key": f"shared{n}", "value": [n]} for n in range(30)]
    with client_for(three_nodes[0]) as first, client_for(three_nodes[1]) as second:
        wait_until(lambda: sample(three_nodes[0], "murmur_partitions_under_replicated") == 0)
        written = first.post("/api/cache/batch/set", json={"items": items}).json()["results"]
        assert all(result["success"] and result["replicated"] for result in written)
        for item in items:
            assert second.get(f"/api/cache/{item['key']}").json()["data"] == item
        assert second.delete("/api/cache/shared0").json()["replicated"]
        assert first.get("/api/cache/shared0").status_code == 404
    assert three_nodes[2].redis().get("shared1") == b"[1]"
    figures = three_nodes[0].get("/api/node/metrics")["replication_stats"]
    assert figures["events_published"] > 0 and figures["events_received"] > 0
    assert float(figures["replication_lag_avg"].removesuffix("ms")) > 0


def test_a_node_without_a_copy_asks_the_owner(cluster, lane):
    nodes = cluster.start(2, "--replication-factor", 1, env=lane)
    with client_for(nodes[0]) as http:
        for n in range(30):
            assert not http.put(f"/api/cache/k{n}", json={"value": n}).json()["replicated"]
            assert http.get(f"/api/filter/check/k{n}").json()["actually_exists"]
        replies = [http.get(f"/api/cache/k{n}").json() for n in range(30)]
    assert [reply["value"] for reply in replies] == list(range(30))
    assert {(r["local"], r.get("routed_to")) for r in replies} == {(True, None), (False, "node-2")}


def test_the_cluster_is_described(three_nodes):
    node = three_nodes[1]
    assert node.get("/health").items() >= {"healthy": True, "cluster_size": 3}.items()
    status = node.get("/api/cluster/status")
    expected = {"node_id": "node-2", "replication_factor": 3, "consistency_level": "eventual"}
    assert status.items() >= expected.items()
    assert {(n["id"], n["address"], n["status"], n["role"]) for n in status["nodes"]} == {
        (each.node_id, each.seed, "alive", "active") for each in three_nodes
    }
    members = node.get("/api/cluster/members")
    assert members["total_count"] == 3
    assert {(m["node_id"], m["address"], m["port"], m["status"]) for m in members["members"]} == {
        (each.node_id, each.host, each.gossip_port, 0) for each in three_nodes
    }
    assert sample(node, "murmur_members", state="alive") == 3
    assert sample(node, "hypercache_cluster_size", node="node-2") == 3


def test_figures_follow_the_traffic(cluster, lane):
    [node] = cluster.start(1, env=lane)
    with client_for(node) as http:
        for key in "abc":
            http.put(f"/api/cache/{key}", json={"value": "v"})
        for key in "abcz":
            http.get(f"/api/cache/{key}")
        http.put("/api/cache/bad", content=b"{")
        http.get("/no/such/route")
        for key, exists in ("a", True), ("z", False):
            check = http.get(f"/api/filter/check/{key}").json()
            assert check["actually_exists"] is exists
            assert check["filter_says"] is (exists or check["false_positive"])
    figures = node.get("/api/node/metrics")
    assert figures["cache_stats"].items() >= {"total_keys": 3, "hit_rate": 0.75}.items()
    assert figures["filter_stats"].items() >= {"total_insertions": 3, "total_lookups": 4}.items()
    assert figures["persistence_stats"]["aof_size"] != "0B"
    stats = node.get("/api/filter/stats")["stats"]
    assert (stats["size"], stats["add_operations"], stats["lookup_operations"]) == (3, 3, 4)
    assert sample(node, "murmur_store_keys", store="default") == 3
    assert sample(node, "murmur_store_misses_total", store="default") == 1
    assert sample(node, "hypercache_items_total", node="node-1") == 3
    assert sample(node, "hypercache_hit_rate") == 0.75
    assert sample(node, "murmur_commands_total", door="http", command="cache_put") == 4
    assert sample(node, "murmur_command_errors_total", command="cache_put") == 1
    assert sample(node, "murmur_command_errors_total", command="cache_get") == 0
    assert sample(node, "murmur_commands_total", command="unmatched") == 1
    assert sample(node, "murmur_command_duration_seconds_count", door="http") > 10
    assert sample(node, "murmur_sent_bytes_total", door="http") > 1000


def test_promtool_accepts_the_metrics_and_the_docs_list_them(three_nodes):
    three_nodes[0].redis().ping()
    text = three_nodes[0].get_text("/metrics")
    checked = subprocess.run(
        [tool("promtool"), "check", "metrics"], input=text, capture_output=True, text=True
    )
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
    assert "# TYPE hypercache_items_total untyped" in text
    served = set(re.findall(r"^# TYPE ((?:murmur|hypercache)_\w+)", text, re.MULTILINE))
    page = (ROOT / "docs/metrics.md").read_text()
    assert served == set(re.findall(r"^\| `((?:murmur|hypercache)_\w+)`", page, re.MULTILINE))


def test_a_node_that_is_not_ready_says_why(cluster, lane, tmp_path):
    secret = "a secret of some length"
    settings = tmp_path / "settings.yaml"
    settings.write_text(
        f"cluster: {{key: {secret}, request_timeout: 100ms}}\ncache: {{cuckoo_filter: false}}"
    )
    node = cluster.add("--expect", 2, "--config", settings, env=lane).start(wait=False)
    wait_until(lambda: is_alive(node))
    with client_for(node) as http:
        health = http.get("/health")
        assert refusal(health) == (503, "NOT_READY")
        assert health.json()["healthy"] is False
        assert refusal(http.put("/api/cache/k", json={"value": 1})) == (503, "UNAVAILABLE")
    assert sample(node, "murmur_ready") == 0
    assert node.get("/api/filter/stats")["error"] == "filter not enabled"
    config = node.get("/api/config")
    assert config["node"]["id"] == "node-1"
    assert config["network"]["http_port"] == node.http_port
    assert config["cache"]["max_memory"] == "1GB"
    for path in "/api/config", "/api/cluster/members", "/api/cluster/status", "/metrics":
        assert secret not in node.get_text(path)


def test_a_value_that_cannot_fit_is_refused(cluster, lane):
    [node] = cluster.start(1, "--max-memory", "256KB", env=lane)
    with client_for(node) as http:
        response = http.put("/api/cache/k", json={"value": "x" * 500_000})
    assert refusal(response) == (503, "OUT_OF_MEMORY")


def is_alive(node):
    try:
        return node.get_text("/healthz") == "ok"
    except OSError:
        return False
