"""Three client libraries behind one interface, each with its default options."""

import json
import subprocess
from functools import cache
from pathlib import Path

import glide_sync as glide
import redis

from tests.support.processes import tool

IOREDIS = Path(__file__).parent / "ioredis"


class RedisPy:
    def __init__(self, port, is_cluster):
        kind = redis.RedisCluster if is_cluster else redis.Redis
        self.client = kind("127.0.0.1", port, decode_responses=True)
        self.close = self.client.close

    def call(self, *words):
        return self.client.execute_command(*words)

    def batch(self, commands, is_atomic):
        pipeline = self.client.pipeline(transaction=is_atomic)
        for words in commands:
            pipeline.execute_command(*words)
        return pipeline.execute()


class Glide:
    def __init__(self, port, is_cluster):
        kind, configuration, self._batch = (
            (glide.GlideClusterClient, glide.GlideClusterClientConfiguration, glide.ClusterBatch)
            if is_cluster
            else (glide.GlideClient, glide.GlideClientConfiguration, glide.Batch)
        )
        address = glide.NodeAddress("127.0.0.1", port)
        # Its default of 250 ms would time the machine.
        self.client = kind.create(configuration([address], request_timeout=10_000))
        self.close = self.client.close

    def call(self, *words):
        return _decoded(self.client.custom_command(list(words)))

    def batch(self, commands, is_atomic):
        batch = self._batch(is_atomic)
        for words in commands:
            batch.custom_command(list(words))
        return _decoded(self.client.exec(batch, raise_on_error=True))


class Ioredis:
    def __init__(self, port, is_cluster):
        _install_ioredis()
        mode = "cluster" if is_cluster else "plain"
        command = [tool("node"), IOREDIS / "driver.js", mode, str(port)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(command, **pipes, text=True, bufsize=1)

    def call(self, *words):
        return self._ask("call", words)

    def batch(self, commands, is_atomic):
        return self._ask("batch", [is_atomic, commands])

    def close(self):
        self._process.kill()
        self._process.communicate()

    def _ask(self, *question):
        print(json.dumps(question), file=self._process.stdin)
        outcome = json.loads(self._process.stdout.readline())
        if "error" in outcome:
            raise RuntimeError(outcome["error"])
        return outcome["result"]


LIBRARIES = [RedisPy, Ioredis, Glide]


@cache
def _install_ioredis():
    wanted = json.loads((IOREDIS / "package.json").read_text())["dependencies"]["ioredis"]
    installed = IOREDIS / "node_modules" / "ioredis" / "package.json"
    if not installed.exists() or json.loads(installed.read_text())["version"] != wanted:
        flags = ["--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"]
        subprocess.run([tool("npm"), "install", *flags], cwd=IOREDIS, check=True, timeout=200)


def _decoded(reply):
    if isinstance(reply, list):
        return list(map(_decoded, reply))
    return reply.decode() if isinstance(reply, bytes) else reply
