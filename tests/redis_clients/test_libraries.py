"""redis-py, ioredis and valkey-glide, on both ports of three nodes."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from threading import Event

import glide_sync as glide
import pytest
import redis

from tests.redis_clients.libraries import LIBRARIES, Glide, Ioredis
from tests.redis_clients.nodes import add_with_cluster_port, view_client
from tests.support.processes import wait_until

KEYS = [f"key:{number}" for number in range(60)]
RUN = 60  # This many keys in a row touch every node.


@pytest.mark.parametrize("is_cluster", [False, True], ids=["plain", "cluster"])
@pytest.mark.parametrize("library", LIBRARIES)
def test_commands_pipelines_transactions_and_scripts(nodes, library, is_cluster):
    port = nodes[1].cluster_port if is_cluster else nodes[1].resp_port
    with closing(library(port, is_cluster)) as client:
        assert all(client.call("SET", key, key) for key in KEYS)
        assert [client.call("GET", key) for key in KEYS] == KEYS
        assert client.call("HSET", "hash", "a", "1", "b", "2") == 2
        assert client.call("RPUSH", "{q}list", "a", "b") == 2
        assert client.call("BLMOVE", "{q}list", "{q}done", "LEFT", "LEFT", "1") == "a"
        assert client.call("ZADD", "{z}a", "1", "one") == 1
        assert client.call("ZUNIONSTORE", "{z}b", "1", "{z}a") == 1
        assert client.call("EVAL", "return redis.call('get', KEYS[1])", "1", KEYS[7]) == KEYS[7]
        steps = [["INCR", "{t}a"], ["INCR", "{t}a"], ["INCR", "{t}b"]]
        assert client.batch(steps, is_atomic=False) == [1, 2, 1]
        assert client.batch(steps, is_atomic=True) == [3, 4, 2]
        if not (is_cluster and library is Ioredis):  # It keeps a pipeline to one node.
            assert client.batch([["GET", key] for key in KEYS], is_atomic=False) == KEYS
    assert nodes[0].redis(decode_responses=True).mget(KEYS) == KEYS


@pytest.mark.parametrize("protocol", [2, 3])
def test_redis_py_adds_up_the_nodes_of_a_cluster(nodes, protocol):
    options = {"decode_responses": True, "protocol": protocol}
    with redis.RedisCluster("127.0.0.1", nodes[0].cluster_port, **options) as client:
        client.mset_nonatomic(dict.fromkeys(KEYS, 1))
        assert sorted(client.scan_iter(count=500)) == sorted(KEYS)
        assert client.dbsize(target_nodes=client.PRIMARIES) == len(KEYS)
        assert len(client.cluster_nodes()) == len(client.cluster_shards()) == 3
        with client.lock("lock", timeout=30):
            assert not client.lock("lock").acquire(blocking=False)
        with client.pubsub(ignore_subscribe_messages=True) as listener:
            listener.subscribe("news")
            wait_until(lambda: nodes[2].redis().publish("news", "hello"))
            assert wait_until(listener.get_message)["data"] == "hello"
        client.flushall()
    assert nodes[0].redis().dbsize() == 0


def test_glide_splits_commands_and_scans_a_cluster(nodes):
    with closing(Glide(nodes[0].cluster_port, is_cluster=True)) as library:
        client, cursor, found = library.client, glide.ClusterScanCursor(), []
        client.mset({key: key for key in KEYS})
        assert client.mget(KEYS) == [key.encode() for key in KEYS]
        while not cursor.is_finished():
            cursor, page = client.scan(cursor, count=500)
            found += page
        assert sorted(found) == sorted(key.encode() for key in KEYS)
        assert client.dbsize() == len(KEYS)


class Writer:
    """Writes new keys and reads each back, and keeps count of how that goes."""

    def __init__(self, client):
        self.client, self.name = client, type(client).__name__
        self.acknowledged, self.errors, self.in_a_row = [], [], 0

    def run(self, stop):
        while not stop.wait(0.002):
            key = f"{self.name}:{len(self.acknowledged)}:{len(self.errors)}"
            try:
                self.client.call("SET", key, key)
                self.acknowledged.append(key)
                value = self.client.call("GET", key)
            except Exception as error:
                self.errors.append(error)
                self.in_a_row = 0
            else:
                assert value == key
                self.in_a_row += 1


def test_cluster_clients_carry_on_through_a_failover_and_a_join(three, nodes):
    def wait_for_a_clean_run():
        counts = {writer: len(writer.acknowledged) for writer in writers}

        def has_run(writer):
            return min(writer.in_a_row, len(writer.acknowledged) - counts[writer]) >= RUN

        assert wait_until(lambda: all(map(has_run, writers)) or any(r.done() for r in runs), 90)
        assert [run.result() for run in runs if run.done()] == []

    stop, victim = Event(), nodes[2]  # The only node that the clients are told of.
    with ThreadPoolExecutor(len(LIBRARIES)) as pool, ExitStack() as stack:
        clients = [
            stack.enter_context(closing(kind(victim.cluster_port, True))) for kind in LIBRARIES
        ]
        stack.callback(stop.set)
        writers = list(map(Writer, clients))
        runs = [pool.submit(writer.run, stop) for writer in writers]
        wait_for_a_clean_run()
        assert [writer.errors for writer in writers] == [[], [], []]

        victim.kill()
        wait_for_a_clean_run()
        errors_before_join = [len(writer.errors) for writer in writers]

        newcomer = add_with_cluster_port(three, "--expect", 3).start()
        direct = view_client(newcomer)
        wait_until(lambda: direct.info("murmur")["partitions_led"] > 200, 90)
        wait_for_a_clean_run()
        later = [w.errors[count:] for w, count in zip(writers, errors_before_join, strict=True)]
        assert later == [[], [], []]
        assert direct.info("commandstats")["cmdstat_set"]["calls"] > 0
        stop.set()
        assert [run.result() for run in runs] == [None] * len(runs)
    keys = [key for writer in writers for key in writer.acknowledged]
    assert newcomer.redis(decode_responses=True).mget(keys) == keys
