"""`/v1` on one node: keys, lifetimes, conditions, batches and the key browser."""

import base64
from datetime import datetime
from urllib.parse import quote

import pytest

from tests.http_door.client import MB, client_for
from tests.support.processes import wait_until

JSON = {"Accept": "application/json"}


def failure(response):
    body = response.json()
    assert body["error"]
    return response.status_code, body["code"], body.get("reason")


def batch(http, verb, **body):
    return http.post(f"/v1/cache/batch/{verb}", json=body)


def store(http, *keys):
    results = batch(http, "put", items=[{"key": key, "value": ""} for key in keys]).json()
    assert all(result["stored"] for result in results["results"])


def test_a_value_is_stored_raw_and_described(http):
    put = http.put("/v1/cache/plain", data={"looks": "like a form"})
    version = put.json()["version"]
    where = {"key": "plain", "node": "node-1", "owners": ["node-1"]}
    assert put.json() == {**where, "stored": True, "bytes": 17, "version": version}
    raw = http.get("/v1/cache/plain")
    assert raw.content == b"looks=like+a+form"
    assert raw.headers["Content-Type"] == "application/octet-stream"
    assert raw.headers["ETag"] == put.headers["ETag"] == f'"{version}"'
    envelope = http.get("/v1/cache/plain", headers=JSON).json()
    assert datetime.fromisoformat(envelope.pop("last_updated")).year > 2000
    value = {"value": base64.b64encode(raw.content).decode(), "value_encoding": "base64"}
    assert envelope == {**where, **value, "version": version, "origin": "node-1"}
    for _ in range(2):
        assert http.delete("/v1/cache/plain").json() == {**where, "deleted": True}
    assert http.get("/v1/cache/plain").status_code == 404
    assert http.get("/v1/owners/plain").json() == where


def test_head_gives_the_metadata_and_the_size(http):
    http.put("/v1/cache/described?ttl=1h", content=b"12345")
    envelope = http.get("/v1/cache/described", headers=JSON).json()
    head = http.head("/v1/cache/described")
    assert (head.content, head.headers["Content-Length"]) == (b"", "5")
    for name in "version", "origin", "last_updated", "expires_at", "node":
        assert head.headers["x-cache-" + name.replace("_", "-")] == str(envelope[name])
    assert 0 < int(head.headers["X-Cache-Ttl-Ms"]) <= 3_600_000
    assert head.headers["X-Cache-Owners"] == "node-1"
    assert http.head("/v1/cache/absent").status_code == 404


def test_json_goes_to_those_who_prefer_it(http):
    http.put("/v1/cache/empty")
    for accept, is_json in {
        "*/*": False,
        "text/html": False,
        "Application/JSON; charset=utf-8": True,
        "application/json, text/plain, */*": True,
        "application/json;q=0": False,
        "application/json;q=0.5, application/octet-stream": False,
    }.items():
        response = http.get("/v1/cache/empty", headers={"Accept": accept})
        assert (response.status_code, bool(response.content)) == (200, is_json), accept


def test_every_door_sees_the_same_data(node, http):
    redis = node.redis()
    for key in "a/b//c/", "with space", "100%", "%41", "naïve ключ 🗝", "a+b?c#d", "é" * 1024:
        assert http.put(f"/v1/cache/{quote(key)}", content=b"\xff\0").json()["key"] == key
        assert redis.get(key) == http.get(f"/v1/cache/{quote(key, safe='')}").content == b"\xff\0"
    redis.set(b"\xff", "odd", pxat=2**62)
    assert http.get("/v1/cache/%FF", headers=JSON).json()["expires_at"].startswith("9999")
    redis.set("keys", "not the browser")
    assert http.get("/v1/cache/%6Beys").text == "not the browser"
    http.put("/api/cache/document", json={"value": {"a": 1}})
    assert http.get("/v1/cache/document").text == '{"a":1}'
    http.put("/v1/cache/document", content="text")
    assert http.get("/api/cache/document").json()["value"] == "text"


def test_errors_keep_to_the_five_codes(http):
    for path in "/v1/cache/", "/v1/owners/", "/v1/cache/" + "k" * 1025, "/v1/me/can?capability=x":
        assert failure(http.get(path)) == (400, "BAD_REQUEST", None)
    assert failure(http.get("/v1/nowhere")) == (404, "NOT_FOUND", "ROUTE_NOT_FOUND")
    assert failure(http.post("/v1/me")) == (405, "BAD_REQUEST", "METHOD_NOT_ALLOWED")


def test_durations_are_gos(http):
    for text, ttl_ms in {
        "2h30m": 9_000_000,
        "1.5h": 5_400_000,
        ".5s1.ms": 501,
        "+1m": 60_000,
        "1500µs": 2,
        "1ns": 1,
        "2562047h": 2562047 * 3_600_000,
        "0": None,
        "0s": None,
        "": None,
    }.items():
        put = http.put("/v1/cache/timed", params={"ttl": text})
        assert (put.status_code, put.json().get("ttl_ms")) == (200, ttl_ms), text
    http.put("/v1/cache/timed?ttl=20ms")
    wait_until(lambda: http.get("/v1/cache/timed").status_code == 404)


def test_a_bad_duration_loses_nothing(http):
    http.put("/v1/cache/kept", content="old")
    for text in (
        "30",
        "1d",
        "-1s",
        "-",
        ".s",
        "1 s",
        "1S",
        "٣s",
        "2562048h",
        "1s" * 65,
        ["1s", "1h"],
    ):
        put = http.put("/v1/cache/kept", params={"ttl": text}, content="new")
        assert failure(put) == (400, "BAD_REQUEST", None), text
    assert http.get("/v1/cache/kept").text == "old"


def test_versions_rise_even_across_a_delete(http):
    versions = []
    for _ in range(10):
        versions += [http.put("/v1/cache/rising").json()["version"] for _ in range(2)]
        http.delete("/v1/cache/rising")
    assert versions == sorted(set(versions)) and versions[-1] < 2**53


def test_a_reader_is_told_that_its_copy_is_current(http):
    tag = http.put("/v1/cache/tagged", content="one").headers["ETag"]
    for method in "GET", "HEAD":
        for known in tag, f"W/{tag}", f'"other", {tag}', "*":
            response = http.request(method, "/v1/cache/tagged", headers={"If-None-Match": known})
            assert (response.status_code, response.content) == (304, b"")
            assert response.headers["ETag"] == tag
    http.put("/v1/cache/tagged", content="two")
    assert http.get("/v1/cache/tagged", headers={"If-None-Match": tag}).text == "two"
    assert http.get("/v1/cache/tagged", headers={"If-Match": tag}).status_code == 412


def test_a_write_goes_ahead_only_if_its_condition_holds(http):
    def send(method, header, tags, content="lost"):
        return http.request(method, "/v1/cache/guarded", headers={header: tags}, content=content)

    refused = 412, "BAD_REQUEST", "PRECONDITION_FAILED"
    assert failure(send("PUT", "If-Match", "*")) == refused
    first = send("PUT", "If-None-Match", "*", "one").headers["ETag"]
    second = send("PUT", "If-Match", first.strip('"'), "two").headers["ETag"]
    for method in "PUT", "DELETE":
        assert failure(send(method, "If-None-Match", "*")) == refused
        for tags in first, f"W/{second}", '"*"':
            assert failure(send(method, "If-Match", tags)) == refused
        for header in "If-Match", "If-None-Match":
            for tags in "", "junk", '"open':
                assert failure(send(method, header, tags)) == (400, "BAD_REQUEST", None)
    assert http.get("/v1/cache/guarded").text == "two"
    assert send("DELETE", "If-Match", second).json()["deleted"]


def test_items_of_a_batch_fail_by_themselves(http):
    good = [
        {"key": "b1", "value": "overwritten"},
        {"key": "b1", "value": "é", "value_encoding": "anything", "ttl_ms": 60_000},
        {"key": "b2", "value": "/w\nA=", "value_encoding": "base64"},
    ]
    bad = [
        {"value": "no key"},
        {"key": "b2"},
        {"key": "b2", "value": "é!", "value_encoding": "base64"},
        {"key": "b2", "value": "", "ttl_ms": -1},
        {"key": "b2", "value": "", "ttl_ms": 10**30},
    ]
    results = batch(http, "put", items=good + bad).json()["results"]
    assert results[1] == {"key": "b1", "stored": True, "bytes": 2, "owners": ["node-1"]}
    assert [(r["stored"], r["code"]) for r in results[3:]] == [(False, "BAD_REQUEST")] * len(bad)
    one, two, absent, empty = batch(http, "get", keys=["b1", "b2", "b3", ""]).json()["results"]
    assert (one["value"], two["value"]) == ("w6k=", "/wA=")
    assert 0 < one["ttl_ms"] <= 60_000 and "ttl_ms" not in two
    assert absent == {"key": "b3", "found": False}
    assert (empty["found"], empty["code"]) == (False, "BAD_REQUEST")
    results = batch(http, "delete", keys=["b1", "", "b3"]).json()["results"]
    assert [result["deleted"] for result in results] == [True, False, True]
    assert http.get("/v1/cache/b1").status_code == 404
    assert batch(http, "get", keys=[]).json() == {"results": [], "node": "node-1"}


def test_a_malformed_batch_changes_nothing(http):
    item = {"key": "never", "value": ""}
    for items in [item, 7], [item, {"key": "k", "value": 7}], item, None:
        assert failure(batch(http, "put", items=items))[:2] == (400, "BAD_REQUEST")
    assert failure(batch(http, "put", items=[item] * 10_001))[2] == "BATCH_TOO_LARGE"
    assert failure(http.post("/v1/cache/batch/put", content="{"))[2] == "INVALID_JSON"
    assert http.get("/v1/cache/never").status_code == 404


def test_large_batches_work_up_to_their_limits(http):
    keys = [f"many{n}" for n in range(10_000)]
    store(http, *keys)
    results = batch(http, "get", keys=keys).json()["results"]
    assert [result["key"] for result in results if result["found"]] == keys
    batch(http, "delete", keys=keys)
    http.put("/v1/cache/large", content=b"x" * 8 * MB)
    [result] = batch(http, "get", keys=["large"]).json()["results"]
    assert base64.b64decode(result["value"]) == b"x" * 8 * MB
    assert failure(batch(http, "get", keys=["large"] * 9))[2] == "BATCH_TOO_LARGE"


def test_the_browser_filters_by_prefix_or_glob(http):
    store(http, "g:a", "g:é", "g:ab", "g:a/b", "g:*", "g:\\", "g:" + "a" * 200)
    for pattern, expected in {
        "g:a/": ["g:a/b"],
        "g:\\": ["g:\\"],
        "g:?": ["g:*", "g:\\", "g:a", "g:é"],
        "g:*b": ["g:ab"],
        "g:*/*": ["g:a/b"],
        "g:[a-cé]": ["g:a", "g:é"],
        "g:[^a-c\\\\]": ["g:*", "g:é"],
        "g:[c-a]": [],
        "g:\\*": ["g:*"],
        "g:" + "*a" * 50 + "*z": [],
    }.items():
        assert http.get("/v1/cache/keys", params={"q": pattern}).json()["keys"] == expected, pattern


def test_the_browser_pages_through_the_first_keys(http):
    def page(**params):
        return http.get("/v1/cache/keys", params={"q": "page:", **params}).json()

    keys = [f"page:{n:03}" for n in range(600)]
    store(http, *keys)
    rest = {"total_matched": 600, "truncated": False, "node": "node-1", "partial_nodes": []}
    assert page() == {"keys": keys[:100], "next_cursor": "100", **rest}
    assert page(limit=9999) == {"keys": keys[:500], "next_cursor": "500", **rest}
    assert page(cursor=500) == {"keys": keys[500:], "next_cursor": "", **rest}
    assert page(cursor="9" * 5000) == {"keys": [], "next_cursor": "", **rest}
    capped = {"keys": keys[20:30], "next_cursor": "", "total_matched": 30, "truncated": True}
    assert page(max=30, cursor=20) == rest | capped


@pytest.mark.parametrize(
    "query", ["q=[", "q=[]", "q=[^]", "q=[a-]", "q=*%5C", "limit=0", "max=x", "cursor=-1"]
)
def test_the_browser_refuses_a_bad_query(http, query):
    assert failure(http.get(f"/v1/cache/keys?{query}")) == (400, "BAD_REQUEST", None)


def test_an_open_node_takes_everyone_for_anonymous(http):
    scopes = ["read", "write", "admin"]
    capabilities = [f"cache.{scope}" for scope in scopes]
    expected = {"id": "anonymous", "scopes": scopes, "capabilities": capabilities}
    assert http.get("/v1/me").json() == expected


def test_scopes_and_the_value_limit_follow_the_settings(cluster, lane, tmp_path):
    settings = tmp_path / "settings.yaml"
    settings.write_text(
        "limits: {max_value_size: 1KB}\n"
        "auth: {tokens: [{id: app, token: app-token, scopes: [write, read]},"
        " {id: viewer, token: viewer-token, scopes: [read]}]}"
    )
    [node] = cluster.start(1, "--config", settings, env=lane)
    with client_for(node) as http:
        stranger = http.get("/v1/cache/k")
        assert stranger.status_code == 401
        assert stranger.json().items() >= {"error": "unauthorized", "code": "UNAUTHORIZED"}.items()
        assert http.get("/v1/openapi.yaml").status_code == 200
        http.headers["Authorization"] = "Bearer viewer-token"
        viewer = {"id": "viewer", "scopes": ["read"], "capabilities": ["cache.read"]}
        assert http.get("/v1/me").json() == viewer
        for capability, allowed in ("cache.read", True), ("cache.write", False):
            answer = http.get("/v1/me/can", params={"capability": capability}).json()
            assert answer == {"capability": capability, "allowed": allowed}
        for path in "/v1/cache/batch/put", "/v1/cache/batch/delete":
            assert failure(http.post(path))[:2] == (403, "UNAUTHORIZED")
        for response in http.put("/v1/cache/k"), http.delete("/v1/cache/k"):
            assert failure(response)[:2] == (403, "UNAUTHORIZED")
        http.headers["Authorization"] = "Bearer app-token"
        for path in "/clear", "/evict", "/trigger-expiration", "/dist/drain", "/dist/recover":
            assert http.post(path).status_code == 403
        assert http.put("/v1/cache/k", content=b"x" * 1024).status_code == 200
        assert failure(http.put("/v1/cache/k", content=b"x" * 1025))[0] == 413
