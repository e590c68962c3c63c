"""Clients that send too much, too little or nonsense, or that never read."""

import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.http_door.client import (
    MB,
    client_for,
    connect,
    head,
    read_reply,
    read_to_end,
    refusal,
    sample,
)
from tests.support.processes import tool, wait_until


def ask_and_idle(sock):
    sock.sendall(head("GET", "/api/cache/absent"))
    assert read_reply(sock)[0] == 404


def test_a_declared_length_over_the_limit_is_refused_before_the_body(node):
    with connect(node) as sock:
        sock.sendall(head("PUT", "/api/cache/k", f"Content-Length: {8 * MB + 1}"))
        assert read_reply(sock)[0] == 413


def test_a_client_that_sends_too_much_still_hears_why(node):
    with connect(node) as sock:
        sock.sendall(head("PUT", "/api/cache/k", f"Content-Length: {20 * MB}") + b" " * 20 * MB)
        assert read_reply(sock)[1]["code"] == "BODY_TOO_LARGE"


def test_a_chunked_body_has_the_same_limit(http):
    assert http.put("/api/cache/k", content=iter([b'{"val', b'ue": 1}'])).json()["value"] == 1
    padded = iter([b'{"value": 2}', *[b" " * MB] * 8])
    assert refusal(http.put("/api/cache/k", content=padded)) == (413, "BODY_TOO_LARGE")


def test_a_body_cut_short_stores_nothing(node, http):
    with connect(node) as sock:
        sock.sendall(head("PUT", "/api/cache/cut", "Content-Length: 99") + b'{"value": 1}')
        sock.shutdown(1)
        read_to_end(sock)
    assert http.get("/api/cache/cut").status_code == 404


def test_pipelined_requests_are_answered_in_order_and_close_is_honoured(node):
    requests = head("GET", "/api/cache/one") + head("GET", "/api/cache/two", "Connection: close")
    with connect(node) as sock:
        sock.sendall(requests)
        replies = read_to_end(sock)
    assert replies.index(b'"key":"one"') < replies.index(b'"key":"two"')


NONSENSE = {
    "Redis": b"*1\r\n$4\r\nPING\r\n\r\n",
    "endless head": b"GET / HTTP/1.1\r\nX: " + b"x" * 100_000,
    "bad chunk": head("PUT", "/api/cache/k", "Transfer-Encoding: chunked") + b"zz\r\n",
    "bad host": b"GET /nowhere HTTP/1.1\r\nHost: [\xff\r\n\r\n",
    "bad target": head("GET", "http://[/", "Connection: close"),
    "bad HTTP/2": b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + b"\xff" * 64,
    "WebSocket": head(
        "GET",
        "/health",
        "Connection: Upgrade",
        "Upgrade: websocket",
        "Sec-WebSocket-Version: 13",
        "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==",
    )
    + b"x",
}


@pytest.mark.parametrize("data", NONSENSE.values(), ids=NONSENSE)
def test_nonsense_costs_only_its_own_connection(node, http, data):
    with connect(node) as sock:
        sock.sendall(data)
        assert not sock.recv(65536).startswith(b"HTTP/1.1 5")
    assert http.get("/health").status_code == 200
    assert "Traceback" not in node.output


def test_curl_may_speak_http2(node):
    command = [tool("curl"), "-s", "--noproxy", "*", "--http2-prior-knowledge", "-XPUT", "-d"]
    command += ['{"value": "two"}', node.url + "/api/cache/h2"]
    assert b'"value":"two"' in subprocess.run(command, capture_output=True, timeout=30).stdout


def test_a_closed_connection_is_let_go_at_once(node, http):
    with ExitStack() as clients:
        for _ in range(10):
            ask_and_idle(clients.enter_context(connect(node)))
        assert sample(node, "murmur_connections", door="http") > 10
    wait_until(lambda: sample(node, "murmur_connections", door="http") <= 2)


def test_an_error_inside_hypercorn_is_logged_and_ends_one_connection(node, http):
    with connect(node) as sock:
        sock.sendall(head("GET", "/health", "Upgrade: h2c", "HTTP2-Settings: A"))
        read_to_end(sock)
    wait_until(lambda: "binascii.Error" in node.output)
    assert http.get("/health").status_code == 200


# Runs the command that follows it with the door's timeouts cut to a second.
IMPATIENT = """
import runpy, sys
from http_api import limits
limits.IDLE_TIMEOUT_S = limits.BODY_TIMEOUT_S = limits.SEND_STALL_S = limits.LINGER_S = 1.0
sys.argv = sys.argv[3:]
runpy.run_module(sys.argv[0], run_name="__main__")
"""


def test_silent_idle_slow_and_stalled_clients_time_out(cluster, lane):
    [node] = cluster.start(1, prefix=[sys.executable, "-c", IMPATIENT], env=lane)
    node.redis().set("big", b"x" * 20 * MB)
    with connect(node), connect(node) as idle, connect(node) as slow, connect(node, 4096) as stuck:
        ask_and_idle(idle)
        slow.sendall(head("PUT", "/api/cache/k", "Content-Length: 9") + b"{")
        stuck.sendall(head("GET", "/api/cache/big"))
        assert read_reply(slow)[0] == 408
        wait_until(lambda: sample(node, "murmur_connections", door="http") == 1)


def test_connections_past_the_limit_are_refused(cluster, lane, tmp_path):
    settings = tmp_path / "settings.yaml"
    settings.write_text("limits: {max_clients: 3}")
    [node] = cluster.start(1, "--config", settings, env=lane)
    wait_until(lambda: sample(node, "murmur_connections", door="http") == 1)
    with connect(node), connect(node), connect(node), connect(node) as extra:
        status, body = read_reply(extra)
        assert (status, body["code"]) == (503, "TOO_MANY_CONNECTIONS")
    wait_until(node.is_ready)
    assert sample(node, "murmur_connections_refused_total", door="http") >= 1


def test_clients_that_never_read_hold_bounded_memory_and_do_not_delay_a_stop(cluster, lane):
    [node] = cluster.start(1, env=lane)
    node.redis().set("big", b"x" * 25 * MB)

    def ask_and_stall():
        sock = stalled.enter_context(connect(node, receive_buffer=4096))
        sock.sendall(head("GET", "/api/cache/big"))
        return int(sock.recv(12)[-3:])

    with ExitStack() as stalled, client_for(node) as http:
        assert [ask_and_stall() for _ in range(6)] == [200] * 5 + [503]
        assert http.put("/api/cache/small", json={"value": 1}).status_code == 200
        large = http.put("/api/cache/large", content=b'{"value": 1}' + b" " * 7 * MB)
        assert refusal(large) == (503, "BUSY")
        stalled.close()
        wait_until(lambda: ask_and_stall() == 200)
        node.process.terminate()
        assert node.process.wait(20) == 0  # Sooner than a stalled send gives up by itself.
