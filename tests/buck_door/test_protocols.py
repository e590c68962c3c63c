"""Both protocols, used as they are meant to be."""

import base64
import json

import pytest

from tests.buck_door import structs as t
from tests.buck_door.client import (
    ENCODINGS,
    MB,
    PROTOCOLS,
    Artifact,
    Binary,
    Thrift,
    client_of,
    fetch_body,
    framed,
    key_list,
    new_artifact,
    new_key,
)

# From Buck's HttpArtifactCacheBinaryProtocolTest.
A, Z, N = "00000000010000000000008000000000", "0" * 32, "90000000000000000000008000000005"
BLOCK = "AAAAAQAgMDAwMDAwMDAwMTAwMDAwMDAwMDAwMDgwMDAwMDAwMDAAAAABAANrZXkAAAAFdmFsdWVc/GBY"
KEYS = (
    "AAAAAgAgMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAAIDkwMDAwMDAwMDAwMDAwMDAwMDAwMDA4MDAwMDAw"
    "MDA1"
)
FETCH_BODY = "AAAALgAAAAEAIDAwMDAwMDAwMDEwMDAwMDAwMDAwMDA4MDAwMDAwMDAwAAAAANcwdr5kYXRh"
STORE_BODY = KEYS + (
    "AAAAXgAAAAIAIDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwACA5MDAwMDAwMDAwMDAwMDAwMDAwMDAwODAw"
    "MDAwMDAwNQAAAAEAA2tleQAAAAV2YWx1ZRf0zcZkYXRhZGF0YQ=="
)


@pytest.fixture(params=ENCODINGS)
def thrift(node, request):
    return Thrift(node, request.param)


def raw_fetch(node, key):
    return Binary(node).send("GET", f"/artifacts/key/{key}")[2]


def test_the_binary_protocol_matches_bucks_vectors(node):
    body, keys = base64.b64decode(STORE_BODY), base64.b64decode(KEYS)
    Binary(node).upload(body)
    assert raw_fetch(node, Z) == raw_fetch(node, N) == body.removeprefix(keys)
    assert Thrift(node).fetch(N) == ([Z, N], {"key": "value"}, b"datadata")

    Thrift(node).store([A], {}, b"data")
    assert raw_fetch(node, A) == base64.b64decode(FETCH_BODY)
    Thrift(node).store([A], {"key": "value"}, b"data")
    assert raw_fetch(node, A) == framed(base64.b64decode(BLOCK)) + b"data"


def test_the_thrift_protocol_matches_its_vectors_and_is_compact_unless_told(node):
    def fetch():
        body = bytes.fromhex("0000001015c8010cca011c180461626364000000")
        return Binary(node).send("POST", "/hybrid_thrift", body)[2].hex()

    assert fetch() == "0000000a1195c8010cca01120000"
    Binary(node).store(["abcd"], {}, b"data")
    assert fetch() == (
        "0000003e1195c80109c8011c1608001c111c191c180461626364001b0058203864373737663338356433"
        "646665633838313564323066373439363032366463000000" + b"data".hex()
    )


@pytest.mark.parametrize("size", [0, 1000, MB + 1])
@pytest.mark.parametrize("writer", PROTOCOLS)
def test_what_one_protocol_stores_every_protocol_fetches(node, writer, size):
    artifact = new_artifact(size, keys=2)
    assert client_of(node, writer).fetch(artifact.keys[0]) is None
    client_of(node, writer).store(*artifact)
    for reader in PROTOCOLS:
        assert [client_of(node, reader).fetch(key) for key in artifact.keys] == [artifact] * 2


@pytest.mark.parametrize("protocol", ["http", "compact"])
def test_a_body_may_come_in_chunks(node, protocol):
    client, artifact = client_of(node, protocol), new_artifact(100_000)
    body = client.store_body(*artifact)
    client.upload(iter([body[:1], body[1:7], body[7:60_000], body[60_000:]]))
    assert client.fetch(artifact.keys[0]) == artifact


def test_names_cross_between_javas_utf8_and_thrifts(node):
    key, name, in_java = new_key(), "\0é😀", b"\xc0\x80\xc3\xa9\xed\xa0\xbd\xed\xb8\x80"
    body = fetch_body([key], {in_java: "\0😀"}, b"data")
    Binary(node).upload(key_list([key]) + body)
    assert Thrift(node).fetch(key).pairs == {name: "\0😀"}
    Thrift(node).store([key], {name: "\0😀"}, b"data")
    assert raw_fetch(node, key) == body


def test_thrifts_metadata_is_kept_whole(thrift):
    details = {
        "buildTarget": "//app:app",
        "repository": "",
        "artifactPayloadCrc32": "63f3f3ad",
        "scheduleType": "none",
        "distributedBuildModeEnabled": False,
        "producerId": 'a "quoted" \\ ïd',
        "buildTimeMs": 2**40,
        "producerHostname": "builder",
        "sizeBytes": 4,
        "configuration": "//config:linux",
    }
    key = new_key()
    thrift.store([key], None, b"data", **details, artifactPayloadMd5=None)
    metadata, _ = thrift.fetch_whole(key)
    assert {name: getattr(metadata, name) for name in details} == details
    assert thrift.fetch(key) == ([key], {}, b"data")


def test_unknown_fields_are_skipped(thrift):
    artifact = new_artifact()
    thrift.store(*artifact)
    keys = [t.RuleKey(hashString="00")]
    novelty = t.Novelty(
        flag=True, ratio=0.5, raw=b"\xff\0", names={"a": "b"}, keys=keys, flags=[True]
    )
    assert thrift.fetch(artifact.keys[0], novelty=novelty) == artifact


def test_multi_fetch_contains_and_delete_answer_in_order(thrift):
    large, empty, small = artifacts = [new_artifact(size) for size in (MB, 0, 10)]
    for artifact in artifacts:
        thrift.store(*artifact)
    keys = [*large.keys, new_key(), *empty.keys, *small.keys, *large.keys]
    assert thrift.multi_fetch(keys) == [large, t.MISS, empty, small, large]
    assert thrift.contains(keys) == [True, False, True, True, True]
    thrift.delete(keys[:3])
    assert thrift.multi_fetch(keys) == [t.MISS, t.MISS, t.MISS, small, t.MISS]
    assert thrift.multi_fetch([]) == thrift.contains([]) == []


def test_a_full_reply_skips_the_rest_for_buck_to_ask_again(node):
    thrift, small = Thrift(node), new_artifact(1)
    wordy = Artifact([new_key()], {"paths": "p" * (MB - 100)}, b"")
    for artifact, asked, least in ((small, 300, 256), (wordy, 30, 8)):
        thrift.store(*artifact)
        results = thrift.multi_fetch(artifact.keys * asked)
        hits = results.count(artifact)
        assert least <= hits < asked and results[hits:] == [t.SKIPPED] * (asked - hits)
    assert thrift.contains([*small.keys, "00"] * 2500) == [True, False] * 2500


def test_manifests(thrift):
    key, values = new_key(), [b"\xff\0\xfe", b"", b"a", b"ab"]
    assert thrift.manifest(key) == []
    thrift.append_manifest(key, values[:1])
    thrift.append_manifest(key, values[1:])
    assert thrift.manifest(key) == values
    assert thrift.fetch(key) is None
    thrift.set_manifest(key, [b"only"])
    thrift.delete([key])
    assert thrift.manifest(key) == [b"only"]
    thrift.delete_manifest(key)
    assert thrift.manifest(key) == []


def test_json_takes_javas_unpadded_base64(node):
    thrift = Thrift(node, "json")
    manifest = {"1": {"str": "unpadded"}, "2": {"lst": ["str", 1, "YQ"]}}
    request = {"1": {"i32": t.MANIFEST_SET}, "111": {"rec": {"1": {"rec": manifest}}}}
    thrift.upload(framed(json.dumps(request).encode()))
    assert thrift.manifest("unpadded") == [b"a"]


def test_no_other_door_sees_or_flushes_artifacts(node):
    binary, artifact = Binary(node), new_artifact()
    binary.store(*artifact)
    Thrift(node).set_manifest("kept", [b"value"])
    (key,) = artifact.keys
    with node.redis() as redis:
        assert (redis.dbsize(), redis.keys()) == (0, [])
        assert redis.mget(key, f"artifact:{key}") == [None, None]
        with pytest.raises(Exception, match=r"(?i)store|index|integer"):
            redis.execute_command("SELECT", "_buck")
        redis.flushall()
    assert "_buck" not in node.get_text("/api/stores")
    assert key not in node.get_text("/v1/cache/keys")
    for prefix in ("/api/cache", "/v1/cache", "/api/stores/_buck/cache"):
        assert binary.send("GET", f"{prefix}/artifact:{key}")[0] == 404
    assert binary.send("DELETE", "/api/stores/_buck")[0] == 404
    assert binary.send("POST", "/clear")[0] == 200
    assert binary.fetch(key) == artifact
    assert Thrift(node).manifest("kept") == [b"value"]


def test_metrics_count_both_protocols(node):
    def counts():
        names = ("hits", "misses", "stores", "failures")
        return [node.metric(f"murmur_buck_{name}_total") for name in names]

    before = counts()
    for client in (Binary(node), Thrift(node)):
        client.store(*(artifact := new_artifact()))
        for key in (*artifact.keys, *artifact.keys, *artifact.keys, "00", "00"):
            client.fetch(key)
    Binary(node).send("POST", "/hybrid_thrift", b"x")
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [6, 4, 2, 1]
