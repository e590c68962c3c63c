"""A verdant client for tests."""

import ssl
from base64 import b64decode, b64encode
from hashlib import sha256

import httpx

from tests.support.processes import free_port

ROOTS = [{"path": "src/lib.rs", "expected_hash": "f" * 64}]
SHARE = {"file_roots": ROOTS, "promote_to_shared": True}
_HTTP = httpx.Client(trust_env=False, timeout=60, verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))


def key(name):
    return sha256(name.encode()).hexdigest()


def add_node(cluster, *flags, **options):
    port = free_port()
    node = cluster.add("--verdant-port", port, *flags, **options)
    node.verdant_url = f"http://{node.host}:{port}"
    return node


class Client:
    """Takes keys by name, and insists on status 200 in all but `send`."""

    def __init__(self, node, token=None):
        self._url = node.verdant_url
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def send(self, method, path, **options):
        return _HTTP.request(method, self._url + path, headers=self._headers, **options)

    def call(self, route, document=None):
        response = self.send("POST" if document else "GET", f"/v1/cache/{route}", json=document)
        assert response.status_code == 200, response.text
        return response.json()

    def persist(self, name, content=b"x", after=(), **fields):
        document = {"key": key(name), "tool_kind": "read", "payload": b64encode(content).decode()}
        if after:
            document["upstream_keys"] = [key(upstream) for upstream in after]
        return self.call("persist", document | fields)

    def lookup(self, name, **fields):
        return self.call("lookup", {"key": key(name), **fields})

    def read(self, name, **fields):
        """The payload of a hit, or else the kind of the reply."""
        reply = self.lookup(name, **fields)
        return b64decode(reply["payload"]) if reply["kind"] == "hit" else reply["kind"]

    def invalidate(self, name):
        reply = self.call("invalidate-upstream", {"key": key(name)})
        assert list(reply) == ["dropped_count"]
        return reply["dropped_count"]

    def stats(self):
        return self.call("stats")


def failure(response):
    error = response.json()["error"]
    assert error["message"]
    return response.status_code, error["type"]
