"""HTTP clients for tests: an ordinary one, and a bare socket for what it will not send."""

import json
import socket
from http.client import HTTPResponse, parse_headers
from types import SimpleNamespace

import httpx
from prometheus_client.parser import text_string_to_metric_families

MB = 2**20


def client_for(node):
    return httpx.Client(base_url=node.url, trust_env=False, timeout=30)


def connect(node, receive_buffer=None):
    sock = socket.socket()
    if receive_buffer:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sock.settimeout(30)
    sock.connect((node.host, node.http_port))
    return sock


def head(method, path, *headers):
    return "\r\n".join([f"{method} {path} HTTP/1.1", "Host: test", *headers, "", ""]).encode()


def put(path, body, *headers):
    return head("PUT", path, f"Content-Length: {len(body)}", *headers) + body


def replies(sock, count):
    """All the replies that are owed, each with `status`, `reason`, `headers` and `body`."""
    found = []
    with sock.makefile("rb") as stream:
        while len(found) < count:
            _, status, reason = stream.readline().decode().split(" ", 2)
            headers = parse_headers(stream)
            if status != "100":
                body = stream.read(int(headers["Content-Length"]))
                fields = {"status": int(status), "reason": reason.strip(), "headers": headers}
                found.append(SimpleNamespace(**fields, body=body))
    return found


def read_reply(sock):
    """The status and the JSON body of the next reply."""
    with HTTPResponse(sock) as response:
        response.begin()
        return response.status, json.loads(response.read() or "null")


def read_to_end(sock):
    return b"".join(iter(lambda: sock.recv(65536), b""))


def refusal(response):
    """The status and code of an error, which must have every field that errors promise."""
    body = response.json()
    assert body["error"] and body["success"] is False
    assert body["correlation_id"] == response.headers["X-Correlation-ID"]
    assert body["timestamp"].endswith("Z")
    return response.status_code, body["code"]


def sample(node, name, /, **labels):
    """The sum of a metric's samples that have these labels."""
    values = [
        each.value
        for family in text_string_to_metric_families(node.get_text("/metrics"))
        for each in family.samples
        if each.name == name and labels.items() <= each.labels.items()
    ]
    assert values, f"no sample of {name} with {labels}"
    return sum(values)
