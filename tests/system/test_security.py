"""One identity model behind both doors, with real clients, certificates and signatures."""

import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import bcrypt
import httpx
import jwt
import pytest
import redis
import yaml
from cryptography.hazmat.primitives.asymmetric import rsa

import resp.commands  # noqa: F401 (fills the command table)
from node.identity.model import PUBLIC
from resp.table import COMMANDS
from tests.support.certificates import Authority
from tests.support.processes import MURMUR, ROOT, Cluster, murmur, tool, wait_until

PASSWORD = "a pässword"
TOKENS = {name: f"{name}-secret-token" for name in ("read", "write", "admin")}


def write_auth_file(path, tokens=TOKENS, cost=4, **more):
    password_hash = bcrypt.hashpw(PASSWORD.encode(), bcrypt.gensalt(cost)).decode()
    user = {"id": "ada", "username": "ada", "password_bcrypt": password_hash}
    content = {
        "tokens": [
            {"id": name, "token": token, "scopes": [name]} for name, token in tokens.items()
        ],
        "users": [user | {"scopes": ["read", "write"]}],
    }
    path.write_text(yaml.safe_dump(content | more))
    return path


def connect(node, source="127.0.0.1"):
    return socket.create_connection((node.host, node.resp_port), 30, (source, 0))


def ask(connection, line):
    connection.sendall(line.encode() + b"\r\n")
    return connection.recv(65536).decode()


def reload(node):
    before = node.output.count("reloaded")
    node.process.send_signal(signal.SIGHUP)
    wait_until(lambda: node.output.count("reloaded") > before)


def status_with(node, token):
    headers = {"Authorization": f"Bearer {token}"}
    return httpx.get(f"{node.url}/api/stores", headers=headers, trust_env=False).status_code


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    with Cluster(folder) as cluster:
        yield cluster.start(1, "--auth-file", write_auth_file(folder / "auth.yaml"))[0]


def every_command():
    return [
        each for command in COMMANDS.values() for each in command.subcommands.values() or [command]
    ]


def test_only_the_handshake_is_public_and_every_other_command_declares_a_scope(guarded):
    public = {command.name for command in every_command() if command.scope == PUBLIC}
    assert public == {"auth", "hello", "reset", "quit"}
    with connect(guarded) as stranger, connect(guarded) as writer:
        assert ask(writer, f"AUTH {TOKENS['write']}") == "+OK\r\n"
        assert ask(stranger, "HELLO 3").startswith("-NOAUTH")
        for command in every_command():
            words = command.name.split("|")
            line = " ".join(words + ["1"] * (abs(command.arity) - len(words)))
            assert command.scope is not None, command.name
            if command.name not in public:
                assert ask(stranger, line).startswith("-NOAUTH"), line
            if command.scope in ("read", "admin"):
                assert ask(writer, line).startswith("-NOPERM"), line


@pytest.mark.parametrize("protocol", [2, 3])
def test_each_scope_allows_its_own_commands_and_no_others(guarded, protocol):
    reader, writer, admin = (guarded.redis(password=t, protocol=protocol) for t in TOKENS.values())
    ada = guarded.redis(username="ada", password=PASSWORD, protocol=protocol)
    for _ in range(2):  # The second time round, the hot loop has shortcuts for these commands.
        assert ada.set("k", "v") and ada.set("k", "v", get=True) == reader.get("k") == b"v"
        assert writer.set("k", "v") and admin.config_get("*")
        for refused in (
            lambda: reader.set("k", "v"),
            lambda: writer.get("k"),
            lambda: writer.set("k", "v", get=True),
            lambda: writer.getdel("k"),
            lambda: writer.incrby("k", 0),
            lambda: admin.get("k"),
            ada.flushall,
        ):
            with pytest.raises(redis.exceptions.NoPermissionError):
                refused()


def test_commands_pipelined_behind_a_login_wait_for_it(guarded):
    with connect(guarded, "127.0.0.2") as connection:
        connection.sendall(b"AUTH ada wrong\r\nSET sneaked 1\r\nQUIT\r\n")
        assert [line.split()[0] for line in connection.makefile()] == [
            "-WRONGPASS",
            "-NOAUTH",
            "+OK",
        ]


def test_failed_attempts_are_limited_for_their_address_alone(guarded):
    with connect(guarded, "127.0.0.3") as guesser, connect(guarded, "127.0.0.4") as other:
        assert ask(guesser, f"AUTH {TOKENS['read']}") == "+OK\r\n"
        replies = [ask(guesser, f"AUTH guess{number}").split()[0] for number in range(60)]
        assert replies[0] == "-WRONGPASS" and replies.count("-THROTTLED") > 20
        assert ask(guesser, f"AUTH {TOKENS['read']}") == "+OK\r\n"
        assert ask(other, f"AUTH {TOKENS['admin']}") == "+OK\r\n"


def test_secrets_are_in_no_reply_and_no_log(guarded):
    guarded.token = TOKENS["admin"]
    shown = guarded.get_text("/api/config") + guarded.output
    shown += str(guarded.redis(password=TOKENS["admin"]).config_get("*"))
    assert not any(secret in shown for secret in (*TOKENS.values(), PASSWORD, "$2b$"))


def test_a_stranger_cannot_make_the_node_buffer_a_large_value(guarded):
    with connect(guarded) as connection, pytest.raises(ConnectionError):
        connection.sendall(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$60000000\r\n" + bytes(50_000_000))


@pytest.mark.parametrize("line", ["POST / HTTP/1.1", "PROPFIND /a HTTP/1.1", "PRI * HTTP/2.0"])
def test_http_on_the_resp_port_runs_nothing(node, line):
    with connect(node) as connection:
        connection.sendall(f"{line}\r\nHost: a\r\n\r\nSET smuggled 1\r\n".encode())
        assert len(connection.makefile().readlines()) == 1
    assert node.redis().get("smuggled") is None


def test_bcrypt_does_not_block_the_node(cluster, tmp_path):
    (node,) = cluster.start(1, "--auth-file", write_auth_file(tmp_path / "auth.yaml", cost=13))
    with connect(node) as slow, connect(node) as quick:
        ask(quick, f"AUTH {TOKENS['read']}")
        slow.sendall(b"AUTH nobody guess\r\n")
        assert [ask(quick, "PING") for _ in range(3)] == ["+PONG\r\n"] * 3
        slow.setblocking(False)
        with pytest.raises(BlockingIOError):
            slow.recv(1)


def test_wrong_credentials_are_not_anonymous(cluster, tmp_path):
    path = write_auth_file(tmp_path / "auth.yaml", allow_anonymous=True)
    (node,) = cluster.start(1, "--auth-file", path)
    with connect(node) as connection:
        assert ask(connection, "SET k v") == "+OK\r\n"
        assert ask(connection, "AUTH wrong").startswith("-WRONGPASS")
        assert ask(connection, "SET k v").startswith("-NOAUTH")
    assert status_with(node, "wrong") == 401


def test_sighup_withdraws_a_token_and_a_broken_file_changes_nothing(cluster, tmp_path):
    path = write_auth_file(tmp_path / "auth.yaml")
    (node,) = cluster.start(1, "--auth-file", path)
    with connect(node) as withdrawn, connect(node) as kept:
        ask(withdrawn, f"AUTH {TOKENS['read']}"), ask(kept, f"AUTH {TOKENS['write']}")
        write_auth_file(path, TOKENS | {"read": "a-new-token"})
        reload(node)
        assert withdrawn.recv(1) == b"" and ask(kept, "SET k v") == "+OK\r\n"
    for broken in ("", "tokenz: []"):
        path.write_text(broken)
        reload(node)
        assert (status_with(node, TOKENS["read"]), status_with(node, "a-new-token")) == (401, 200)


def test_tls_with_redis_cli_and_curl_and_a_renewed_certificate(cluster, tmp_path):
    authority, renewed = Authority(tmp_path / "first"), Authority(tmp_path / "second")
    cert, key = authority.issue("server")
    node = cluster.add("--tls-cert", cert, "--tls-key", key)
    node.ssl = authority.client_context()
    node.start()
    assert node.cli("--tls", "--cacert", authority.path, "set", "k", "v") == b"OK\n"
    assert node.cli("ping") != b"PONG\n"
    curl = [tool("curl"), "-s", "--noproxy", "*", f"{node.url}/api/cache/k", "--cacert"]
    assert json.loads(subprocess.check_output([*curl, authority.path]))["value"] == "v"
    client, large = node.redis(ssl=True, ssl_ca_certs=authority.path), os.urandom(5_000_000)
    assert client.set("large", large) and client.get("large") == large

    for new, old in zip(renewed.issue("server"), (cert, key), strict=True):
        shutil.copy(new, old)
    reload(node)
    assert node.cli("--tls", "--cacert", renewed.path, "get", "k") == b"v\n"
    assert json.loads(subprocess.check_output([*curl, renewed.path]))["value"] == "v"
    assert client.ping()


def test_a_client_certificate_is_an_identity(cluster, tmp_path):
    authority = Authority(tmp_path / "ca")
    holders = [{"subject_cn": "reader", "scopes": ["read"]}]
    cert, key = authority.issue("server")
    path = write_auth_file(tmp_path / "auth.yaml", cert_identities=holders)
    node = cluster.add("--auth-file", path, "--tls-cert", cert, "--tls-key", key)
    node.flags += ["--tls-client-ca", authority.path]
    node.ssl = authority.client_context("reader")
    node.start()

    def cli(files, *words):
        return node.cli(
            "--tls", "--cacert", authority.path, "--cert", files[0], "--key", files[1], *words
        )

    assert cli(authority.issue("reader"), "exists", "k") == b"0\n"
    assert cli(authority.issue("reader"), "set", "k", "v").startswith(b"NOPERM")
    assert cli(authority.issue("unlisted"), "exists", "k").startswith(b"NOAUTH")
    assert not cli(Authority(tmp_path / "rogue").issue("reader"), "exists", "k")

    cert, key = authority.issue("operator")
    command = [*MURMUR, "drain", "--url", node.url, "--cacert", authority.path]
    for token, reason in ((TOKENS["read"], "admin"), (TOKENS["admin"], "no other active node")):
        environment = {**os.environ, "MURMUR_AUTH_TOKEN": token}
        done = subprocess.run(
            [*command, "--cert", cert, "--key", key], env=environment, cwd=ROOT, capture_output=True
        )
        assert reason in done.stderr.decode()


def test_listening_beyond_loopback_needs_secrets_or_insecure(tmp_path):
    path = tmp_path / "murmur.yaml"
    exposed = {"network": {"bind_addr": "0.0.0.0"}}
    token, key = {"auth": {"token": "t"}}, {"cluster": {"key": murmur("keygen").stdout}}
    for settings, complaint in (
        (exposed, "without credentials and a cluster key: make two secrets with `murmur keygen`"),
        ({"network": {"http_bind_addr": "::"}} | key, "without credentials:"),
        (exposed | token, "without a cluster key"),
        (exposed | key | {"auth": {"token": "t", "allow_anonymous": True}}, "without credentials"),
        (exposed | token | key, ""),
        ({"network": {"bind_addr": "0.0.0.0", "insecure": True}}, ""),
    ):
        path.write_text(yaml.safe_dump(settings))
        done = murmur("config", "validate", path)
        assert complaint in done.stderr and done.returncode == bool(complaint)
    inside = [tool("unshare"), "--net", "--map-root-user", *MURMUR, "serve", "--bind", "0.0.0.0"]
    refused = subprocess.run([*inside, "--data-dir", tmp_path / "d"], cwd=ROOT, capture_output=True)
    assert b"refusing to listen on 0.0.0.0" in refused.stderr


def test_idle_slow_and_nameless_clients_time_out(cluster):
    limits = {"MURMUR_LIMITS_STALL_TIMEOUT": "1s", "MURMUR_AUTH_TOKEN": "token"}
    (strict,) = cluster.start(1, env=limits)
    with connect(strict) as nameless, connect(strict) as slow, connect(strict) as well:
        ask(slow, "AUTH token"), ask(well, "AUTH token")
        slow.sendall(b"*2\r\n$3\r\nGET\r\n$10\r\nhalf")
        assert nameless.recv(1) == slow.recv(1) == b""
        assert ask(well, "PING") == "+PONG\r\n"
    strict.stop()
    strict.env = {"MURMUR_LIMITS_IDLE_TIMEOUT": "1s"}
    with connect(strict.start()) as idle:
        assert idle.recv(1) == b""


class LocalIssuer(ThreadingHTTPServer):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            issuer = self.server
            public = jwt.algorithms.RSAAlgorithm.to_jwk(issuer.key.public_key(), as_dict=True)
            document = {"issuer": issuer.url, "jwks_uri": f"{issuer.url}/keys"}
            if self.path == "/keys":
                document = {"keys": [public | {"kid": issuer.key_id, "alg": "RS256"}]}
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(document).encode())

    def __init__(self):
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.rotate("first")
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def rotate(self, key_id):
        self.key, self.key_id = rsa.generate_private_key(65537, 2048), key_id

    def token(self, key=..., algorithm="RS256", **claims):
        usual = {"iss": self.url, "aud": "murmur", "sub": "grace", "scope": "openid read"}
        claims = {name: v for name, v in (usual | {"exp": time.time() + 600} | claims).items() if v}
        return jwt.encode(claims, self.key if key is ... else key, algorithm, {"kid": self.key_id})


def test_oidc_tokens_are_checked_against_the_issuers_current_keys(cluster):
    with LocalIssuer() as issuer:
        environment = {"HYPERCACHE_OIDC_ISSUER": issuer.url, "HYPERCACHE_OIDC_AUDIENCE": "murmur"}
        (node,) = cluster.start(1, env=environment)
        good = issuer.token()
        assert status_with(node, good) == 200
        assert node.redis(password=good).get("k") is None
        assert status_with(node, issuer.token(scope="write")) == 403
        with connect(node) as connection:  # Many users behind one address are not throttled.
            logins = [f"AUTH {issuer.token(sub=f'user{n}')}\r\n" for n in range(40)]
            connection.sendall("".join([*logins, "QUIT\r\n"]).encode())
            assert connection.makefile().read().split() == ["+OK"] * 41
        assert httpx.get(f"{node.url}/api/stores", trust_env=False).status_code == 401
        for name, bad in {
            "expired": issuer.token(exp=time.time() - 60),
            "never expiring": issuer.token(exp=None),
            "wrong audience": issuer.token(aud="another"),
            "wrong issuer": issuer.token(iss="https://issuer.example"),
            "another algorithm": issuer.token(algorithm="PS256"),
            "shared secret": issuer.token("a guess at a shared secret, 32 bytes", "HS256"),
            "unsigned": issuer.token(None, "none"),
            "another key": issuer.token(rsa.generate_private_key(65537, 2048)),
        }.items():
            assert status_with(node, bad) == 401, name

        with connect(node) as connection:
            assert ask(connection, f"AUTH {issuer.token(exp=time.time())}") == "+OK\r\n"
            issuer.rotate("second")
            assert status_with(node, issuer.token()) == 200
            assert status_with(node, good) == 401
            assert connection.recv(1) == b""  # Closed once its token has expired.
        issuer.shutdown()
