"""The wire shapes, on a node with no credentials and no limits. Every request takes Hypercorn."""

import os

import pytest

from tests.support.processes import Cluster, wait_until
from tests.verdant_door.client import ROOTS, SHARE, Client, add_node, failure, key

ENV = {
    "MURMUR_NETWORK_HTTP_FAST_LANE": "false",
    "MURMUR_VERDANT_DETERMINISTIC_KINDS": "read, stat",
    "MURMUR_VERDANT_INVALIDATED_TTL": "1ms",
    "MURMUR_VERDANT_MAX_BODY_SIZE": "10MB",
    "MURMUR_MAX_DISK": "4MB",
}


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("verdant")) as cluster:
        node = add_node(cluster, env=ENV).start()
        yield node
    assert "Traceback" not in node.output, node.output


@pytest.fixture
def client(node):
    return Client(node)


def test_replies_have_exactly_the_fields_of_the_schema(client):
    assert client.lookup("a") == {"kind": "miss"}
    assert client.persist("a", b"hello", after=["z", "y", "z"], unknown_field=1, **SHARE) == {
        "kind": "stored",
        "promoted_to_shared": True,
        "bytes_used_after": 5,
        "bytes_quota": None,
    }
    assert client.lookup("a") == {
        "kind": "hit",
        "payload": "aGVsbG8=",
        "tool_kind": "read",
        "bytes": 5,
        "from_shared": False,
        "file_roots": ROOTS,
        "upstream_keys": [key("z"), key("y"), key("z")],
    }
    assert client.stats() == {
        "user_id": "anonymous",
        "user_bytes_used": 5,
        "user_bytes_quota": None,
        "user_entry_count": 1,
        "shared_entry_count": 1,
        "global_bytes_used": 10,
        "shared_bytes_used": 5,
        "shared_evictions_total": 0,
    }


@pytest.mark.parametrize("size", [0, 1, 48_000, 196_608, 196_609, 1_000_000])
def test_payloads_and_odd_text_come_back_as_they_were(client, size):
    content, odd = os.urandom(size), '/etc/../"\\\0\n🌿'
    roots = [{"path": odd, "expected_hash": "dir:" + odd}]
    assert client.persist("sized", content, tool_kind=odd, file_roots=roots)["kind"] == "stored"
    hit = client.lookup("sized")
    assert (hit["bytes"], hit["tool_kind"], hit["file_roots"]) == (size, odd, roots)
    assert client.read("sized") == content


@pytest.mark.parametrize(
    ("name", "fields", "promoted"),
    [
        ("configured kind", SHARE | {"tool_kind": "stat"}, True),
        ("other kind", SHARE | {"tool_kind": "grep"}, False),
        ("no root", {"promote_to_shared": True}, False),
        ("not asked", {"file_roots": ROOTS}, False),
    ],
)
def test_a_refused_promotion_is_still_stored(client, name, fields, promoted):
    before = client.stats()["shared_entry_count"]
    reply = client.persist(name, **fields)
    assert (reply["kind"], reply["promoted_to_shared"]) == ("stored", promoted)
    assert client.stats()["shared_entry_count"] == before + promoted


REJECTED = {
    "short key": ({"key": "abc"}, "key"),
    "capital key": ({"key": "A" * 64}, "key"),
    "key and line break": ({"key": "a" * 64 + "\n"}, "key"),
    "not base64": ({"payload": "!!!!"}, "base64"),
    "unpadded": ({"payload": "Zg"}, "base64"),
    "stray bits": ({"payload": "Zh=="}, "base64"),
    "quote": ({"payload": 'Zm9v","x":"'}, "base64"),
    "padding between slices": ({"payload": "A" * (256 * 1024 - 2) + "==AAAA"}, "base64"),
    "bad upstream": ({"upstream_keys": ["abc"]}, "upstream_keys"),
    "many upstreams": ({"upstream_keys": ["a" * 64] * 4097}, "4096"),
    "long kind": ({"tool_kind": "k" * 1025}, "tool_kind"),
    "many roots": ({"file_roots": [{"path": "p" * 2**23, "expected_hash": ""}]}, "8MB"),
    "more than the disk": ({"payload": "A" * 5 * 2**20}, ""),
}


@pytest.mark.parametrize("case", REJECTED)
def test_a_rejected_write_changes_nothing(client, case):
    fields, word = REJECTED[case]
    client.persist("kept", b"old")
    before = client.stats()
    reply = client.persist("kept", **fields)
    assert reply["kind"] == "rejected" and word in reply["reason"]
    assert (client.read("kept"), client.stats()) == (b"old", before)


def test_failures_come_in_the_envelope(client):
    invalid = "invalid_request_error"
    for route in ("lookup", "persist", "invalidate-upstream"):
        for body in (b"", b"{", b"[]", b'{"key":1}', b'{"key":"abc"}', b"\xff", b"[" * 50_000):
            response = client.send("POST", f"/v1/cache/{route}", content=body)
            assert failure(response) == (400, invalid), (route, body[:20])
    too_large = client.send("POST", "/v1/cache/persist", content=b" " * (10 * 2**20 + 1))
    assert failure(too_large) == (413, invalid)
    assert failure(client.send("GET", "/v1/cache/lookup")) == (405, invalid)
    assert failure(client.send("GET", "/v1/cache/other")) == (404, "not_found_error")
    assert failure(client.send("GET", "/")) == (404, "not_found_error")


def test_invalidated_lapses_into_a_miss(client):
    client.persist("brief", after=["source"])
    assert client.invalidate("source") == 1
    wait_until(lambda: client.read("brief") == "miss")


def test_entries_usage_and_dependents_survive_a_crash(node, client):
    content = os.urandom(100_000)
    client.persist("child", content, after=["parent"], **SHARE)
    client.persist("grandchild", after=["child"])
    client.persist("child", b"no longer a dependent")
    before = client.stats()
    node.kill()
    node.start()
    assert client.stats() == before
    assert client.read("child") == b"no longer a dependent"
    assert client.invalidate("parent") == 2  # The shared copy, and through it the grandchild.
    assert client.read("child") == b"no longer a dependent"
    assert client.stats()["shared_bytes_used"] == before["shared_bytes_used"] - len(content)


def test_invalidation_passes_through_a_link_that_the_disk_cap_evicted(client):
    client.persist("middle", os.urandom(2_000_000), after=["top"])
    client.persist("bottom", after=["middle"])
    before = client.stats()["user_bytes_used"]
    client.persist("newcomer", os.urandom(2_000_000))
    wait_until(lambda: client.stats()["user_bytes_used"] <= before)
    assert (client.read("middle"), client.read("bottom")) == ("miss", b"x")
    assert client.invalidate("top") == 1
    assert client.read("bottom") != b"x"
