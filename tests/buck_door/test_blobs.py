"""What the disk and the cluster promise for artifacts."""

import pytest

from tests.buck_door import structs as t
from tests.buck_door.client import (
    MB,
    PROTOCOLS,
    Binary,
    Failed,
    Thrift,
    client_of,
    file_of,
    files_of,
    new_artifact,
    new_key,
)
from tests.support.processes import wait_until


def stored(node, protocol="http", size=100_000):
    artifact = new_artifact(size)
    client_of(node, protocol).store(*artifact)
    return artifact


def serves(node, artifacts, protocol="http"):
    return all(client_of(node, protocol).fetch(a.keys[0]) == a for a in artifacts)


def wait_for_files(node, artifacts):
    """Until the node has a file for each of these, and no other."""
    wait_until(lambda: files_of(node) == {file_of(node, a.data) for a in artifacts})


def damage(node, artifact):
    with file_of(node, artifact.data).open("r+b") as file:
        file.seek(500)
        file.write(b"rot")


def test_equal_data_is_one_file_until_its_last_key_goes(node):
    artifact, other_key = new_artifact(keys=3), new_key()
    before = files_of(node)
    Binary(node).store(*artifact)
    Thrift(node).store([other_key], {"other": "metadata"}, artifact.data)
    (file,) = files_of(node) - before
    assert file.read_bytes() == artifact.data

    Thrift(node).delete(artifact.keys)
    assert Binary(node).fetch(other_key) == ([other_key], {"other": "metadata"}, artifact.data)
    Binary(node).store([other_key], {}, b"replaced")
    wait_until(lambda: not file.exists())


@pytest.mark.parametrize("protocol", ["http", "compact"])
@pytest.mark.parametrize("harm", ["changed", "cut short", "removed"])
def test_a_damaged_file_with_no_other_copy_is_a_miss_until_stored_again(node, protocol, harm):
    client, artifact = client_of(node, protocol), stored(node)
    assert serves(node, [artifact], protocol)
    file = file_of(node, artifact.data)
    if harm == "changed":
        damage(node, artifact)
    elif harm == "cut short":
        file.write_bytes(artifact.data[:-1])
    else:
        file.unlink()
    assert client.fetch(artifact.keys[0]) is None
    client.store(*artifact)
    assert serves(node, [artifact], protocol)


def test_the_disk_cap_evicts_the_least_used_and_a_crash_leaves_no_stray_file(cluster):
    (node,) = cluster.start(1, "--max-disk", "4MB")
    first, second, third, fourth = (stored(node, size=MB) for _ in range(4))
    assert serves(node, [first]) and serves(node, [second], "compact")
    kept = [first, second, fourth, stored(node, "compact", MB)]
    wait_for_files(node, kept)
    assert Thrift(node).contains(third.keys) == [False]
    with pytest.raises(Failed, match=r"413 .*4MB"):
        stored(node, size=4 * MB + 1)

    Thrift(node).set_manifest("manifest", [b"value"])
    binary, broken = Binary(node), new_artifact(3 * MB)
    body = binary.store_body(*broken)
    with binary.begin("PUT", binary.path, len(body), body[:-1]):
        wait_until(lambda: len(files_of(node)) > len(kept))
        node.kill()
    damage(node, first)
    node.start()
    assert binary.fetch(broken.keys[0]) is binary.fetch(first.keys[0]) is None
    wait_for_files(node, kept[1:])
    assert serves(node, kept[1:]) and serves(node, kept[1:], "compact")
    assert Thrift(node).manifest("manifest") == [b"value"]


def test_artifacts_outlive_the_nodes_that_took_them(cluster):
    one, two, three = cluster.start(3)
    cluster.wait_settled()
    artifacts = [stored(one, protocol) for protocol in PROTOCOLS] + [stored(one, size=3 * MB)]
    Thrift(one).append_manifest("manifest", [b"value"])

    damage(two, artifacts[0])
    assert serves(two, artifacts[:1])
    assert file_of(two, artifacts[0].data).read_bytes() == artifacts[0].data

    one.kill()
    for protocol in PROTOCOLS:
        assert serves(two, artifacts, protocol) and serves(three, artifacts, protocol)
    assert Thrift(three).manifest("manifest") == [b"value"]

    # The node that was down learns what came and went meanwhile, and then is the last one left.
    artifacts.append(stored(two))
    Thrift(three).delete(artifacts.pop(0).keys)
    one.start()
    cluster.wait_settled()
    wait_for_files(one, artifacts)
    two.kill()
    three.kill()
    assert serves(one, artifacts)


def test_a_node_that_joins_gets_the_files(cluster):
    (old,) = cluster.start(1)
    artifacts = [stored(old) for _ in range(8)]
    new = cluster.add().start()
    cluster.wait_settled()
    wait_for_files(new, artifacts)
    old.kill()
    assert Thrift(new).multi_fetch([artifact.keys[0] for artifact in artifacts]) == artifacts


def test_any_node_serves_an_artifact_that_it_does_not_own(cluster):
    env = {"MURMUR_CLUSTER_REQUEST_TIMEOUT": "1s"}
    one, two = cluster.start(2, "--replication-factor", 1, env=env)
    cluster.wait_settled()
    # These keys fall to both nodes.
    artifacts = [new_artifact()._replace(keys=[f"{number:04x}"]) for number in range(8)]
    keys = [artifact.keys[0] for artifact in artifacts]
    for artifact in artifacts:
        Binary(one).store(*artifact)
    for node in (one, two):
        assert serves(node, artifacts) and Thrift(node).multi_fetch(keys) == artifacts
    wait_until(lambda: len(files_of(one)) + len(files_of(two)) == len(artifacts))
    owned = [artifact for artifact in artifacts if file_of(one, artifact.data)]
    assert 0 < len(owned) < len(artifacts)

    # With their only owner dead, the others are never served and never said to be there.
    two.kill()
    results, presence = Thrift(one).multi_fetch(keys), Thrift(one).contains(keys)
    assert [result for result in results if result not in (t.MISS, t.ERROR)] == owned
    assert [a for a, is_there in zip(artifacts, presence, strict=True) if is_there] == owned


def test_a_restart_in_the_middle_of_a_move_loses_no_file(cluster):
    flags, secret = ("--replication-factor", 1), {"MURMUR_CLUSTER_KEY": "a key of some length"}
    (old,) = cluster.start(1, *flags, env=secret)
    artifacts = [new_artifact(MB)._replace(keys=[f"{number:04x}"]) for number in range(40)]
    for artifact in artifacts:
        Binary(old).store(*artifact)
    new = cluster.add(*flags, env=secret | {"MURMUR_CLUSTER_TRANSFER_RATE": "2MB"})
    new.start(wait=False)
    wait_until(lambda: new.node_id in old.linked())

    def has_every_entry():
        partitions = new.get("/api/cluster/status")["partitions"]
        return partitions["led"] > 450 and partitions["led"] == partitions["held"]

    wait_until(has_every_entry)
    old.kill()
    assert new.metric("murmur_blobs_missing") > 4
    old.start()
    cluster.wait_settled()
    assert new.metric("murmur_blobs_missing") == 0
    assert serves(new, artifacts)


def test_a_file_that_cannot_be_opened_is_a_miss_until_stored_again(node):
    artifact = stored(node)
    file = file_of(node, artifact.data)
    file.unlink()
    file.mkdir()
    assert Binary(node).fetch(artifact.keys[0]) is None
    Binary(node).store(*artifact)
    assert serves(node, [artifact])
