"""Running the command, and comparing what two servers hold."""

import os
import ssl
import subprocess

import httpx

from tests.support.processes import MURMUR, ROOT, free_port
from tests.verdant_door.client import add_node

HTTP = httpx.Client(trust_env=False, timeout=60, verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))


def run(*arguments, code=0, **env):
    """Returns all that it printed."""
    done = subprocess.run(
        [*MURMUR, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=ROOT,
        env=os.environ | env,
        timeout=200,
    )
    assert done.returncode == code and "Traceback" not in done.stdout, done.stdout
    return done.stdout


def with_every_door(cluster, origin_url, *flags, **options):
    port = free_port()
    node = add_node(cluster, "--proxy-port", port, "--origin", origin_url, *flags, **options)
    node.proxy_url = f"http://127.0.0.1:{port}"
    return node


def fill(client, large=2500):
    """Every type, small and large, with and without a deadline."""
    client.mset({f"plain:{n}": n for n in range(1200)} | {b"\0\xff\n": b"", b"": b"no name"})
    client.set("long", os.urandom(3 * 2**20), ex=5000)
    client.mset({f"medium:{n}": os.urandom(150_000) for n in range(20)})
    for name, size in (("small", 3), ("large", large)):
        client.hset(f"{name}:hash", mapping={f"field{n}": n for n in range(size)})
        client.rpush(f"{name}:list", *(n % 7 for n in range(size)))
        client.sadd(f"{name}:set", *(f"member{n}" for n in range(size)))
        client.zadd(f"{name}:zset", {f"m{n}": n / 3 for n in range(size)} | {"top": float("inf")})
        client.expire(f"{name}:zset", 6000)
    client.hset("heavy:hash", mapping={n: os.urandom(900_000) for n in range(4)})


def holdings(client):
    """Each key's type, value and deadline."""
    readers = {
        b"string": lambda pipe, key: pipe.get(key),
        b"hash": lambda pipe, key: pipe.hgetall(key),
        b"list": lambda pipe, key: pipe.lrange(key, 0, -1),
        b"set": lambda pipe, key: pipe.smembers(key),
        b"zset": lambda pipe, key: pipe.zrange(key, 0, -1, withscores=True),
    }
    keys, pipe = client.keys(), client.pipeline(transaction=False)
    for key in keys:
        pipe.type(key)
    types = pipe.execute()
    for key, name in zip(keys, types, strict=True):
        readers[name](pipe, key).pexpiretime(key)
    replies = pipe.execute()
    return dict(zip(keys, zip(types, replies[::2], replies[1::2], strict=True), strict=True))
