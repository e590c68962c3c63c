"""Real nodes, real clients and real faults. Run only inside a network namespace of its own.

Usage: python -m tests.system.storm FOLDER eventual|quorum
"""

import shutil
import signal
import socket
import subprocess
import sys
import threading
from collections import defaultdict
from contextlib import contextmanager
from itertools import count
from random import Random

import redis

from tests.simulation.linearizability import Event, is_linearizable
from tests.support.processes import Cluster, murmur, tool, wait_until

REQUESTS_PER_KEY_SET = 300  # Keys are retired this often, which keeps each history short.


class Load:
    """Clients on threads, each of which asks a random node every time."""

    def __init__(self, cluster, quorum):
        self.cluster, self.quorum = cluster, quorum
        self.histories = defaultdict(list)
        self.stored, self.deleted = set(), set()
        self.served = defaultdict(int)
        self.errors = []
        self._numbers, self._stopping = count(), False
        self._threads = [
            threading.Thread(target=self._work, args=[n], daemon=True) for n in range(6)
        ]
        self.targets = list(cluster.nodes)
        for thread in self._threads:
            thread.start()

    def stop(self):
        self._stopping = True
        for thread in self._threads:
            thread.join()

    def goes_on(self, nodes, requests=40):
        goal = {node: self.served[node] + requests for node in nodes}
        wait_until(lambda: all(self.served[node] >= goal[node] for node in nodes), within_s=90)

    def _work(self, seed):
        rng, clients, mine = Random(seed), {}, []
        while not self._stopping:
            node = rng.choice(self.targets)
            if node not in clients:
                clients[node] = node.redis(socket_timeout=10)
            try:
                if self.quorum:
                    self._shared_key(clients[node], rng)
                else:
                    self._own_key(clients[node], rng, mine)
                self.served[node] += 1
            except redis.RedisError as error:
                self.errors.append(error)
                threading.Event().wait(0.05)  # A client's back-off.

    def _shared_key(self, client, rng):
        number = next(self._numbers)
        kind = rng.choice(["get", "get", "put", "put_if_absent", "delete", "increment"])
        family = "n" if kind == "increment" or (kind == "get" and rng.random() < 0.5) else "r"
        key = f"{family}{rng.randrange(4)}:{number // REQUESTS_PER_KEY_SET}"
        self.record(client, kind, key, b"v%d" % number if kind.startswith("put") else None)

    def record(self, client, kind, key, value=None):
        client.connection_pool.release(client.connection_pool.get_connection())
        event = Event(kind, value, start=next(self._numbers))
        self.histories[key].append(event)
        try:
            event.result = {
                "get": lambda: client.get(key),
                "put": lambda: client.set(key, value) and None,
                "put_if_absent": lambda: bool(client.set(key, value, nx=True)),
                "delete": lambda: bool(client.delete(key)),
                "increment": lambda: client.incr(key),
            }[kind]()
        except redis.exceptions.ClusterDownError:
            event.kind = "get"  # It did not run, so it must have had no effect.
            raise
        event.end = next(self._numbers)

    def _own_key(self, client, rng, mine):
        if mine and rng.random() < 0.3:
            key = mine.pop(rng.randrange(len(mine)))
            self.stored.remove(key)
            if client.delete(key):
                self.deleted.add(key)
        else:
            key = f"once{next(self._numbers)}"
            client.set(key, key)
            mine.append(key)
            self.stored.add(key)


@contextmanager
def split(node, one_way=False):
    peers = "127.0.0.2-127.0.0.99"
    rules = f"ip saddr {node.host} ip daddr {peers} drop;"
    rules += "" if one_way else f"ip saddr {peers} ip daddr {node.host} drop;"
    chain = f"chain input {{ type filter hook input priority 0; {rules} }}"
    subprocess.run(
        [tool("nft"), "-f", "-"], input=f"table ip split {{\n{chain}\n}}\n".encode(), check=True
    )
    yield
    subprocess.run([tool("nft"), "delete", "table", "ip", "split"], check=True)


def storm(cluster, quorum):
    flags = ["--expect", 3, "--consistency", "quorum" if quorum else "eventual"]
    a, b, c = [cluster.add(*flags, host=f"127.0.0.{number}") for number in (2, 3, 4)]
    for node in (a, b, c):
        node.start(wait=False)
    cluster.wait_settled()
    load = Load(cluster, quorum)
    load.goes_on([a, b, c])

    def without(node):
        load.targets = others = [other for other in (a, b, c) if other is not node]
        wait_until(lambda: node.node_id not in others[0].linked())
        load.goes_on(others)

    def everyone():
        load.targets = cluster.wait_settled()
        load.goes_on(load.targets)

    a.kill(), without(a), a.start(), everyone()
    b.process.send_signal(signal.SIGSTOP), without(b)
    b.process.send_signal(signal.SIGCONT), everyone()
    with split(c):
        without(c)
        if quorum:
            assert b"CLUSTERDOWN this node cannot reach a majority" in c.cli("incr", "minority")
        else:
            load.targets = [a, b, c]
            load.goes_on([a, b, c])
    everyone()
    with split(a, one_way=True):
        without(a)
    everyone()
    b.kill(), shutil.rmtree(b.data_dir), without(b), b.start(), everyone()
    for node in (a, b, c):
        node.kill()
    for node in (a, b, c):
        node.start(wait=False)
    everyone()

    load.errors.clear()
    d = cluster.add(*flags, host="127.0.0.5").start()
    everyone()
    load.targets = [b, c, d]
    drained = murmur("drain", "--url", a.url)
    assert drained.returncode == 0 and a.process.wait(30) == 0, drained.stderr
    everyone()
    load.stop()
    assert not load.errors, f"resizing failed requests: {load.errors[:3]}"
    return load, [b, c, d]


def check(load, nodes):
    client = nodes[0].redis()
    for key in list(load.histories):
        load.record(client, "get", key)
        assert is_linearizable(load.histories[key]), "\n".join(map(str, load.histories[key]))
    for node in nodes if not load.quorum else ():
        assert all(node.redis().mget(load.stored)), "an acknowledged write is lost"
        assert not any(node.redis().mget(load.deleted)), "a deleted key came back"
    assert len({node.metric("murmur_store_keys") for node in nodes}) == 1
    assert not any("Traceback" in node.output for node in load.cluster.nodes)
    print(f"{sum(load.served.values())} requests were checked")


if __name__ == "__main__":
    assert {name for _, name in socket.if_nameindex()} <= {"lo", "sit0", "tunl0"}, __doc__
    subprocess.run([tool("ip"), "link", "set", "lo", "up"], check=True)
    with Cluster(sys.argv[1]) as cluster:
        check(*storm(cluster, sys.argv[2] == "quorum"))
