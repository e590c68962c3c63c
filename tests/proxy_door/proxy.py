"""Nodes with a proxy port, and requests to it."""

import base64
import http.client
import json
from contextlib import closing

import yaml

from tests.support.processes import free_port, wait_until

TOKENS = {"stats:read": "the-stats-token", "invalidation:write": "the-invalidation-token"}
LOGIN = {"WAIT0_DASHBOARD_USERNAME": "ops", "WAIT0_DASHBOARD_PASSWORD": "a:pässword"}
BASIC = {"Authorization": "Basic " + base64.b64encode(":".join(LOGIN.values()).encode()).decode()}
JSON = {"Content-Type": "application/json"}
READER = "the-metrics-token"


def bearer(scope):
    return {"Authorization": f"Bearer {TOKENS[scope]}"}


def wait0_file(origin, scopes=TOKENS, invalidation=None, server=None, **sections):
    tokens = [{"id": scope, "token": TOKENS[scope], "scopes": [scope]} for scope in scopes]
    tokens.append({"id": "metrics", "token": READER, "scopes": ["read"]})
    invalidation = {"enabled": "invalidation:write" in scopes, **(invalidation or {})}
    return {
        "server": {"origin": origin.url, "invalidation": invalidation, **(server or {})},
        "storage": {"ram": {"max": "64m"}, "disk": {"max": "8m"}},
        "auth": {"tokens": tokens},
        **sections,
    }


class Proxy:
    """A node that is not started yet. `document` is its wait0 file."""

    def __init__(self, cluster, document, *flags, env=None):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.node = cluster.add("--config", "wait0.yaml", *flags, env=env)
        self.node.token = READER
        document = document | {"server": document["server"] | {"port": self.port}}
        (self.node.folder / "wait0.yaml").write_text(yaml.safe_dump(document))

    def start(self):
        self.node.start()
        return self

    def connect(self):
        return closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=40))

    def ask(self, method, target, headers=None, body=None):
        with self.connect() as connection:
            connection.request(method, target, body, headers or {})
            reply = connection.getresponse()
            reply.body = reply.read()
        reply.text, reply.marker = reply.body.decode("latin-1"), reply.headers["X-Wait0"]
        return reply

    def get(self, target, headers=None):
        return self.ask("GET", target, headers)

    def seen(self, target, headers=None):
        reply = self.get(target, headers)
        return reply.marker, reply.text

    def post_job(self, **job):
        headers = JSON | bearer("invalidation:write")
        return self.ask("POST", "/wait0/invalidate", headers, json.dumps(job))

    def invalidate(self, **job):
        """Returns once the pages are dropped and fetched again."""
        before = self.figure("invalidations_total")
        reply = self.post_job(**job)
        assert reply.status == 202, reply.text
        wait_until(lambda: self.figure("invalidations_total") > before)
        return json.loads(reply.body)

    def stats(self):
        return json.loads(self.get("/wait0", bearer("stats:read")).body)

    def figure(self, name):
        return self.node.metric(f"murmur_proxy_{name}")


def error_of(reply):
    return reply.status, json.loads(reply.body)["error"]
