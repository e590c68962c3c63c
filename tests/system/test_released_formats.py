"""Data folders written by each released format must open whole. Add a folder; never change one."""

import shutil

import pytest

from tests.support.processes import ROOT

FOLDERS = sorted((ROOT / "tests" / "data").glob("format-*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_released_data_folder_opens_whole(cluster, folder):
    node = cluster.add(*(["--consistency", "quorum", "--expect", 1] * ("quorum" in folder.name)))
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
