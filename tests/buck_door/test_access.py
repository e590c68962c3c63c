"""Scopes, on a node with its own Thrift path and no fast lane."""

import json

import pytest

from tests.buck_door.client import MB, Binary, Failed, Thrift, files_of, new_artifact, reply_on
from tests.support.processes import Cluster

PATH = "/cache/hybrid_endpoint"


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    tokens = [{"id": s, "token": f"secret-{s}", "scopes": [s]} for s in ("read", "write", "admin")]
    settings = {
        "auth": {"tokens": tokens},
        "buck": {"thrift_path": PATH},
        "network": {"http_fast_lane": False},
    }
    with Cluster(tmp_path_factory.mktemp("access")) as cluster:
        (cluster.folder / "settings.yaml").write_text(json.dumps(settings))
        yield cluster.start(1, "--config", cluster.folder / "settings.yaml")[0]


def thrift(node, scope):
    return Thrift(node, "json", PATH, token=scope and f"secret-{scope}")


def binary(node, scope):
    return Binary(node, token=scope and f"secret-{scope}")


def test_the_probe_is_public(node):
    assert Binary(node).send("GET", "/status.php")[0] == 200


def test_each_call_needs_its_scope(node):
    artifact = new_artifact(MB)
    (key,) = artifact.keys
    calls = [
        (binary, "write", "store", artifact, None),
        (binary, "read", "fetch", [key], artifact),
        (thrift, "write", "store", artifact, None),
        (thrift, "read", "fetch", [key], artifact),
        (thrift, "read", "multi_fetch", [[key]], [artifact]),
        (thrift, "read", "contains", [[key]], [True]),
        (thrift, "write", "delete", [[key]], None),
        (thrift, "write", "set_manifest", [key, [b"a"]], None),
        (thrift, "write", "append_manifest", [key, [b"b"]], None),
        (thrift, "read", "manifest", [key], [b"a", b"b"]),
        (thrift, "write", "delete_manifest", [key], None),
    ]
    for client, needed, name, arguments, result in calls:
        for scope in {None, "wrong", "read", "write", "admin"} - {needed}:
            why = "UNAUTHORIZED" if scope in (None, "wrong") else f"needs the scope `{needed}`"
            if scope != "wrong" or name == "fetch":  # Many wrong tokens would be throttled.
                with pytest.raises(Failed, match=why):
                    getattr(client(node, scope), name)(*arguments)
        assert getattr(client(node, needed), name)(*arguments) == result


def test_a_reader_is_refused_before_its_payload_is_read(node):
    reader, artifact, before = thrift(node, "read"), new_artifact(), files_of(node)
    head = reader.store_body(artifact.keys, {}, b"", size=1000 * MB)
    status, reply = reply_on(reader.begin("POST", PATH, len(head) + 1000 * MB, head))
    assert status == 200 and b"needs the scope `write`" in reply
    assert files_of(node) <= before


def test_the_thrift_path_moves_and_cannot_hide_another_route(node, cluster):
    assert binary(node, "read").send("POST", "/hybrid_thrift", b"")[0] == 404
    clashing = cluster.add(env={"MURMUR_BUCK_THRIFT_PATH": "/clear"}).start(wait=False)
    assert clashing.process.wait(60) != 0
    assert "cannot start with /clear" in clashing.output
