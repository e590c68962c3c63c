"""Keys and values, one at a time and in batches."""

import base64
import json
import re
import uuid
from urllib.parse import quote

import pytest

from tests.http_door.client import MB, connect, head, read_reply, refusal
from tests.support.processes import wait_until


def test_a_key_is_put_read_and_deleted(http):
    put = http.put("/api/cache/user:1", json={"value": "Ada", "ttl_hours": 2.0})
    data = {"key": "user:1", "value": "Ada"}
    assert put.json() == {
        **data,
        "data": data,
        "ttl_hours": 2.0,
        "replicated": False,
        "success": True,
        "message": "Key set successfully",
        "node": "node-1",
        "correlation_id": put.headers["X-Correlation-ID"],
    }
    got = http.get("/api/cache/user:1").json()
    assert got.items() >= {**data, "data": data, "success": True, "local": True}.items()
    assert 7000 < int(got["ttl_remaining"].removesuffix("s")) <= 7200
    deleted = http.delete("/api/cache/user:1").json()
    assert deleted.items() >= {"key": "user:1", "deleted": True, "existed": True}.items()
    for missing in http.get("/api/cache/user:1"), http.delete("/api/cache/user:1"):
        assert refusal(missing) == (404, "KEY_NOT_FOUND")
        assert missing.json().items() >= {"error": "Key not found", "key": "user:1"}.items()


def test_every_reply_has_the_common_headers(http):
    for path in "/health", "/api/cache/absent", "/nowhere":
        headers = http.get(path).headers
        assert headers["Content-Type"] == "application/json"
        assert headers["X-Node-ID"] == "node-1"
        assert re.fullmatch(r"\d+ms", headers["X-Response-Time"])
        uuid.UUID(headers["X-Correlation-ID"])


def test_only_a_plain_correlation_id_is_echoed(http):
    def answer_to(given):
        return http.get("/health", headers={"X-Correlation-ID": given}).json()["correlation_id"]

    assert answer_to('job "7"') == 'job "7"'
    for odd in b"x" * 129, b"caf\xe9", b"a\x1b[2Jb":
        uuid.UUID(answer_to(odd))


def test_unknown_routes_and_methods_are_json_errors(http):
    assert refusal(http.get("/api/nothing")) == (404, "ROUTE_NOT_FOUND")
    wrong = http.post("/api/cache/key")
    assert refusal(wrong) == (405, "METHOD_NOT_ALLOWED")
    assert wrong.headers["Allow"] == "DELETE, GET, HEAD, PUT"
    assert http.head("/health").status_code == 200


@pytest.mark.parametrize("text", ["", "héllo \U0001f600", '{"a": 1}', "42", "a\0b\r\n"])
def test_a_string_is_the_same_bytes_over_resp(node, http, text):
    http.put("/api/cache/text", content=json.dumps({"value": text}))
    assert node.redis().get("text") == text.encode()
    assert http.get("/api/cache/text").json()["value"] == text


@pytest.mark.parametrize(
    ("sent", "stored"),
    [
        ('{ "b": [1, true], "a": " x " }', '{"b":[1,true],"a":" x "}'),
        ("null", "null"),
        ("false", "false"),
        ("123456789012345678901234567890", "123456789012345678901234567890"),
        ("[0.10000000000000000001, 1e400, -0]", "[0.10000000000000000001,1e400,-0]"),
    ],
)
def test_other_json_keeps_its_type_and_every_digit(node, http, sent, stored):
    http.put("/api/cache/typed", content=f'{{"value": {sent}}}')
    assert f'"value":{stored},' in http.get("/api/cache/typed").text
    assert node.redis().get("typed") == stored.encode()


def test_json_changed_over_resp_is_read_as_a_string(node, http):
    for command in ("APPEND", "edited", "x"), ("SETRANGE", "edited", 3, "x"):
        http.put("/api/cache/edited", json={"value": [1]})
        node.redis().execute_command(*command)
        assert http.get("/api/cache/edited").json()["value"] == "[1]x"


def test_binary_values_travel_as_base64(node, http):
    value = bytes(range(256))
    node.redis().set("binary", value)
    got = http.get("/api/cache/binary").json()
    assert (got["encoding"], got["ttl_remaining"]) == ("base64", None)
    assert base64.b64decode(got["value"]) == value
    http.put("/api/cache/copy", json=got["data"])
    assert node.redis().get("copy") == value


@pytest.mark.parametrize(
    "key", ["a/b", "/a//b/", "../..", "100%", "%41", "a b+c?d#e", "a\nb", "ключ" * 62, "batch/get"]
)
def test_a_key_may_hold_any_text(node, key):
    with connect(node) as sock:
        sock.sendall(head("PUT", "/api/cache/" + quote(key), "Content-Length: 13"))
        sock.sendall(b'{"value":"v"}')
        assert read_reply(sock)[1]["key"] == key
    assert node.redis().get(key) == b"v"


def test_a_key_that_is_not_text_is_reached_by_its_bytes(node, http):
    node.redis().set(b"\xff\xfe", "v")
    assert http.get("/api/cache/%FF%FE").json()["data"] == {"key": r"\xff\xfe", "value": "v"}


def test_key_limits(http):
    assert http.put("/api/cache/" + "é" * 250, json={"value": 1}).status_code == 200
    assert refusal(http.put("/api/cache/" + "k" * 251, json={"value": 1})) == (400, "KEY_TOO_LONG")
    assert refusal(http.get("/api/cache/")) == (400, "INVALID_KEY")


def test_the_ttl_is_an_hour_unless_given_and_runs_out(node, http):
    for body, seconds in ({}, 3600), ({"ttl_hours": None}, 3600), ({"ttl_hours": 8760}, 31536000):
        http.put("/api/cache/ttl", json={"value": "v", **body})
        assert seconds - 200 < node.redis().ttl("ttl") <= seconds
    assert http.put("/api/cache/ttl", json={"value": "v", "ttl_hours": 1 / 3600}).is_success
    wait_until(lambda: http.get("/api/cache/ttl").status_code == 404)


def test_the_largest_and_deepest_values_fit(http):
    deepest = json.loads("[" * 127 + json.dumps({"a": '[{"\\' * 200}) + "]" * 127)
    for value in "\x01" * MB, deepest:
        http.put("/api/cache/edge", json={"value": value})
        assert http.get("/api/cache/edge").json()["value"] == value


BAD_BODIES = {
    "empty": (b"", "INVALID_JSON", "empty"),
    "cut short": (b'{"value": "a', "INVALID_JSON", "truncated"),
    "NaN": (b'{"value": NaN}', "INVALID_JSON", "byte 10"),
    "lone surrogate": (rb'{"value": ["\ud800"]}', "INVALID_JSON", "surrogate"),
    "Latin-1": (b'{"value": ["caf\xe9"]}', "INVALID_JSON", "UTF-8"),
    "not an object": (b"[1]", "INVALID_REQUEST", "object"),
    "no value": (b"{}", "INVALID_REQUEST", "value"),
    "text TTL": (b'{"value": 1, "ttl_hours": "2"}', "INVALID_REQUEST", "ttl_hours"),
    "true TTL": (b'{"value": 1, "ttl_hours": true}', "INVALID_REQUEST", "ttl_hours"),
    "zero TTL": (b'{"value": 1, "ttl_hours": 0}', "INVALID_TTL", "1 second"),
    "short TTL": (b'{"value": 1, "ttl_hours": 0.0002}', "INVALID_TTL", "1 second"),
    "long TTL": (b'{"value": 1, "ttl_hours": 8760.1}', "INVALID_TTL", "365 days"),
    "vast TTL": (b'{"value": 1, "ttl_hours": -1e308}', "INVALID_TTL", "365 days"),
    "bad base64": (b'{"value": "a?GVs", "encoding": "base64"}', "INVALID_REQUEST", "base64"),
    "other encoding": (b'{"value": "00", "encoding": "hex"}', "INVALID_REQUEST", "encoding"),
    "large": (b'{"value": "%s"}' % (b"x" * (MB + 1)), "VALUE_TOO_LARGE", "1MB"),
    "deep": (b'{"value": %s}' % (b"[" * 129 + b"]" * 129), "VALUE_TOO_DEEP", "128"),
    "very deep": (b'{"value": %s}' % (b"[" * 100_000), "VALUE_TOO_DEEP", "128"),
}


@pytest.mark.parametrize(("body", "code", "cause"), BAD_BODIES.values(), ids=BAD_BODIES)
def test_a_bad_body_names_its_fault_and_changes_nothing(http, body, code, cause):
    http.put("/api/cache/kept", json={"value": "before"})
    response = http.put("/api/cache/kept", content=body)
    assert refusal(response) == (400, code)
    assert cause in response.json()["error"]
    assert http.get("/api/cache/kept").json()["value"] == "before"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_body_may_be_in_any_unicode_encoding(http, encoding):
    response = http.put("/api/cache/saved", content='{"value": ["é€"]}\r\n'.encode(encoding))
    assert response.json()["value"] == ["é€"]


def test_a_batch_reports_each_item_and_keeps_their_order(node, http):
    items = [
        {"key": "b1", "value": "first"},
        {"key": "b2", "value": {"n": 2}, "ttl_hours": 2},
        {"key": "b3", "value": "v", "ttl_hours": -1},
        {"key": "b4"},
        7,
        {"key": "b1", "value": "last"},
    ]
    written = http.post("/api/cache/batch/set", json={"items": items}).json()
    assert (written["total_processed"], written["total_successful"]) == (6, 3)
    assert written["results"][0] == {"key": "b1", "success": True, "replicated": False}
    assert [(result["key"], result.get("code")) for result in written["results"][2:5]] == [
        ("b3", "INVALID_TTL"),
        ("b4", "INVALID_REQUEST"),
        ("", "INVALID_REQUEST"),
    ]
    node.redis().set("huge", b"x" * (MB + 1))
    read = http.post("/api/cache/batch/get", json={"keys": ["b1", "b2", "b3", "", "huge"]}).json()
    assert (read["total_requested"], read["total_found"]) == (5, 2)
    assert [result.get("value") or result["code"] for result in read["results"]] == [
        "last",
        {"n": 2},
        "KEY_NOT_FOUND",
        "INVALID_KEY",
        "VALUE_TOO_LARGE",
    ]
    assert len(http.get("/api/cache/huge").json()["value"]) == MB + 1


def test_a_batch_of_large_values(http):
    values = {f"large{n}": str(n) * MB for n in range(10)}
    items = [{"key": key, "value": value} for key, value in values.items()]
    assert http.post("/api/cache/batch/set", json={"items": items}).json()["total_successful"] == 10
    results = http.post("/api/cache/batch/get", json={"keys": list(values)}).json()["results"]
    assert {result["key"]: result["value"] for result in results} == values


def test_batch_limits(http):
    def post(route, body):
        return http.post(f"/api/cache/batch/{route}", json=body)

    items = [{"key": f"many{n}", "value": n} for n in range(101)]
    assert refusal(post("set", {"items": items})) == (400, "BATCH_TOO_LARGE")
    assert http.get("/api/cache/many0").status_code == 404
    assert post("set", {"items": items[:100]}).json()["total_successful"] == 100
    assert refusal(post("get", {"keys": [""] * 1_000_000})) == (400, "BATCH_TOO_LARGE")
    assert post("get", {"keys": []}).json()["results"] == []
    for body in {}, {"keys": "a"}, {"keys": None}, {"keys": ["a", 1]}:
        assert refusal(post("get", body)) == (400, "INVALID_REQUEST")
