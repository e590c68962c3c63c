"""Containers with no engine: each is a real process with a network namespace and an address.

Run only inside network and mount namespaces of its own.
"""

import json
import os
import re
import subprocess
import sys
from itertools import count
from pathlib import Path

from tests.support import builds
from tests.support.processes import MURMUR, ROOT, NodeProcess, tool

DEPLOY = ROOT / "deploy"
GATEWAY = "10.77.0.1"


def ip(*words):
    subprocess.run([tool("ip"), *words], check=True)


class Stage:
    def __init__(self, folder):
        self.folder = Path(folder)
        self._numbers = count(2)
        self._hosts = self.folder / "hosts"
        self.name({})
        for mount in (["-t", "tmpfs", "none", "/run"], ["--bind", self._hosts, "/etc/hosts"]):
            subprocess.run([tool("mount"), *mount], check=True)
        ip("link", "set", "lo", "up")
        # Or it would borrow the address of a container, and change it as they come.
        ip("link", "add", "stage", "up", "address", "02:00:00:00:00:01", "type", "bridge")
        ip("address", "add", f"{GATEWAY}/24", "dev", "stage")

    def name(self, addresses):
        """What each name resolves to."""
        lines = [f"{host} {name}\n" for name, hosts in addresses.items() for host in hosts]
        self._hosts.write_text("127.0.0.1 localhost\n" + "".join(lines))

    def container(self, name):
        """On a new address each time, with the volume that it had before."""
        number = next(self._numbers)
        space, host = f"space{number}", f"10.77.0.{number}"
        ip("netns", "add", space)
        ip(
            "link",
            "add",
            space,
            "master",
            "stage",
            "up",
            "type",
            "veth",
            "peer",
            "eth0",
            "netns",
            space,
        )
        ip("-n", space, "address", "add", f"{host}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            ip("-n", space, "link", "set", device, "up")
        return Container(
            self.folder / name, name, host=host, prefix=[tool("ip"), "netns", "exec", space]
        )


class Container(NodeProcess):
    def run(self, arguments, variables):
        """As the image would, but for the places of its volume and its Python."""
        image = (DEPLOY / "Dockerfile").read_text()
        assert json.loads(re.search(r"^ENTRYPOINT (.*)", image, re.M)[1]) == ["murmur"]
        self.env = dict(
            re.findall(r"(MURMUR_\w+)=(\S+)", image.replace("=/data", f"={self.data_dir}"))
        )
        self.env |= variables | {"RESOLV_MULTI": "on"}
        self.env["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        self.resp_port, self.http_port, self.token = 8080, 9080, variables["MURMUR_AUTH_TOKEN"]
        self.launch([*self.prefix, *MURMUR, *arguments], self.env)

    def execute(self, command):
        variables = os.environ | self.env | {"PYTHONPATH": str(builds.chosen())}
        return subprocess.Popen([*self.prefix, *map(str, command)], env=variables, cwd=self.folder)

    def redis(self, **options):
        return super().redis(password=self.token, **options)

    def check_its_log(self):
        assert "Traceback" not in self.output and "no effect" not in self.output, self.output
