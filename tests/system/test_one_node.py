"""Starting, stopping and persistence, on a real process."""

import json
import resource
import socket
from contextlib import ExitStack

import pytest
import redis

from tests.support.processes import murmur, wait_until


def failure_of(node):
    """The one line that a node prints when it cannot start."""
    node.log_path.unlink(missing_ok=True)
    node.start(wait=False)
    assert node.process.wait(60) == 1
    (line,) = node.output.splitlines()
    return line


@pytest.mark.parametrize("policy", ["always", "everysec", "no"])
def test_every_acknowledged_write_survives_a_kill(cluster, policy):
    (node,) = cluster.start(1, "--fsync", policy)
    client = node.redis()
    client.mset({f"key{n}": n for n in range(500)})
    client.delete("key7"), client.set("timed", "v", ex=1000)
    deadline = client.pexpiretime("timed")
    node.kill()
    client = node.start().redis()
    assert (client.dbsize(), client.get("key7"), client.get("key499")) == (500, None, b"499")
    assert client.pexpiretime("timed") == deadline


def test_everysec_syncs_in_the_background(cluster):
    (node,) = cluster.start(1)
    before = node.metric("murmur_log_fsyncs_total")
    node.redis().set("k", "v")
    wait_until(lambda: node.metric("murmur_log_fsyncs_total") > before)


def test_compaction_keeps_the_folder_small_under_writes_and_the_data_whole(cluster):
    (node,) = cluster.start(1, env={"MURMUR_PERSISTENCE_MAX_LOG_SIZE": "256KB"})
    client, rounds = node.redis(), 0
    while node.metric("murmur_log_compactions_total") < 3:
        rounds += 1
        client.mset({f"key{n}": f"{rounds:100}" for n in range(1000)})
    node.kill()
    assert set(node.start().redis().mget(f"key{n}" for n in range(1000))) == {b"%100d" % rounds}
    node.redis().save()
    assert sum(path.stat().st_size for path in node.data_dir.iterdir()) < 256 * 1024


def test_a_full_disk_refuses_writes_serves_reads_and_recovers(cluster):
    (node,) = cluster.start(1)
    client = node.redis()
    client.set("before", "v")
    unlimited = resource.RLIM_INFINITY
    size = next(node.data_dir.glob("log-*")).stat().st_size
    resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (size + 100, unlimited))
    for key in ("in flight", "refused"):
        with pytest.raises(redis.ResponseError, match="MISCONF"):
            client.set(key, "x" * 1000)
    assert (client.get("before"), client.get("refused")) == (b"v", None)
    resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    node.wait_ready()
    client.set("after", "v")
    node.kill()
    assert node.start().redis().mget("before", "refused", "after") == [b"v", None, b"v"]


def test_damage_stops_the_start_and_the_printed_command_salvages_the_rest(cluster):
    (node,) = cluster.start(1)
    for key in ("first", "second", "third"):
        node.redis().set(key, key + " value")
    node.stop()
    log = next(node.data_dir.glob("log-*"))
    damaged = log.read_bytes().replace(b"second value", b"SECOND VALUE")
    log.write_bytes(damaged)
    line = failure_of(node)
    assert "is damaged at offset" in line
    assert murmur("log", "check", "--data-dir", node.data_dir).returncode == 1
    assert murmur(*line.partition("with: murmur ")[2].split()).returncode == 0
    assert next(node.data_dir.glob("*.damaged-1")).read_bytes() == damaged
    values = node.start().redis().mget("first", "second", "third")
    assert values == [b"first value", None, b"third value"]


def test_a_second_process_on_one_folder_touches_nothing(cluster):
    (first,) = cluster.start(1)
    first.redis().set("k", "v")
    second = cluster.add()
    second.node_id, second.data_dir, second.flags = first.node_id, first.data_dir, []
    before = {path: path.read_bytes() for path in first.data_dir.iterdir()}
    assert f"holds the lock {first.data_dir / 'lock'}" in failure_of(second)
    assert {path: path.read_bytes() for path in first.data_dir.iterdir()} == before
    first.kill()
    assert second.start().redis().get("k") == b"v"


def test_a_port_in_use_or_a_mistyped_flag_gives_one_line(cluster):
    node = cluster.add()
    for door, port in (
        ("RESP", node.resp_port),
        ("HTTP", node.http_port),
        ("peer", node.gossip_port),
    ):
        with socket.create_server(("127.0.0.1", port)):
            expected = (
                f"murmur: cannot open the {door} port 127.0.0.1:{port}: Address already in use"
            )
            assert failure_of(node) == expected
    node.flags = ["--max-memory", "lots"]
    assert "cache.max_memory (from --max-memory): 'lots' is not a size" in failure_of(node)


def test_config_validate(tmp_path):
    path = tmp_path / "murmur.yaml"
    path.write_text("cluster:\n  key: correct horse battery staple\n")
    shown = murmur("config", "validate", "--show", path)
    assert shown.returncode == 0 and "horse" not in shown.stdout
    path.write_text("netwrok:\n  resp_port: 1\n")
    refused = murmur("config", "validate", path)
    assert refused.returncode == 1 and "did you mean network?" in refused.stderr


def test_sigterm_stops_cleanly_and_json_logs_are_json(cluster):
    (node,) = cluster.start(1, "--log-format", "json")
    with socket.create_connection((node.host, node.resp_port)):
        assert node.stop() == 0
    assert json.loads(node.output.splitlines()[-1])["message"] == "node-1 has stopped"
    assert all(json.loads(line)["node"] == "node-1" for line in node.output.splitlines())


def test_keys_expire_with_nobody_reading_them(cluster):
    (node,) = cluster.start(1)
    pipeline = node.redis().pipeline(transaction=False)
    for number in range(2000):
        pipeline.set(f"key{number}", "v", px=50)
    pipeline.execute()
    wait_until(lambda: node.metric("murmur_store_expired_keys_total") == 2000)
    assert node.metric("murmur_store_keys") == 0


def test_a_wildcard_bind_advertises_an_address_that_is_not_private(cluster):
    setup = 'ip link set lo up && ip addr add 203.0.113.9/32 dev lo && exec "$@"'
    inside = ["unshare", "--net", "--map-root-user", "sh", "-c", setup, "-"]
    for flags, expected in (([], "203.0.113.9"), (["--advertise", "localhost"], "127.0.0.1")):
        node = cluster.add(*flags, host="0.0.0.0", prefix=inside)
        node.flags = [*flags, "--insecure"]
        node.start(wait=False)
        wait_until(lambda node=node: "is ready" in node.output or not node.running)
        assert f"gossip on {expected}:" in node.output


def test_running_out_of_descriptors_turns_clients_away_and_stops_nothing(cluster):
    (node,) = cluster.start(1)
    client = node.redis()
    before = node.metric("murmur_log_fsyncs_total")
    client.ping()
    resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE, (60, 60))
    with ExitStack() as crowd:
        for _ in range(80):
            last = crowd.enter_context(socket.create_connection((node.host, node.resp_port), 30))
        assert last.recv(1) == b""
        client.set("k", "v", px=1500)
        wait_until(lambda: not client.exists("k"))  # By now an fsync has come due.
    wait_until(node.is_ready)
    wait_until(lambda: node.metric("murmur_log_fsyncs_total") > before)
