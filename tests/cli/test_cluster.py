"""Backup, restore and status with three nodes. The tests share them, and the last one kills one."""

import json
import os
import stat
import subprocess
import threading
from collections import Counter
from itertools import count

import pytest

from murmurcache.transfer import archive
from tests.buck_door.client import Binary, Thrift, new_artifact
from tests.cli.support import HTTP, fill, holdings, run, with_every_door
from tests.support.processes import MURMUR, ROOT, Cluster, free_port, wait_until
from tests.verdant_door.client import SHARE, Client

STORE = {"name": "carts", "max_memory": "64MB", "default_ttl": "2h", "eviction_policy": "lfu"}


@pytest.fixture(scope="module")
def nodes(tmp_path_factory, origin):
    """With two copies, so that no node holds everything."""
    flags = "--expect", 3, "--replication-factor", 2, "--consistency", "quorum"
    with Cluster(tmp_path_factory.mktemp("three")) as cluster:
        nodes = [with_every_door(cluster, origin.url, *flags).start(wait=False) for _ in range(3)]
        assert "is well" in run("status", "--url", nodes[0].url, "--wait", 120)
        yield cluster.wait_settled()
    for node in nodes:
        assert "Traceback" not in node.output, node.output


def frames_of(path):
    with archive.reading(path) as reader:
        return [frame for frame, _ in reader.frames()]


def test_all_that_one_node_holds_goes_to_three_and_back(lone, nodes, origin, tmp_path):
    first, second, third = nodes
    lone.redis().flushall()
    fill(lone.redis())
    lone.redis(db=5).set("five", 5)
    HTTP.post(f"{lone.url}/api/stores", json=STORE | {"pinned": True}).raise_for_status()
    HTTP.put(f"{lone.url}/api/stores/carts/cache/ada", json={"value": {"n": 1}}).raise_for_status()
    script = lone.redis().script_load("return 7")
    artifacts = new_artifact(2_500_000, keys=3), new_artifact(0)
    Binary(lone).store(*artifacts[0])
    Thrift(lone).store(*artifacts[1], buildTarget="//app", artifactPayloadCrc32="0", buildTimeMs=5)
    Thrift(lone).set_manifest("manifest", [b"a", b"b"])
    large = os.urandom(200_000)
    Client(lone).persist("large", large, **SHARE)
    Client(lone).persist("derived", after=["large"])
    origin.set("/small", "small page")
    origin.set("/large", "x" * 2_000_000)
    for path in ("/small", "/large"):
        wait_until(lambda p=path: HTTP.get(lone.proxy_url + p).headers["X-Wait0"] == "hit")
    expected = holdings(lone.redis())

    file, again = tmp_path / "one.backup", tmp_path / "three.backup"
    run("backup", file, "--url", lone.url)
    assert stat.S_IMODE(file.stat().st_mode) == 0o600 and os.listdir(tmp_path) == [file.name]
    blobs = Counter(f.digest for f in frames_of(file) if isinstance(f, archive.BlobStart))
    assert len(blobs) >= 3 and set(blobs.values()) == {1}
    run("restore", file, "--url", first.url)

    assert holdings(second.redis()) == expected
    assert second.redis(db=5).get("five") == b"5"
    assert third.get("/api/stores/carts")["config"] == lone.get("/api/stores/carts")["config"]
    assert third.get("/api/stores/carts/cache/ada")["value"] == {"n": 1}
    assert third.redis().evalsha(script, 0) == 7
    assert all(Binary(third).fetch(key) == a for a in artifacts for key in a.keys)
    assert Thrift(third).manifest("manifest") == Thrift(lone).manifest("manifest")
    assert Client(second).read("large") == large and Client(second).stats() == Client(lone).stats()
    for path in ("/small", "/large"):
        page = HTTP.get(third.proxy_url + path)
        assert (page.headers["X-Wait0"], page.text) == ("hit", HTTP.get(lone.proxy_url + path).text)

    run("backup", again, "--url", second.url)
    assert {f.digest for f in frames_of(again) if isinstance(f, archive.BlobStart)} == set(blobs)
    lone.redis().flushall()
    run("restore", again, "--url", lone.url)
    assert holdings(lone.redis()) == expected
    assert Client(third).invalidate("large") == Client(lone).invalidate("large") > 0


def test_under_writes_each_key_is_saved_once_and_as_it_was_at_one_moment(nodes, tmp_path):
    client, stop, length = nodes[0].redis(), threading.Event(), 20_000
    client.flushall()
    client.rpush("ring", *range(length))
    client.mset({f"steady:{n}": n for n in range(1500)})

    def keep_writing():
        for n in count():
            client.lmove("ring", "ring", "LEFT", "RIGHT")
            client.set(f"new:{n}", n)
            if stop.is_set():
                return

    (writer := threading.Thread(target=keep_writing)).start()
    try:
        run("backup", tmp_path / "file", "--url", nodes[0].url)
    finally:
        stop.set()
        writer.join()
    frames = frames_of(tmp_path / "file")
    parts = [f.record for f in frames if isinstance(f, archive.CollectionPart)]
    ring = [int(item) for part in parts for item in part.items]
    assert ring[0] > 0 and ring == [(ring[0] + n) % length for n in range(length)]
    keys = [r.key for f in frames if isinstance(f, archive.Records) for r in f.records]
    steady = sorted(key for key in keys if key.startswith(b"steady:"))
    assert steady == sorted(b"steady:%d" % n for n in range(1500))


def test_status_follows_the_cluster_from_well_to_down(nodes):
    first, second, third = nodes
    first.redis().mset({f"k{n}": n for n in range(100)})
    vitals = json.loads(run("status", "--json", "--url", first.url))
    assert (vitals["state"], vitals["problems"]) == ("well", [])
    assert sum(member["primaries"] for member in vitals["members"]) == 1024
    assert all(m["memory_bytes"] and m["missing_blobs"] == 0 for m in vitals["members"])

    command = [*MURMUR, "status", "--watch", "--json", "--url", first.url]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as watch:
        try:
            states = (json.loads(line)["state"] for line in watch.stdout)
            assert next(states) == "well"
            third.kill()
            assert "down" in states  # One copy of two is no majority.
        finally:
            watch.kill()
    printed = run("status", "--url", second.url, "--wait", 0.3, code=2)
    assert "is down" in printed and "- node-3 is" in printed and "without a primary" in printed
    assert "unreachable" in run("status", "--url", f"127.0.0.1:{free_port()}", code=2)
