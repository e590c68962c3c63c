"""`murmur import`, from a real Redis."""

from urllib.parse import quote

import pytest

from tests.cli.support import fill, holdings, run
from tests.support.certificates import Authority
from tests.support.processes import RedisServer, free_port

PASSWORD = "12/sesame#@x"
IN_URL = quote(PASSWORD, safe="")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("redis"), free_port()
    authority = Authority(folder)
    cert, key = authority.issue("redis")
    flags = ["--requirepass", PASSWORD, "--databases", 20, "--tls-port", port]
    flags += ["--tls-cert-file", cert, "--tls-key-file", key, "--tls-auth-clients", "no"]
    with RedisServer(folder, flags) as server:
        server.address = f"127.0.0.1:{server.resp_port}"
        server.tls_address, server.authority = f"127.0.0.1:{port}", authority.path
        yield server


@pytest.fixture(scope="module")
def node(lone):
    return lone


@pytest.fixture
def source(server, node):
    node.redis().flushall()
    server.redis(password=PASSWORD).flushall()
    return lambda db=0: server.redis(password=PASSWORD, db=db)


def test_every_database_arrives_with_its_types_and_ttls(server, source, node):
    fill(source())
    source(7).rpush("queue", "a", "b")
    node.redis().set("large:list", "is replaced")
    printed = run("import", f"redis://:{IN_URL}@{server.address}", "--url", node.url)
    assert printed == f"Imported {source().dbsize() + 1:,} keys.\n"
    for db in (0, 7):
        theirs, ours = holdings(source(db)), holdings(node.redis(db=db))
        assert ours.keys() == theirs.keys()
        for key, (kind, value, deadline_ms) in theirs.items():
            assert ours[key] == (kind, value, pytest.approx(deadline_ms, rel=1e-8)), key


def test_it_lists_what_it_could_not_take(server, source, node):
    source().set("fine", 1)
    source().xadd(b"events\x1b[2J", {"a": 1})
    source().set("huge", bytes(5 * 2**20))
    source().rpush("ends-badly", *range(3000), bytes(5 * 2**20))
    source(19).set("far", 1)
    printed = run("import", f"redis://:{IN_URL}@{server.address}", "--url", node.url, code=3)
    assert "Imported 1 key." in printed
    assert "no type stream\n  'events\\x1b[2J' in database 0" in printed
    assert "Left out 2 keys: it is over limits.max_value_size (4MB)" in printed
    assert "'huge'" in printed and "'ends-badly'" in printed
    assert "0 to 15\n  'far' in database 19" in printed
    assert node.redis().keys() == [b"fine"]


def test_one_database_over_tls_with_the_password_in_the_environment(server, source, node):
    source(0).set("zero", 0)
    source(2).set("two", 2)
    url, where = f"rediss://{server.tls_address}/2", ("--url", node.url)
    assert "certificate verify failed" in run("import", url, *where, code=1, REDISCLI_AUTH=PASSWORD)
    run("import", f"{url}?ssl_ca_certs={server.authority}", *where, REDISCLI_AUTH=PASSWORD)
    assert (node.redis().keys(), node.redis(db=2).keys()) == ([], [b"two"])


def test_no_failure_shows_the_password(server, node):
    good = f"redis://:{IN_URL}@{server.address}"
    for code, *arguments in (
        (1, f"redis://:sesame@{server.address}", "--url", node.url),
        (2, f"redis://:{PASSWORD}@{server.address}", "--url", node.url),
        (2, good, good),
        (2, good, "--url", good),
    ):
        printed = run("import", *arguments, code=code)
        assert printed.startswith("murmur: ") and "sesame" not in printed
