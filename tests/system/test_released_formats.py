"""Data folders written by each released format must open whole. Add a folder; never change one."""

import shutil

import httpx
import pytest

from tests.buck_door.client import Binary
from tests.support.processes import ROOT, free_port

FOLDERS = sorted((ROOT / "tests" / "data").glob("format-*"))

ORIGIN = "http://127.0.0.1:19997"  # Nothing listens there, so a page can only be a hit.


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_released_data_folder_opens_whole(cluster, folder):
    node = cluster.add(*(["--consistency", "quorum", "--expect", 1] * ("quorum" in folder.name)))
    ports = free_port(), free_port()
    node.flags += ["--verdant-port", ports[0], "--proxy-port", ports[1], "--origin", ORIGIN]
    shutil.copytree(folder, node.data_dir)
    client = node.start().redis(single_connection_client=True)
    assert {key: client.get(key) for key in client.scan_iter()} == {
        b"in the snapshot": b"a",
        b"in the log": b"b",
        b"overwritten": b"new",
        b"\x00\xff": b"\r\n\x00",
        b"timed": b"c",
        b"json": b'{"n":1}',
    }
    assert client.expiretime("timed") == 4102444800
    assert node.get("/api/cache/json")["value"] == {"n": 1}
    assert node.get("/api/stores")["stores"] == ["default", "kept"]
    assert node.get("/api/stores/kept/cache/k")["value"] == "named"
    assert (node.redis(db=1).keys(), node.redis(db=2).keys()) == ([b"after the flush"], [])
    if not folder.name.startswith("format-1"):
        check_what_format_2_added(node, *ports)


def check_what_format_2_added(node, verdant_port, proxy_port):
    client = node.redis(db=3)
    assert client.hgetall("hash") == {b"b": b"2", b"c": b"3"}
    assert client.lrange("list", 0, -1) == [b"0", b"x", b"new", b"3"]
    assert client.smembers("set") == {b"%d" % number for number in range(1, 2001)}
    assert client.zrange("zset", 0, -1, withscores=True) == [(b"b", -2.5), (b"a", 11)]
    assert client.expiretime("zset") == 4102444800
    assert client.get("long") == b"x" * 2000 + b"tail"
    assert client.evalsha("e0e1f9fabfc9d4800c877a703b823ac0578ff8db", 0) == 1
    assert Binary(node).fetch("abcd")[-1] == b"an artifact"
    with httpx.Client(trust_env=False) as http:
        found = http.post(
            f"http://127.0.0.1:{verdant_port}/v1/cache/lookup", json={"key": "a" * 64}
        )
        assert found.json()["payload"] == "aGVsbG8="
        page = http.get(f"http://127.0.0.1:{proxy_port}/page")
        assert (page.headers["X-Wait0"], page.text) == ("hit", "a page")
