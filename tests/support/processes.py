"""Real `murmur` and redis-server processes on loopback."""

import fcntl
import json
import math
import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

import redis
from prometheus_client.parser import text_string_to_metric_families

from tests.support import builds
from tests.support.builds import ROOT

MURMUR = [sys.executable, "-m", "murmurcache"]
_NO_TRUST = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # The default one is slow to make.
_port_locks = []


def wait_until(condition, within_s=30, what=None):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what or condition}"
        time.sleep(0.02)
    return result


def tool(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    assert path, f"{name} is not installed; tests/run installs it"
    return path


def murmur(*arguments):
    command = [*MURMUR, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=200)


def free_port():
    """A port below the ephemeral range that no other test process will be given."""
    locks = Path(tempfile.gettempdir()) / f"murmur-test-ports-{os.getuid()}"
    locks.mkdir(exist_ok=True)
    for port in range(20000, 32000):
        lock = os.open(locks / str(port), os.O_CREAT | os.O_RDWR)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            with socket.create_server(("127.0.0.1", port)):
                _port_locks.append((port, lock))
                return port
        except OSError:
            os.close(lock)
    raise AssertionError("no free port")


def release_ports(*ports):
    for held in [held for held in _port_locks if held[0] in ports]:
        _port_locks.remove(held)
        os.close(held[1])


class Process:
    """A server whose output goes to `self.log_path`."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log_path = self.folder / "output.log"
        self.process = None

    def launch(self, command, env=None):
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(
                [str(part) for part in command],
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env={**os.environ, "PYTHONPATH": str(builds.chosen()), **(env or {})},
            )

    @property
    def output(self):
        return self.log_path.read_text(errors="replace")

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(60)

    def kill(self):
        if self.running:
            self.process.kill()
            self.process.wait()


class NodeProcess(Process):
    """`flags` go to `murmur serve`, `env` into its environment, `prefix` before the command."""

    def __init__(self, folder, node_id="node-1", flags=(), env=None, host="127.0.0.1", prefix=()):
        super().__init__(folder)
        self.node_id, self.host = node_id, host
        self.flags, self.env, self.prefix = list(flags), dict(env or {}), list(prefix)
        self.command = MURMUR
        self.token = self.ssl = None  # For `get` and what is built on it.
        self.data_dir = self.folder / "data"
        self.resp_port, self.http_port, self.gossip_port = free_port(), free_port(), free_port()

    @property
    def url(self):
        return f"http{'s' if self.ssl else ''}://{self.host}:{self.http_port}"

    @property
    def seed(self):
        return f"{self.host}:{self.gossip_port}"

    def start(self, wait=True):
        where = {
            "--node-id": self.node_id,
            "--data-dir": self.data_dir,
            "--bind": self.host,
            "--resp-port": self.resp_port,
            "--http-port": self.http_port,
            "--gossip-port": self.gossip_port,
        }
        flags = [part for pair in where.items() for part in pair]
        self.launch([*self.prefix, *self.command, "serve", *flags, *self.flags], self.env)
        return self.wait_ready() if wait else self

    def wait_ready(self, within_s=90):
        wait_until(self.is_ready, within_s, f"{self.node_id} to be ready; see {self.log_path}")
        return self

    def is_ready(self):
        assert self.running, f"{self.node_id} exited:\n{self.output}"
        try:
            return self.get("/health")["healthy"]
        except OSError:
            return False

    def get(self, path):
        return json.loads(self.get_text(path))

    def get_text(self, path):
        context = self.ssl or _NO_TRUST
        handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        request = urllib.request.Request(self.url + path, headers=headers)
        with urllib.request.build_opener(*handlers).open(request, timeout=20) as response:
            return response.read().decode()

    def linked(self):
        """The nodes that this one is connected to, and itself."""
        return [node["id"] for node in self.get("/api/cluster/status")["nodes"] if node["linked"]]

    def metric(self, name, **labels):
        """The sum of the series with this name and these labels."""
        families = text_string_to_metric_families(self.get_text("/metrics"))
        samples = [s for family in families for s in family.samples if s.name == name]
        assert samples, f"there is no series named {name}"
        return sum(s.value for s in samples if labels.items() <= s.labels.items())

    def redis(self, **options):
        """A client that never retries, so that a test sees every failure."""
        never = redis.retry.Retry(redis.backoff.NoBackoff(), 0)
        options = {"socket_timeout": 30, "retry": never, **options}
        return redis.Redis(self.host, self.resp_port, **options)

    def cli(self, *arguments, stdin=None):
        command = [tool("redis-cli"), "-h", self.host, "-p", str(self.resp_port), *arguments]
        return subprocess.run(command, input=stdin, capture_output=True, timeout=120).stdout

    def close(self):
        self.kill()
        release_ports(self.resp_port, self.http_port, self.gossip_port)


class Cluster:
    """Starts nodes that find each other, and kills them all on leaving a `with` block."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.nodes = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.close()

    def add(self, *flags, **options):
        """A node that is not started yet, seeded with the first."""
        name = f"node-{len(self.nodes) + 1}"
        node = NodeProcess(self.folder / name, name, flags, **options)
        if self.nodes:
            node.flags += ["--seeds", self.nodes[0].seed]
        self.nodes.append(node)
        return node

    def start(self, count=3, *flags, **options):
        founding = ["--expect", count] if count > 1 else []
        nodes = [self.add(*founding, *flags, **options) for _ in range(count)]
        for node in nodes:
            node.start(wait=False)
        return [node.wait_ready() for node in nodes]

    def wait_settled(self, within_s=120):
        """Until the running nodes are ready, linked and agreed, with every copy in its place."""
        nodes = [node for node in self.nodes if node.running]

        def is_settled():
            if not all(node.is_ready() for node in nodes):
                return False
            views = [node.get("/api/cluster/status") for node in nodes]
            troubles = ("leaderless", "under_replicated", "moving", "catching_up")
            most_led = math.ceil(1.1 * 1024 / len(nodes))
            copies = min(views[0]["replication_factor"], len(nodes))
            return (
                all(sum(node["linked"] for node in view["nodes"]) == len(nodes) for view in views)
                and not any(view["partitions"][name] for view in views for name in troubles)
                and sum(view["partitions"]["held"] for view in views) == 1024 * copies
                and sum(view["partitions"]["led"] for view in views) == 1024
                and all(view["partitions"]["led"] <= most_led for view in views)
            )

        wait_until(is_settled, within_s, f"the cluster in {self.folder} to settle")
        return nodes


class RedisServer(Process):
    def __init__(self, folder, flags=(), prefix=()):
        super().__init__(folder)
        self.resp_port = free_port()
        where = ["--port", self.resp_port, "--bind", "127.0.0.1", "--save", ""]
        self.command = [*prefix, tool("redis-server"), *where, *flags]
        self.start()

    def start(self):
        self.log_path.write_bytes(b"")
        self.launch(self.command)
        wait_until(lambda: "Ready to accept" in self.output, 120, "redis-server")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        release_ports(self.resp_port)

    def redis(self, **options):
        return redis.Redis("127.0.0.1", self.resp_port, **options)
