"""`/v1` where keys live on other nodes, and where those nodes go away."""

import signal
from concurrent.futures import ThreadPoolExecutor

from tests.http_door.client import client_for
from tests.support.processes import wait_until

KEYS = [f"k{n:03}" for n in range(200)]


def fill(http):
    """Returns each key's owners."""
    items = [{"key": key, "value": key} for key in KEYS]
    results = http.post("/v1/cache/batch/put", json={"items": items}).json()["results"]
    return {result["key"]: result["owners"] for result in results}


def test_every_node_tells_the_same_story(three_nodes):
    with client_for(three_nodes[0]) as http:
        owners = fill(http)
    assert all(sorted(names) == ["node-1", "node-2", "node-3"] for names in owners.values())
    stories = []
    for node in three_nodes:
        with client_for(node) as http:
            listing = http.get("/v1/cache/keys?q=k&limit=500").json()
            assert (listing["keys"], listing["partial_nodes"]) == (KEYS, [])
            stories.append(http.post("/v1/cache/batch/get", json={"keys": KEYS}).json()["results"])
    assert stories[0] == stories[1] == stories[2]
    assert {result["origin"] for result in stories[0]} <= {"node-1", "node-2", "node-3"}


def test_compare_and_set_loses_no_update(three_nodes):
    def add_ten(node):
        added = 0
        with client_for(node) as http:
            while added < 10:
                seen = http.get("/v1/cache/total")
                condition = {"If-Match": seen.headers["ETag"]}
                put = http.put(
                    "/v1/cache/total", content=str(int(seen.text) + 1), headers=condition
                )
                assert put.status_code in (200, 412)
                added += put.status_code == 200

    three_nodes[0].redis().set("total", 0)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(add_ten, three_nodes * 2))
    assert three_nodes[1].redis().get("total") == b"60"


def test_the_browser_names_the_node_that_it_could_not_ask(cluster):
    flags = "--replication-factor", 1, "--consistency", "quorum"
    first, second = cluster.start(2, *flags, env={"MURMUR_CLUSTER_REQUEST_TIMEOUT": "10m"})
    with client_for(first) as http:
        owners = fill(http)
        assert http.get("/v1/cache/keys?limit=500").json()["keys"] == KEYS
        own = [key for key in KEYS if owners[key] == ["node-1"]]
        for fault in signal.SIGSTOP, signal.SIGKILL:
            second.process.send_signal(fault)
            listing = http.get("/v1/cache/keys?limit=500").json()
            assert (listing["keys"], listing["partial_nodes"]) == (own, ["node-2"])


def test_a_draining_node_reads_but_turns_writes_away(cluster, lane):
    first, second = cluster.start(2, env=lane)
    with client_for(first) as http:
        fill(http)
        for _ in range(2):
            assert http.post("/dist/drain").json()["draining"] is True
        for response in (
            http.put("/v1/cache/k000", content="lost"),
            http.delete("/v1/cache/k000"),
            http.post("/v1/cache/batch/put", json={"items": [{"key": "k000", "value": "lost"}]}),
            http.post("/v1/cache/batch/delete", json={"keys": ["k000"]}),
        ):
            expected = {"error": "node is draining; redirect to a peer", "code": "DRAINING"}
            assert (response.status_code, response.json()) == (503, expected)
        assert http.get("/v1/cache/k000").text == "k000"
    assert second.redis().get("k000") == b"k000"
    wait_until(lambda: second.get("/cluster/heartbeat")["nodesRemoved"] == 1)
