"""What an operator does to a real cluster."""

import json
import shutil

import pytest
import redis

from tests.support.processes import murmur, wait_until

KEYS = {f"key{number}": f"value{number}".encode() for number in range(3000)}


def has_every_key(node):
    return node.redis().mget(KEYS) == list(KEYS.values())


def test_a_rolling_restart_with_two_copies_and_empty_disks_loses_nothing(cluster):
    nodes = cluster.start(3, "--replication-factor", 2)
    nodes[0].redis().mset(KEYS)
    for node in nodes:
        assert node.stop() == 0
        shutil.rmtree(node.data_dir)
        node.start()
    assert has_every_key(nodes[0])


def test_a_dead_node_is_removed_and_its_copies_are_rebuilt_in_other_zones(cluster):
    nodes = [cluster.add("--replication-factor", 2, "--zone", zone) for zone in "aabb"]
    for node in nodes:
        node.start(wait=False)
    wait_until(lambda: all(node.is_ready() and len(node.linked()) == 4 for node in nodes))
    cluster.wait_settled()
    first, second, third, last = nodes
    first.redis().mset(KEYS)
    assert first.metric("murmur_store_keys") + second.metric("murmur_store_keys") == len(KEYS)
    assert "is alive" in murmur("remove", last.node_id, "--url", first.url).stderr
    last.kill()
    wait_until(lambda: first.metric("murmur_partitions_under_replicated") > 0)
    assert murmur("remove", last.node_id, "--url", first.url).returncode == 0
    cluster.wait_settled()
    assert third.metric("murmur_store_keys") == len(KEYS)
    first.kill(), second.kill()
    assert has_every_key(third)


def test_the_last_node_cannot_be_drained(cluster):
    (node,) = cluster.start(1)
    assert "no other active node" in murmur("drain", "--url", node.url).stderr
    assert node.is_ready()


def test_after_a_majority_loses_data_quorum_mode_refuses_until_the_loss_is_accepted(cluster):
    environment = {"MURMUR_CLUSTER_REQUEST_TIMEOUT": "3s"}
    wiped, rebooted, whole = cluster.start(3, "--consistency", "quorum", env=environment)
    whole.redis().mset(KEYS)
    wiped.kill(), rebooted.kill()
    shutil.rmtree(wiped.data_dir)
    state = rebooted.data_dir / "node.json"
    state.write_text(json.dumps(json.loads(state.read_text()) | {"boot": "an earlier boot"}))
    wiped.flags += ["--seeds", whole.seed]
    wiped.start(wait=False), rebooted.start(wait=False)
    wait_until(lambda: len(whole.linked()) == 3)
    with pytest.raises(redis.exceptions.ClusterDownError):
        whole.redis().get("key1")
    assert murmur("recover", "--url", whole.url).returncode == 2
    recovered = murmur("recover", "--accept-loss", "--url", whole.url)
    assert "1024 partitions were recovered" in recovered.stdout, recovered.stderr
    cluster.wait_settled()
    assert has_every_key(wiped)
