"""The worked examples of HyperCache's two published APIs, with the replies that they document."""

import re
from datetime import datetime

import pytest

from tests.http_door.client import client_for

NAMES = ["node-1", "node-2", "node-3"]
SIZE, DURATION, DATE = r"[\d.]+[KMG]?B", r"([\d.]+(h|ms|m|s))+", r"\d{4}-\d\d-\d\dT[\d:.]+Z"


@pytest.fixture(scope="module")
def http(three_nodes):
    with client_for(three_nodes[0]) as client:
        yield client


def fits(actual, expected):
    """A reply may have more fields. A type or a pattern stands for what varies."""
    if isinstance(expected, dict):
        return all(name in actual and fits(actual[name], want) for name, want in expected.items())
    if isinstance(expected, list):
        return len(actual) == len(expected) and all(map(fits, actual, expected))
    if isinstance(expected, re.Pattern):
        return bool(expected.fullmatch(actual))
    if isinstance(expected, type):
        return isinstance(actual, expected)
    return type(actual) is type(expected) and actual == expected


def check(response, status=200, /, **expected):
    assert (response.status_code, response.headers["Content-Type"]) == (status, "application/json")
    assert fits(response.json(), expected), response.text
    return response.json()


def check_api(response, status=200, /, **expected):
    assert response.headers["X-Node-ID"] == "node-1"
    assert re.fullmatch(r"\d+ms", response.headers["X-Response-Time"])
    return check(response, status, correlation_id=response.headers["X-Correlation-ID"], **expected)


def test_v1_greeting(http):
    put = http.put("/v1/cache/greeting?ttl=5m", content="world")
    stored = check(put, key="greeting", stored=True, ttl_ms=300000, bytes=5, node="node-1")
    assert sorted(stored["owners"]) == NAMES
    assert http.get("/v1/cache/greeting").content == b"world"
    envelope = check(
        http.get("/v1/cache/greeting", headers={"Accept": "application/json"}),
        key="greeting",
        value="d29ybGQ=",
        value_encoding="base64",
        ttl_ms=int,
        version=int,
        origin=re.compile("node-[123]"),
        node="node-1",
        owners=stored["owners"],
    )
    written, ends = (datetime.fromisoformat(envelope[f]) for f in ("last_updated", "expires_at"))
    assert written < ends


def test_v1_errors(http):
    junk = {"error": 'invalid ttl: time: invalid duration "junk"', "code": "BAD_REQUEST"}
    assert check(http.put("/v1/cache/greeting?ttl=junk"), 400) == junk
    assert check(http.get("/v1/cache/nil"), 404) == {"error": "key not found", "code": "NOT_FOUND"}


def test_v1_filters(http):
    for key in "first-1", "first-22", "apple", "berry":
        http.put(f"/v1/cache/{key}")
    for pattern, keys in {
        "first-": ["first-1", "first-22"],
        "first-*": ["first-1", "first-22"],
        "first-?": ["first-1"],
        "[ab]*": ["apple", "berry"],
    }.items():
        check(http.get("/v1/cache/keys", params={"q": pattern}), keys=keys, next_cursor="")


def test_api_keys(http):
    for key, value, hours in (
        ("mykey", "Hello World", 2.0),
        ("user:123", '{"name":"John","age":30}', 24),
        ("session:abc123", '{"user_id":123,"expires":1693234567}', 8),
    ):
        path, same = f"/api/cache/{key}", {"key": key, "node": "node-1"}
        put = http.put(path, json={"value": value, "ttl_hours": hours})
        check_api(put, value=value, ttl_hours=float(hours), replicated=True, **same)
        check_api(http.get(path), value=value, ttl_remaining=re.compile(r"\d+s"), **same)
        check_api(http.delete(path), deleted=True, replicated=True, **same)
    check_api(http.put("/api/cache/mykey", json={"value": "myvalue"}), ttl_hours=1.0)
    for method in "GET", "DELETE":
        missing = http.request(method, "/api/cache/nonexistent")
        check_api(missing, 404, error="Key not found", key="nonexistent")
    bad = http.put("/api/cache/mykey", content="{")
    check_api(bad, 400, error=str, code=str, timestamp=re.compile(DATE))


def test_api_batches(http):
    for rows in (
        [("key1", "value1", 2.0), ("key2", "value2", 1.0)],
        [("config:app", '{"theme":"dark"}', 168), ("config:db", '{"pool_size":10}', 168)],
    ):
        items = [{"key": key, "value": value, "ttl_hours": hours} for key, value, hours in rows]
        results = [{"key": item["key"], "success": True, "replicated": True} for item in items]
        written = http.post("/api/cache/batch/set", json={"items": items})
        check_api(written, results=results, node="node-1", total_processed=2, total_successful=2)
    found = {"found": True, "ttl_remaining": re.compile(r"\d+s")}
    results = [
        {"key": "key1", "value": "value1", **found},
        {"key": "key2", "value": "value2", **found},
        {"key": "key3", "found": False, "error": "Key not found"},
    ]
    read = http.post("/api/cache/batch/get", json={"keys": ["key1", "key2", "key3"]})
    check_api(read, results=results, node="node-1", total_requested=3, total_found=2)


def test_api_reports(three_nodes, http):
    for node in three_nodes:
        assert fits(node.get("/health"), {"healthy": True, "node": node.node_id, "cluster_size": 3})
    mode = {"replication_factor": 3, "consistency_level": "eventual"}
    nodes = [
        {"id": node.node_id, "address": node.seed, "status": "alive", "role": "active"}
        for node in three_nodes
    ]
    status = http.get("/api/cluster/status")
    check_api(status, cluster_name=str, node_id="node-1", cluster_size=3, nodes=nodes, **mode)
    first, size, duration = three_nodes[0], re.compile(SIZE), re.compile(DURATION)
    first.redis().save()
    check_api(
        http.get("/api/node/metrics"),
        node_id="node-1",
        uptime=duration,
        cache_stats={
            "total_keys": int,
            "memory_usage": size,
            "hit_rate": float,
            "operations_per_second": float,
        },
        replication_stats={
            "events_published": int,
            "events_received": int,
            "replication_lag_avg": duration,
        },
        persistence_stats={
            "aof_size": size,
            "last_snapshot": re.compile(DATE),
            "recovery_time": duration,
        },
        filter_stats={
            "false_positive_rate": float,
            "filter_size": size,
            "total_insertions": int,
            "total_lookups": int,
        },
    )
    check_api(
        http.get("/api/config"),
        node={"id": "node-1", "data_dir": str(first.data_dir)},
        network={port: getattr(first, port) for port in ("resp_port", "http_port", "gossip_port")},
        cluster={"seeds": list, **mode},
        cache={"max_memory": size, "default_ttl": duration, "cuckoo_filter_fpp": 0.01},
    )
