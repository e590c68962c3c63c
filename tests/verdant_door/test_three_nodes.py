"""Users, quotas, sharing and invalidation across a real cluster. The last test kills a node."""

import json
import os
import time
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import redis

from tests.support.processes import Cluster, wait_until
from tests.verdant_door.client import SHARE, Client, add_node, failure, key

CAP = 300_000
ODD_USERS = ["_shared", "s", "a", "~", "}{x}", 'Zoë "\\/\n🌿', "alice "]
USERS = ["alice", "bob", "carol", "dave", "erin", *ODD_USERS]
TOKENS = {user: f"token-{number}" for number, user in enumerate(USERS)}
CONFIG = {
    "auth": {
        "tokens": [
            *({"id": user, "token": TOKENS[user], "scopes": ["read", "write"]} for user in USERS),
            {"id": "reader", "token": "reader", "scopes": ["read"]},
            {"id": "writer", "token": "writer", "scopes": ["write"]},
            {"id": "root", "token": "root", "scopes": ["read", "write", "admin"]},
        ]
    },
    "verdant": {
        "user_quota": "10MB",
        "user_quotas": {"carol": 1000, "dave": 1000, "bob": None},
        "shared_cap": CAP,
    },
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verdant")
    (folder / "murmur.yaml").write_text(json.dumps(CONFIG, ensure_ascii=False), "utf-8")
    with Cluster(folder) as cluster:
        for _ in range(3):
            node = add_node(cluster, "--expect", 3, "--config", folder / "murmur.yaml")
            node.token = "root"
            node.start(wait=False)
        cluster.wait_settled()
        yield cluster
    for node in cluster.nodes:
        assert "Traceback" not in node.output, node.output


@pytest.fixture
def as_user(cluster):
    """A user's clients, one for each node."""
    return lambda user: [Client(node, TOKENS.get(user, user)) for node in cluster.nodes]


def at_once(work, count):
    with ThreadPoolExecutor(12) as pool:
        return list(pool.map(work, range(count)))


def test_each_route_needs_its_scope(as_user):
    def answers(token):
        client, body = as_user(token)[0], {"key": key("scope"), "tool_kind": "", "payload": ""}
        routes = ("lookup", "persist", "invalidate-upstream")
        replies = [client.send("POST", f"/v1/cache/{route}", json=body) for route in routes]
        replies.append(client.send("GET", "/v1/cache/stats"))
        return [200 if reply.is_success else failure(reply) for reply in replies]

    forbidden = 403, "permission_error"
    assert answers("reader") == [200, forbidden, forbidden, 200]
    assert answers("writer") == [forbidden, 200, 200, forbidden]
    assert answers(None) == answers("wrong") == [(401, "auth_error")] * 4


def test_odd_names_are_just_users(as_user):
    as_user("alice")[0].persist("odd", b"alice's")
    shared_before = as_user("alice")[0].stats()["shared_entry_count"]
    for user in ODD_USERS:
        first, second, third = as_user(user)
        assert first.read("odd") == "miss"
        second.persist("odd", user.encode())
        stats = third.stats()
        assert (stats["user_id"], stats["user_entry_count"]) == (user, 1)
        assert stats["shared_entry_count"] == shared_before
    assert [as_user(user)[2].read("odd") for user in ODD_USERS] == [u.encode() for u in ODD_USERS]
    assert as_user("bob")[1].read("odd") == "miss"
    as_user(ODD_USERS[5])[0].persist("odd share", **SHARE)
    assert as_user("bob")[1].lookup("odd share")["provenance"]["author_user_id"] == ODD_USERS[5]


def test_no_other_door_reaches_a_private_entry(cluster, as_user):
    secret = b"for alice's eyes only"
    as_user("alice")[0].persist("private", secret)
    names = [key("private"), f"{{{key('private')}}}ualice"]
    for node in cluster.nodes:
        assert Client(node, "root").read("private") == "miss"
        resp = node.redis(password="root")
        assert (resp.keys(), resp.dbsize(), resp.mget(names)) == ([], 0, [None, None])
        assert list(resp.scan_iter(count=1000)) == []
        with pytest.raises(redis.ResponseError):
            resp.execute_command("SELECT", "_verdant")
    headers = {"Authorization": "Bearer root"}
    with httpx.Client(base_url=node.url, headers=headers, trust_env=False) as http:
        for name in names:
            for path in ("/api/cache", "/api/stores/_verdant/cache", "/v1/cache", "/artifacts/key"):
                assert http.get(f"{path}/{name}").status_code in (400, 404), path
        for path in ("/v1/cache/keys", "/api/stores", "/api/cluster/status", "/metrics", "/stats"):
            text = http.get(path).raise_for_status().content
            assert not any(part in text for part in (secret, b64encode(secret), names[0].encode()))
        assert http.get("/api/stores/_verdant").is_client_error
        assert http.delete("/api/stores/_verdant").is_client_error
        assert http.post("/api/stores", json={"name": "_verdant"}).is_client_error
        assert http.post("/clear").is_success
    assert resp.flushall()
    assert [client.read("private") for client in as_user("alice")] == [secret] * 3


def test_the_first_promotion_keeps_its_place(as_user):
    alice, bob, erin = as_user("alice")[0], as_user("bob")[1], as_user("erin")[2]
    started_s = int(time.time())
    assert alice.persist("lib", b"first", **SHARE)["promoted_to_shared"]
    assert not bob.persist("lib", b"second", **SHARE)["promoted_to_shared"]
    alice.persist("lib", b"rewritten")
    hit = erin.lookup("lib")
    assert started_s <= hit["provenance"].pop("persisted_at_unix") <= time.time()
    assert hit["provenance"] == {"author_user_id": "alice", "author_tool_kind": "read"}
    assert hit["from_shared"] and hit["file_roots"] == SHARE["file_roots"]
    assert [user.read("lib") for user in (erin, bob, alice)] == [b"first", b"second", b"rewritten"]
    assert erin.read("lib", allow_shared=False) == "miss"


def test_a_quota_counts_an_overwrite_once_and_frees_what_is_dropped(as_user):
    first, second, third = as_user("carol")
    full = {"kind": "quota_exceeded", "bytes_used": 900, "bytes_quota": 1000}
    assert first.persist("q1", bytes(900), **SHARE)["bytes_used_after"] == 900
    assert second.persist("q2", bytes(101), **SHARE) == third.persist("q2", bytes(99_000)) == full
    assert (third.read("q1"), third.read("q2")) == (bytes(900), "miss")
    assert third.persist("q1", bytes(1000), after=["q0"])["bytes_used_after"] == 1000
    assert as_user("bob")[0].invalidate("q0") == 1
    assert second.persist("q2", bytes(101))["bytes_used_after"] == 101
    assert as_user("bob")[0].stats()["user_bytes_quota"] is None


def test_concurrent_writes_through_all_nodes_fill_a_quota_exactly(as_user):
    dave = as_user("dave")
    replies = at_once(lambda n: dave[n % 3].persist(f"race {n}", bytes(100)), 36)
    stored = [reply["bytes_used_after"] for reply in replies if reply["kind"] == "stored"]
    assert sorted(stored) == list(range(100, 1001, 100))
    for stats in (client.stats() for client in dave):
        assert (stats["user_bytes_used"], stats["user_entry_count"]) == (1000, 10)


def test_the_cap_evicts_what_was_looked_up_longest_ago_through_any_node(cluster, as_user):
    alice, bob, third = as_user("alice"), as_user("bob"), os.urandom(CAP // 3)
    for number in range(3):
        assert alice[number].persist(f"cap {number}", third, **SHARE)["promoted_to_shared"]
    evictions = bob[0].stats()["shared_evictions_total"]
    assert bob[1].read("cap 0") == third
    alice[2].persist("cap 3", third, **SHARE)
    assert (bob[0].read("cap 1"), bob[2].read("cap 2")) == ("miss", third)
    alice[0].persist("cap 4", third, **SHARE)
    assert not alice[1].persist("cap 4", third, **SHARE)["promoted_to_shared"]
    assert not alice[1].persist("huge", bytes(CAP + 1), **SHARE)["promoted_to_shared"]
    assert [bob[0].read(f"cap {n}") for n in range(5)] == ["miss", "miss", third, third, third]
    assert alice[0].read("cap 0") == third
    for stats in (client.stats() for client in bob):
        assert (stats["shared_bytes_used"], stats["shared_bytes_cap"]) == (CAP, CAP)
        assert stats["shared_evictions_total"] == evictions + 2
    metric = "murmur_verdant_shared_evictions_total"
    assert sum(node.metric(metric) for node in cluster.nodes) == evictions + 2


def test_concurrent_promotions_hold_the_cap(as_user):
    users = as_user("alice") + as_user("bob")
    replies = at_once(lambda n: users[n % 6].persist(f"rush {n}", bytes(CAP // 10), **SHARE), 30)
    assert all(reply["promoted_to_shared"] for reply in replies)
    stats = users[0].stats()
    assert (stats["shared_bytes_used"], stats["shared_entry_count"]) == (CAP, 10)


def test_invalidation_crosses_users_and_ends_on_a_cycle(as_user):
    alice, bob, erin = as_user("alice"), as_user("bob"), as_user("erin")
    alice[0].persist("file", after=["summary", "file"])
    alice[0].persist("grep", after=["file"], **SHARE)
    bob[1].persist("call", after=["grep", "file", "other"], tool_kind="llm_call")
    bob[2].persist("summary", after=["call"])
    erin[0].persist("call", b"independent")
    assert alice[2].invalidate("file") == 4
    assert [bob[0].read(name) for name in ("grep", "call", "summary")] == ["invalidated"] * 3
    assert [erin[1].read(name) for name in ("call", "summary")] == [b"independent", "miss"]
    assert alice[1].read("file") == b"x"
    assert bob[1].invalidate("file") == 0
    assert erin[0].persist("grep", b"fresh", **SHARE)["promoted_to_shared"]
    assert alice[0].read("grep") == b"fresh"
    assert alice[0].read("grep", allow_shared=False) == "invalidated"


def test_invalidation_passes_through_a_link_that_the_shared_cap_evicted(as_user):
    alice, bob = as_user("alice")[0], as_user("bob")[1]
    assert alice.persist("middle", after=["top"], **SHARE)["promoted_to_shared"]
    alice.persist("middle", b"only the shared copy depends on the top now")
    bob.persist("bottom", after=["middle"])
    assert bob.persist("all the room", bytes(CAP), **SHARE)["promoted_to_shared"]
    assert bob.read("middle") == "miss"
    assert (alice.invalidate("top"), bob.read("bottom")) == (1, "invalidated")


def test_invalidation_reaches_more_dependents_than_fit_in_a_slice(as_user):
    bob = as_user("bob")
    before = bob[0].stats()
    at_once(lambda n: bob[n % 3].persist(f"wide {n}", after=["hub", f"wide {n - 1}"]), 150)
    assert bob[1].invalidate("hub") == 150
    assert bob[2].stats() == before


def test_entries_outlive_their_node_and_invalidation_owns_up_to_its_absence(cluster, as_user):
    alice, bob, large = as_user("alice"), as_user("bob"), os.urandom(3_000_000)
    alice[0].persist("small", b"small", **SHARE)
    alice[0].persist("large", large)
    alice[0].persist("stale", after=["edited"])
    bob[0].persist("staler", after=["stale"])
    before = alice[0].stats()
    cluster.nodes[0].kill()
    assert (bob[1].read("small"), alice[2].read("large")) == (b"small", large)
    assert alice[1].stats() == before
    wait_until(lambda: all(len(node.linked()) == 2 for node in cluster.nodes[1:]))
    for user in ("alice", "erin", *ODD_USERS):  # Some had the dead node as their coordinator.
        assert as_user(user)[1].persist("meanwhile", b"new")["kind"] == "stored"
    response = alice[1].send("POST", "/v1/cache/invalidate-upstream", json={"key": key("edited")})
    assert failure(response) == (503, "unavailable_error") and "node-1" in response.text
    assert alice[2].read("stale") == bob[2].read("staler") == "invalidated"

    cluster.nodes[0].start()
    cluster.wait_settled()
    assert alice[0].invalidate("edited") == 0
    assert (alice[0].read("meanwhile"), bob[0].read("staler")) == (b"new", "invalidated")
    assert alice[0].stats()["user_bytes_used"] == before["user_bytes_used"] + 3 - 1
