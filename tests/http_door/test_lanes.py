"""However requests are packed, split or framed, both lanes give the same answers."""

import socket
import sys

import pytest

from tests.http_door.client import (
    MB,
    client_for,
    connect,
    head,
    put,
    read_reply,
    read_to_end,
    refusal,
    replies,
    sample,
)
from tests.support.processes import wait_until


def is_from_fast_lane(reply):
    return reply.reason != ""  # Hypercorn sends no reason phrase.


def test_the_fast_lane_answers_until_a_request_needs_hypercorn(node, lane):
    requests = [put("/v1/cache/order", b"1"), head("GET", "/v1/cache/order")]
    requests += [head("GET", "/api/stores"), put("/v1/cache/order", b"2"), requests[1]]
    with connect(node) as sock:
        sock.sendall(b"".join(requests))
        answers = replies(sock, 5)
    assert [answer.status for answer in answers] == [200] * 5
    assert (answers[1].body, answers[4].body) == (b"1", b"2")
    is_on = "true" in lane.values()
    assert list(map(is_from_fast_lane, answers)) == [is_on, is_on, False, False, False]


def test_requests_may_be_split_at_any_byte(node):
    body = b"\r\n\r\nGET / HTTP/1.1\r\n\r\n"
    data = (
        put("/v1/cache/split", body) + head("GET", "/v1/cache/split") + head("GET", "/api/stores")
    )
    with connect(node) as other:
        for cut in range(1, len(data)):
            with connect(node) as sock:
                sock.sendall(data[:cut])
                other.sendall(
                    head("GET", "/v1/cache/absent")
                )  # By its reply, the first part is read.
                read_reply(other)
                sock.sendall(data[cut:])
                stored, found, alive = replies(sock, 3)
            assert (stored.status, found.body, alive.status) == (200, body, 200), cut


def test_a_long_pipeline_keeps_its_order_when_keys_live_on_other_nodes(three_nodes):
    steps = [(f"/v1/cache/step{n % 7}", b"%d" % n) for n in range(150)]
    with connect(three_nodes[0]) as sock:
        sock.sendall(b"".join(put(path, value) + head("GET", path) for path, value in steps))
        answers = replies(sock, 2 * len(steps))
    assert [answer.body for answer in answers[1::2]] == [value for _, value in steps]


def test_a_long_pipeline_of_large_and_small_replies_is_answered_in_full(node):
    large = bytes(range(256)) * 4096
    with connect(node) as sock:
        sock.sendall(put("/v1/cache/large", large) + put("/v1/cache/small", b"s"))
        replies(sock, 2)
        sock.sendall(head("GET", "/v1/cache/large") * 8 + head("GET", "/v1/cache/small") * 300)
        assert [answer.body for answer in replies(sock, 308)] == [large] * 8 + [b"s"] * 300


def test_a_pipeline_that_is_never_read_is_not_run_to_its_end(node):
    def reads():
        return sample(node, "murmur_store_hits_total", store="default")

    node.redis().set("unread", b"x" * MB)
    before = reads()
    with connect(node, receive_buffer=4096) as sock:
        sock.sendall(head("GET", "/v1/cache/unread") * 200)
        sock.recv(1)
        assert max(reads() for _ in range(10)) - before < 20


def test_head_and_not_modified_have_no_body(node):
    with connect(node) as sock:
        sock.sendall(put("/v1/cache/quiet", b"hush"))
        tag = replies(sock, 1)[0].headers["ETag"]
        sock.sendall(
            head("HEAD", "/v1/cache/quiet")
            + head("HEAD", "/api/cache/quiet")
            + head("GET", "/v1/cache/quiet", f"If-None-Match: {tag}", "Connection: close")
        )
        first, second, third, rest = read_to_end(sock).lower().split(b"\r\n\r\n")
    assert b"content-length: 4\r" in first and second.startswith(b"http/1.1 200")
    assert third.startswith(b"http/1.1 304") and b"content-length" not in third and rest == b""


@pytest.mark.parametrize("path", ["/api/cache/same", "/v1/cache/same", "/v1/cache/absent"])
def test_a_reply_has_the_same_headers_after_a_move_to_hypercorn(node, path):
    with connect(node) as sock:
        ask = head("GET", path, "X-Correlation-ID:  same \t")
        sock.sendall(put("/v1/cache/same", b"1") + ask + head("GET", "/api/stores") + ask)
        _, before, _, after = replies(sock, 4)
    assert (before.status, before.body) == (after.status, after.body)
    assert sorted(map(str.lower, before.headers)) == sorted(map(str.lower, after.headers))
    for name in {*map(str.lower, before.headers)} - {"date", "x-response-time"}:
        assert before.headers[name] == after.headers[name]


SMUGGLED = put("/v1/cache/smuggled", b"1")
LENGTH = f"Content-Length: {len(SMUGGLED)}"
AMBIGUOUS = {
    "two lengths": ("Content-Length: 0", LENGTH),
    "a list of lengths": (f"Content-Length: 0, {len(SMUGGLED)}",),
    "a signed length": ("Content-Length: +0",),
    "a space before the colon": (LENGTH.replace(":", " :"),),
    "a length and chunks": ("Content-Length: 5", "Transfer-Encoding: chunked"),
    "an unknown coding": ("Transfer-Encoding: gzip",),
    "a bare return": (f"X-Note: a\r{LENGTH}",),
    "two hosts": ("Host: other",),
}


@pytest.mark.parametrize("headers", AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_ambiguous_framing_is_refused_and_nothing_after_it_runs(node, http, headers):
    with connect(node) as sock:
        sock.sendall(head("PUT", "/v1/cache/framed", *headers) + b"0\r\n\r\n" + SMUGGLED)
        answer = read_to_end(sock)
    assert answer.count(b"HTTP/1.1 ") == 1 and answer.split()[1] in (b"400", b"501")
    assert [http.get(f"/v1/cache/{key}").status_code for key in ("framed", "smuggled")] == [404] * 2


UNUSUAL = {
    "HTTP/1.0": b"GET /v1/cache/odd HTTP/1.0\r\nHost: test\r\n\r\n",
    "bare line feeds": b"GET /v1/cache/odd HTTP/1.1\nHost: test\n\n",
    "a whole URL": head("GET", "http://test/v1/cache/odd"),
    "a folded header": head("GET", "/v1/cache/odd", "X-Note: a", " b"),
    "a repeated header": head("GET", "/v1/cache/odd", "Accept: a/b", "Accept: */*"),
    "chunks": head("GET", "/v1/cache/odd", "Transfer-Encoding: chunked") + b"0\r\n\r\n",
    "an expectation": head("GET", "/v1/cache/odd", "Expect: 100-continue"),
}


@pytest.mark.parametrize("data", UNUSUAL.values(), ids=UNUSUAL)
def test_unusual_requests_are_left_to_hypercorn(node, data):
    with connect(node) as sock:
        sock.sendall(put("/v1/cache/odd", b"odd") + data)
        answer = replies(sock, 2)[1]
    assert (answer.status, answer.body, is_from_fast_lane(answer)) == (200, b"odd", False)


def test_unmatched_requests_fail_in_the_shape_of_their_api(http):
    assert refusal(http.get("/api/nowhere")) == (404, "ROUTE_NOT_FOUND")
    assert http.get("/v1/nowhere").json()["code"] == "NOT_FOUND"
    wrong = http.patch("/v1/cache/k")
    assert (wrong.status_code, wrong.headers["Allow"]) == (405, "DELETE, GET, HEAD, PUT")


def test_new_correlation_ids_do_not_repeat(cluster):
    with connect(cluster.start(1)[0]) as sock:
        seen = set()
        for _ in range(10):
            sock.sendall(head("GET", "/v1/cache/k") * 500)
            seen |= {answer.headers["X-Correlation-ID"] for answer in replies(sock, 500)}
    assert len(seen) == 5000


# Runs the command that follows it with a cap on the size of its files.
CRAMPED = f"""
import os, resource, signal, sys
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, ({MB}, {MB}))
os.execv(sys.argv[1], sys.argv[1:])
"""


def test_a_write_that_the_log_refuses_is_not_acknowledged(cluster, lane):
    [node] = cluster.start(1, env=lane, prefix=[sys.executable, "-c", CRAMPED])
    with client_for(node) as http:
        assert http.put("/v1/cache/kept", content=b"1").status_code == 200
        lost = http.put("/v1/cache/lost", content=b"x" * (MB + 1))
        assert (lost.status_code, lost.json()["reason"]) == (503, "LOG_UNWRITABLE")
        assert http.get("/v1/cache/kept").content == b"1"


def test_a_stop_ends_streams_and_idle_connections_cleanly(cluster, lane):
    [node] = cluster.start(1, env=lane)
    with connect(node) as idle, connect(node) as leaver, connect(node) as stayer:
        for sock in leaver, stayer:
            sock.sendall(head("GET", "/cluster/events"))
            assert sock.recv(12) == b"HTTP/1.1 200"
        leaver.shutdown(socket.SHUT_RDWR)
        wait_until(lambda: sample(node, "murmur_connections", door="http") == 3)
        assert node.stop() == 0
        assert read_to_end(stayer).endswith(b"\r\n0\r\n\r\n")
        assert read_to_end(idle) == b""
