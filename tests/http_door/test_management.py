"""The routes for operators."""

import json
import signal
from collections import Counter
from contextlib import ExitStack

from http_api.management.events import MAX_STREAMS
from tests.http_door.client import client_for, connect, head, refusal
from tests.support.processes import wait_until


def events_in(lines):
    for line in lines:
        if line.startswith("event: "):
            yield line.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))


def test_figures_follow_the_data(node, http):
    for key in "{a}1", "{a}2", "b":
        http.put(f"/v1/cache/{key}", content="value")
    for key in "b", "b", "absent":
        http.get(f"/v1/cache/{key}")
    stats = http.get("/stats").json()
    assert [stats[f"store_{name}"]["Sum"] for name in ("keys", "hits", "misses")] == [3, 2, 1]
    spread = stats["partition_keys"]
    assert Counter(spread.pop("Values")) == {0: 1022, 1: 1, 2: 1}
    moments = {"Mean": 3 / 1024, "Variance": 5 / 1024 - (3 / 1024) ** 2}
    assert spread == {"Count": 1024, "Sum": 3, "Min": 0, "Median": 0, "Max": 2, **moments}
    config = http.get("/config").json()
    assert config["allocation"] == stats["store_used_bytes"]["Sum"] > 0
    expected = {"maxCacheSize": 2**30, "evictionAlgorithm": "s3fifo", "virtualNodesPerNode": 1024}
    assert config.items() >= expected.items()


def test_upkeep_can_be_asked_for(node, http):
    node.redis().set("brief", "", px=1)
    assert http.post("/trigger-expiration").status_code == 202
    assert http.post("/evict").status_code == 202
    wait_until(lambda: http.get("/stats").json()["store_expired"]["Sum"] == 1)


def test_bad_orders_are_refused(http):
    assert refusal(http.get("/dist/owners")) == (400, "INVALID_KEY")
    assert refusal(http.post("/dist/drain")) == (409, "CONFLICT")
    assert refusal(http.get("/clear")) == (405, "METHOD_NOT_ALLOWED")


def test_event_streams_are_limited_and_their_places_come_back(node, http):
    with ExitStack() as streams:
        for _ in range(MAX_STREAMS):
            sock = streams.enter_context(connect(node))
            sock.sendall(head("GET", "/cluster/events"))
            lines = streams.enter_context(sock.makefile("rb"))
            assert b"event: heartbeat\n" in lines
        with http.stream("GET", "/cluster/events") as response:
            assert response.status_code == 503
    wait_until(lambda: http.head("/cluster/events").status_code == 200)


def test_a_stream_ends_when_its_token_is_withdrawn(cluster, tmp_path):
    settings = tmp_path / "settings.yaml"
    settings.write_text("auth: {token: the-old-token}")
    [node] = cluster.start(1, "--config", settings)
    bearer = {"Authorization": "Bearer the-old-token"}
    with client_for(node) as http, http.stream("GET", "/cluster/events", headers=bearer) as stream:
        events = events_in(stream.iter_lines())
        assert next(events)[0] == "members"
        settings.write_text("auth: {token: the-new-token}")
        node.process.send_signal(signal.SIGHUP)
        wait_until(lambda: next(events, None) is None)


def test_a_cluster_is_described_cleared_and_followed(cluster):
    first, second = nodes = cluster.start(2)
    with client_for(first) as http:
        members = http.get("/cluster/members").json()
        assert (members["replication"], members["virtualNodes"]) == (3, 512)
        described = [(m["ID"], m["Address"], m["State"]) for m in members["members"]]
        assert described == [(node.node_id, node.seed, "alive") for node in nodes]
        owners = second.get("/v1/owners/a%20b")["owners"]
        assert http.get("/dist/owners?key=a+b").json() == {"key": "a b", "owners": owners}
        ring = http.get("/cluster/ring").json()
        assert ring["count"] == len(ring["vnodes"]) == 1024
        assert {vnode.partition(":")[2] for vnode in ring["vnodes"]} == {"node-1", "node-2"}

        for n in range(20):
            second.redis().set(f"k{n}", n)
        second.redis(db=1).set("elsewhere", 1)
        counters = http.get("/dist/metrics").json()
        assert counters["MembersAlive"] == 2 and counters["RecordsReceived"] > 0
        assert http.post("/clear").status_code == 200
        assert (second.redis().dbsize(), second.redis(db=1).dbsize()) == (0, 1)

        with http.stream("GET", "/cluster/events") as stream:
            assert stream.headers["Content-Type"].startswith("text/event-stream")
            lines = stream.iter_lines()
            assert next(lines) == "retry: 5000"
            events = events_in(lines)
            assert [next(events)[0], next(events)[0]] == ["members", "heartbeat"]
            wait_until(lambda: next(events)[1].get("heartbeatSuccess"))
            second.kill()
            changed = wait_until(lambda: next(events)[1].get("members"))
            assert changed[1]["State"] in ("suspect", "dead")
        wait_until(lambda: http.get("/cluster/heartbeat").json()["heartbeatFailure"])
