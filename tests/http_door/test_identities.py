"""Credentials, scopes and TLS on the HTTP port."""

import base64
import json
import re
import signal
import ssl
import subprocess
import sys

import bcrypt
import h2.connection
import h2.events
import httpx
import pytest

from http_api.routes import ROUTES
from node.identity.model import BACKUP, PUBLIC, SCOPES
from tests.http_door.client import MB, connect, head, put, read_to_end, refusal, replies
from tests.support.certificates import Authority
from tests.support.processes import Cluster, tool, wait_until

PASSWORD = "pass: wörd"
USER = {
    "username": "ada",
    "password_bcrypt": bcrypt.hashpw(PASSWORD.encode(), bcrypt.gensalt(4)).decode(),
    "scopes": ["read", "write"],
}
# For each scope, a token that has only it and a token that has all but it.
TOKENS = [
    {"id": name, "token": f"secret-{name}", "scopes": scopes}
    for scope in (*SCOPES, BACKUP)
    for name, scopes in ((scope, [scope]), (f"not-{scope}", [s for s in SCOPES if s != scope]))
]
# Runs the command that follows it with one more route, which declares no scope.
FORGETFUL = """
import runpy, sys
from http_api import routes, routing
from http_api.api.reports import alive
routes.ROUTES += (routing.Route("bare", "GET", "/bare", alive, routing.Access.READS, fast=True),)
sys.argv = sys.argv[3:]
runpy.run_module(sys.argv[0], run_name="__main__")
"""


def bearer(name):
    return {"Authorization": f"Bearer secret-{name}"}


def basic(password=PASSWORD):
    return "Authorization: Basic " + base64.b64encode(f"ada:{password}".encode()).decode()


def configure(cluster, **settings):
    path = cluster.folder / "settings.yaml"
    path.write_text(json.dumps(settings, default=str))
    return path


def ask(node, method, path, headers=None, **options):
    """On a new connection, so that the fast lane sees it first."""
    with httpx.Client(trust_env=False, timeout=30, verify=node.ssl or False) as client:
        return client.request(method, node.url + path, headers=headers, **options)


def status_of(node, request):
    with connect(node) as sock:
        sock.sendall(request)
        return int(sock.recv(12)[-3:])


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, lane):
    with Cluster(tmp_path_factory.mktemp("guarded")) as cluster:
        auth = {"tokens": TOKENS, "users": [USER], "allow_basic_without_tls": True}
        prefix = [sys.executable, "-c", FORGETFUL]
        [node] = cluster.start(
            1, "--config", configure(cluster, auth=auth), env=lane, prefix=prefix
        )
        yield node
        assert "Traceback" not in node.output and "secret-" not in node.output, node.output


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))


def test_only_health_probes_and_the_openapi_document_are_public(guarded):
    opened = set()
    for route in ROUTES:
        path = re.sub(r"\{.*?\}", "x", route.path)
        for method in {route.method, "HEAD"} if route.method == "GET" else {route.method}:
            if status_of(guarded, head(method, path)) != 401:
                opened.add(route.path)
            if route.scope != PUBLIC:
                lacking = f"Authorization: Bearer secret-not-{route.scope}"
                assert status_of(guarded, head(method, path, lacking)) == 403, route.name
    assert opened == {"/health", "/healthz", "/v1/openapi.yaml"}


def test_no_route_that_changes_anything_is_open_to_a_reader():
    changing = [r for r in ROUTES if r.method not in ("GET", "HEAD") and r.scope == "read"]
    assert {route.path for route in changing} == {"/api/cache/batch/get", "/v1/cache/batch/get"}


def test_a_route_that_declares_no_scope_is_closed(guarded):
    assert refusal(ask(guarded, "GET", "/bare")) == (401, "UNAUTHORIZED")
    for scope in SCOPES:
        assert refusal(ask(guarded, "GET", "/bare", bearer(scope))) == (403, "FORBIDDEN")


def test_each_scope_opens_its_own_routes(guarded):
    assert ask(guarded, "PUT", "/v1/cache/k", bearer("write"), content=b"v").status_code == 200
    assert ask(guarded, "GET", "/api/cache/k", bearer("read")).json()["value"] == "v"
    assert ask(guarded, "GET", "/metrics", bearer("read")).status_code == 200
    assert ask(guarded, "GET", "/v1/me", bearer("read")).json()["id"] == "read"
    config = ask(guarded, "GET", "/api/config", bearer("admin"))
    assert config.status_code == 200
    assert "secret-" not in config.text and USER["password_bcrypt"] not in config.text
    assert ask(guarded, "GET", "/health", bearer("wrong")).status_code == 200


def test_a_refusal_has_the_shape_of_its_api(guarded):
    stranger = ask(guarded, "GET", "/v1/cache/k")
    assert (stranger.json()["error"], stranger.json()["code"]) == ("unauthorized", "UNAUTHORIZED")
    assert stranger.headers["WWW-Authenticate"].startswith("Bearer")
    assert refusal(ask(guarded, "GET", "/api/cache/k", bearer("write"))) == (403, "FORBIDDEN")


def test_every_request_of_a_pipeline_is_judged_by_itself(guarded):
    with connect(guarded) as sock:
        sock.sendall(
            put("/v1/cache/piped", b"1", basic())
            + head("GET", "/v1/cache/piped")
            + head("GET", "/v1/cache/piped", basic("wrong"))
            + head("GET", "/v1/cache/piped", basic())
        )
        assert [answer.status for answer in replies(sock, 4)] == [200, 401, 401, 200]


@pytest.mark.parametrize("credentials", [(), (basic("wrong"),)], ids=["none", "wrong"])
def test_a_stranger_is_refused_before_its_body_which_never_runs(guarded, credentials):
    inner = put("/v1/cache/inner", b"1", "Authorization: Bearer secret-write")
    outer = head("PUT", "/v1/cache/k", f"Content-Length: {len(inner)}", *credentials)
    assert status_of(guarded, outer) == 401
    with connect(guarded) as sock:
        sock.sendall(outer + inner)
        assert read_to_end(sock).count(b"HTTP/1.1 ") == 1
    assert ask(guarded, "GET", "/v1/cache/inner", bearer("read")).status_code == 404


def test_wrong_credentials_are_never_anonymous_and_are_throttled(cluster, lane):
    auth = {"tokens": TOKENS, "users": [USER], "allow_anonymous": True}
    [node] = cluster.start(1, "--config", configure(cluster, auth=auth), env=lane)
    assert status_of(node, head("GET", "/v1/cache/k")) == 404
    nonsense = ["", "Bearer", "Bearer no", "secret-read", "Digest secret-read", "Basic !"]
    nonsense += ["Basic YWRh", "Bearer secret-read\r\nAuthorization: Bearer secret-read"]
    for value in nonsense:
        assert status_of(node, head("GET", "/v1/cache/k", f"Authorization: {value}")) == 401, value
    assert status_of(node, head("GET", "/v1/cache/k", basic())) == 401  # It needs TLS.
    wait_until(lambda: ask(node, "GET", "/api/cache/k", bearer("no")).status_code == 429)
    assert node.is_ready()


def test_a_reload_reaches_open_connections_and_streams(cluster, lane):
    path = configure(cluster, auth={"tokens": TOKENS})
    [node] = cluster.start(1, "--config", path, env=lane)
    token = "Authorization: Bearer secret-read"
    with connect(node) as sock, connect(node) as events:
        events.sendall(head("GET", "/cluster/events", token, "Connection: close"))
        assert events.recv(12) == b"HTTP/1.1 200"
        sock.sendall(head("GET", "/v1/cache/k", token))
        assert replies(sock, 1)[0].status == 404
        configure(cluster, auth={"tokens": TOKENS[1:]})
        node.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "are reloaded" in node.output)
        sock.sendall(head("GET", "/v1/cache/k", token))
        assert replies(sock, 1)[0].status == 401
        wait_until(lambda: not events.recv(65536), within_s=20)


def start_with_tls(cluster, lane, authority, client_name=None, **settings):
    cert, key = authority.issue("node")
    tls = {"cert": cert, "key": key, "client_ca": authority.path if client_name else None}
    node = cluster.add("--config", configure(cluster, tls=tls, **settings), env=lane)
    node.ssl = authority.client_context(client_name)
    return node.start()


def test_tls_carries_every_kind_of_request_and_nothing_else_is_spoken(cluster, lane, authority):
    node = start_with_tls(cluster, lane, authority, auth={"users": [USER]})
    value = bytes(range(256)) * (MB // 256)
    with node.ssl.wrap_socket(connect(node), server_hostname=node.host) as sock:
        for _ in range(2):
            sock.sendall(put("/v1/cache/k", value, basic()))
            assert replies(sock, 1)[0].status == 200
            sock.sendall(head("GET", "/v1/cache/k", basic()) + head("GET", "/healthz"))
            assert replies(sock, 2)[0].body == value
    curl = [tool("curl"), "-sS", "--noproxy", "*", "--cacert", authority.path]
    curl += ["-u", f"ada:{PASSWORD}", "-H", "Connection: close"]
    for path, expected in ("/v1/cache/k", value), ("/v1/me", b'"id":"ada"'):
        done = subprocess.run([*curl, node.url + path], capture_output=True, timeout=30, check=True)
        assert expected in done.stdout
    with connect(node) as sock:
        sock.sendall(head("GET", "/healthz"))
        assert b"HTTP" not in read_to_end(sock)

    renewed = Authority(cluster.folder / "renewed")
    cert, key = renewed.issue("node")
    configure(cluster, tls={"cert": cert, "key": key}, auth={"users": [USER]})
    node.process.send_signal(signal.SIGHUP)
    node.ssl = renewed.client_context()
    node.wait_ready()


def test_a_client_certificate_is_an_identity(cluster, lane, authority):
    auth = {"cert_identities": [{"subject_cn": "reader", "scopes": ["read"]}]}
    node = start_with_tls(cluster, lane, authority, "reader", auth=auth)
    assert ask(node, "GET", "/v1/me").json()["id"] == "reader"
    assert [ask(node, method, "/v1/cache/k").status_code for method in ("GET", "PUT")] == [404, 403]
    assert ask(node, "GET", "/v1/cache/k", bearer("wrong")).status_code == 401
    node.ssl = authority.client_context("unlisted")
    assert ask(node, "GET", "/v1/cache/k").status_code == 401
    forger = authority.client_context()
    forger.load_cert_chain(*Authority(cluster.folder / "forger").issue("reader"))
    for node.ssl in authority.client_context(), forger:
        with pytest.raises((httpx.TransportError, ssl.SSLError)):
            ask(node, "GET", "/v1/cache/k")


def test_an_early_refusal_over_http2_leaves_the_connection_sound(guarded):
    client = h2.connection.H2Connection()
    client.initiate_connection()

    def start(stream, method, path):
        fields = {":method": method, ":path": path, ":scheme": "http", ":authority": "test"}
        client.send_headers(stream, fields.items(), end_stream=method == "GET")

    def status_on(stream):
        sock.sendall(client.data_to_send())
        while data := sock.recv(65536):
            for event in client.receive_data(data):
                if isinstance(event, h2.events.ResponseReceived) and event.stream_id == stream:
                    return int(dict(event.headers)[b":status"])
        return None

    with connect(guarded) as sock:
        start(1, "PUT", "/v1/cache/k")
        assert status_on(1) == 401
        start(3, "GET", "/healthz")
        assert status_on(3) == 200
        client.send_data(1, b"late", end_stream=True)
        start(5, "GET", "/healthz")
        assert status_on(5) == 200
