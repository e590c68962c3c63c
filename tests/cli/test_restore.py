"""What a restore refuses, skips and reports."""

import hashlib
import os
import time

import click
import msgspec
import pytest

from http_api.management.backup_checks import INTERNAL_CHECKS
from http_api.proxy.page import Page, Sort
from http_api.verdant import records as verdant
from murmurcache.transfer import archive
from murmurcache.transfer.checking import checked
from node.backup import wire
from node.backup.wire import Record, StoreOptions
from node.codec import encode
from tests.buck_door.client import Binary, new_artifact
from tests.cli.support import HTTP, run
from tests.support.processes import ROOT, free_port
from tests.verdant_door.client import Client

RELEASED = ROOT / "tests" / "data" / "backup-1.murmur"
NAME, GROUP = b"{%b}uada" % (b"a" * 64), b"{%b}/x" % (b"0" * 16)
NOTE = 1, bytes(8), 0, "0" * 32
HIT = b'"payload":"eA==","bytes":1}'


def write(path, *frames, keys):
    with archive.writing(path) as writer:
        for frame in (archive.Start("test", "0", 0), *frames, archive.End(keys)):
            writer.write(frame)
    return path


def call(node, method, path, content=None):
    reply = HTTP.request(
        method, node.url + wire.ROOT + path, content=msgspec.msgpack.encode(content)
    )
    return msgspec.msgpack.decode(reply.content) if reply.is_success else reply.status_code


def page(**fields):
    return Page(Sort.PAGE, b"site", b"/x", **{"status": 200, **fields}).encode()


def result(**fields):
    return verdant.Record(**{"role": 0, "size": 1, "fields": HIT, **fields}).pack()


def test_a_backup_of_the_released_format_restores(lone):
    lone.redis().flushall()
    assert "Skipped 1 key that had expired" in run("restore", RELEASED, "--url", lone.url)
    client = lone.redis(decode_responses=True)
    assert sorted(client.keys()) == ["dated", "hash", "list", "set", "string", "zset"]
    assert (client.get("string"), client.expiretime("dated")) == ("text", 32503680000)
    assert (client.hgetall("hash"), client.smembers("set")) == ({"field": "value"}, {"member"})
    assert client.zscore("zset", "member") == 1.5
    assert client.lrange("list", 0, -1) == [str(n % 10) for n in range(2001)]
    assert lone.get("/api/stores/sessions")["config"]["eviction_policy"] == "lru"
    assert lone.get("/api/stores/sessions/cache/ada")["value"] == {"admin": True}
    assert Binary(lone).fetch("ab" * 20).data == b"an artifact"
    assert Client(lone).read("result") == b"a result"


def test_any_changed_byte_and_any_cut_is_noticed(tmp_path):
    whole, path = RELEASED.read_bytes(), tmp_path / "file"
    places = [*range(60), *range(60, len(whole) - 30, 37), *range(len(whole) - 30, len(whole))]
    flipped = (whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places)
    for content in (*flipped, *(whole[:at] for at in places), whole + b"\0"):
        path.write_bytes(content)
        with (
            pytest.raises(click.ClickException, match=r"damaged|not a Murmur|format"),
            checked(path),
        ):
            pass


@pytest.mark.parametrize(("size", "content"), [(4, b"blub"), (5, b"blob")])
def test_a_blob_that_is_not_as_announced_is_refused_despite_good_checksums(tmp_path, size, content):
    announced = archive.BlobStart(hashlib.sha256(b"blob").digest(), size)
    frames = archive.StoreStart("default", None), announced, archive.BlobPiece(content)
    path = write(tmp_path / "file", *frames, keys=0)
    with pytest.raises(archive.Damaged, match="does not match its hash and size"), checked(path):
        pass


def test_a_truncated_file_writes_nothing(lone, tmp_path):
    lone.redis().flushall()
    (tmp_path / "cut").write_bytes(RELEASED.read_bytes()[:-1])
    assert "cut short" in run("restore", tmp_path / "cut", "--url", lone.url, code=1)
    assert lone.redis().dbsize() == 0


def test_a_failed_backup_leaves_the_earlier_file(tmp_path):
    (file := tmp_path / "file").write_text("earlier")
    run("backup", file, "--url", f"127.0.0.1:{free_port()}", code=1)
    assert (file.read_text(), os.listdir(tmp_path)) == ("earlier", ["file"])


def test_what_does_not_fit_is_reported_and_no_collection_is_left_in_part(lone, tmp_path):
    def store(name, policy):
        return archive.StoreStart(name, StoreOptions(300_000, 0, policy, True, True, False))

    values = archive.Records([Record(b"k%d" % n, "string", 0, bytes(1000)) for n in range(400)])
    part = Record(b"long", "list", items=[b"x"] * 2000)
    parts = [archive.CollectionPart(part, is_last=n == 4) for n in range(5)]
    frames = store("strict", "noeviction"), *parts, values, store("lax", "lru"), values
    printed = run("restore", write(tmp_path / "f", *frames, keys=801), "--url", lone.url, code=3)
    assert "'long' in store strict" in printed and "the store or a node is full" in printed
    kept = lone.get("/api/stores/lax")["stats"]["total_items"]
    assert f"evicted {400 - kept} keys" in printed
    assert HTTP.get(f"{lone.url}/api/stores/strict/cache/long").status_code == 404


MALFORMED = [
    ("default", [b"k", "tombstone"]),
    ("default", [b"k", "string", -1]),
    ("default", ["text", "string"]),
    ("default", Record(b"k", "json", value=b'{"a":')),
    ("default", Record(b"k", "json", value=b'"\xff"')),
    ("default", Record(b"k", "hash", items=[b"field"])),
    ("default", Record(b"k", "set")),
    ("default", Record(b"k", "list", items=[1.0])),
    ("default", Record(b"k", "list", items=[b""] * 2001)),
    ("default", Record(b"k", "zset", items=[b"m", float("nan")])),
    ("default", Record(b"k", "zset", items=[b"m", b"1"])),
    ("default", Record(b"k", "blob", blob=(bytes(32), 1))),
    ("_buck", Record(b"artifact:k", "blob")),
    ("_buck", Record(b"artifact:k", "blob", 0, encode([*NOTE, {"odd": 1}]), [], (bytes(32), 1))),
    ("_buck", Record(b"manifest:k", "string", value=b"\xff")),
    ("_buck", Record(b"manifest:k", "string", value=encode([1, 2]))),
    ("_verdant", Record(b"no tag", "string", value=result())),
    ("_verdant", Record(NAME, "hash", items=[b"a", b"b"])),
    ("_verdant", Record(NAME, "string", value=result(size=2**60))),
    ("_verdant", Record(NAME, "string", value=result(upstreams=b"abc"))),
    ("_verdant", Record(NAME, "string", value=result(upstreams=b"a" * 128)[:60])),
    ("_verdant", Record(NAME, "string", value=result(fields=b"not JSON"))),
    ("_verdant", Record(NAME, "string", value=result(role=9))),
    ("_pages", Record(GROUP, "string", value=b"\x01junk")),
    ("_pages", Record(GROUP, "string", value=page(head=b"A: b\r\n\r\nbody\r\n"))),
    ("_pages", Record(GROUP, "string", value=page(head=b"Content-Length: 5\r\n"))),
    ("_pages", Record(GROUP, "string", value=page(stored_s=float("nan")))),
    ("_fences", Record(b"{fences}", "string", value=b"many")),
    ("_scripts", Record(b"0" * 40, "string", value=b"return 1")),
]


def test_no_malformed_record_reaches_the_log(lone):
    before = lone.metric("murmur_log_written_bytes_total")
    for store, record in MALFORMED:
        [outcome] = call(lone, "POST", f"/stores/{store}/load", {"records": [record]})
        assert isinstance(outcome, list) and outcome[0].startswith("INVALID"), (store, record)
    assert call(lone, "POST", "/stores/default/load", {"records": [0] * 1001}) == 400
    assert lone.metric("murmur_log_written_bytes_total") == before
    for store, key, value in (("_verdant", NAME, result()), ("_pages", GROUP, page())):
        sound = Record(key, "string", value=value)
        assert call(lone, "POST", f"/stores/{store}/load", {"records": [sound]})[0] > 0
        call(lone, "POST", f"/stores/{store}/load", {"abandoned": key})


def test_every_internal_store_has_its_check(lone):
    names = {store["name"] for store in call(lone, "GET", "")["stores"]}
    assert {name for name in names if name.startswith("_")} == set(INTERNAL_CHECKS)


def test_a_blob_entry_whose_size_lies_is_refused_and_harms_no_file(lone):
    Binary(lone).store(*(artifact := new_artifact()))
    key = b"artifact:" + artifact.keys[0].encode()
    [fields] = call(lone, "POST", "/stores/_buck/read", [key])["records"]
    record = msgspec.convert(fields, Record)
    assert record.blob == (hashlib.sha256(artifact.data).digest(), 1000)
    record.blob = record.blob[0], 2**40
    assert call(lone, "POST", "/stores/_buck/load", {"records": [record]})[0][0] == wire.NO_BLOB
    assert Binary(lone).fetch(artifact.keys[0]) == artifact


def test_a_part_is_not_added_to_a_collection_that_has_changed(lone):
    part = Record(b"parts", "list", round(time.time() + 500) * 1000, items=[b"a"])
    [version] = call(lone, "POST", "/stores/0/load", {"records": [part]})
    lone.redis().delete("parts")
    [outcome] = call(lone, "POST", "/stores/0/load", {"records": [part], "follows": version})
    assert outcome[0] == "CONFLICT" and not lone.redis().exists("parts")
