"""What a new user does, from a fresh copy of the project."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys

import pytest

from tests.support.processes import ROOT, Process, free_port, tool, wait_until


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def curl(url):
    command = [tool("curl"), "--silent", "--fail", "--noproxy", "*", "--globoff", url]
    return json.loads(subprocess.run(command, capture_output=True).stdout or "{}")


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    copy = tmp_path_factory.mktemp("checkout")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in filter(lambda name: (ROOT / name).is_file(), listed.split("\0")):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, copy / name)
    git = ["git", "-C", copy, "-c", "user.name=Test", "-c", "user.email=test@example.org"]
    run(*git, "init"), run(*git, "add", "."), run(*git, "commit", "-m", "Test")
    return copy


def free_offset():
    """One that moves every port of a four-node cluster to a free one."""
    for offset in range(5000, 10000, 10):
        try:
            for port in (first + k for first in (7946, 8080, 9080) for k in range(4)):
                socket.create_server(("127.0.0.1", port + offset)).close()
            return offset
        except OSError:
            continue
    raise AssertionError("no free ports")


def readme_commands(offset):
    """All of them, on other ports, but for the one that runs this test."""
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    moved = re.sub(r"\b[89]08\d\b", lambda port: str(int(port[0]) + offset), "".join(blocks))
    return [line for line in moved.splitlines() if not line.startswith("tests/run")]


@pytest.mark.timeout(500)
def test_a_key_crosses_doors_and_nodes_survives_a_kill_of_all_and_shows_in_prometheus(
    checkout, tmp_path
):
    offset = free_offset()
    # The other tests run the compiled build, which is not worth a minute to make again.
    environment = {**os.environ, "CLUSTER_PORT_OFFSET": str(offset), "MURMURCACHE_PURE": "1"}
    environment["no_proxy"] = "*"
    environment.pop("CLUSTER_DIR", None)

    def cluster(*arguments):
        return run(checkout / "deploy" / "cluster", *arguments, env=environment, cwd=tmp_path)

    prometheus = Process(tmp_path)
    try:
        printed = "".join(
            run("bash", "-c", line, env=environment, cwd=checkout)
            for line in readme_commands(offset)
        )
        for expected in (
            f"redis-cli -p {8080 + offset}",
            "\nOK\n",
            '"value":"hello"',
            "murmur_ready 1",
        ):
            assert expected in printed
        assert printed.endswith("The cluster is down.\n")

        printed = cluster("up")
        pids = re.findall(r"ready .* pid (\d+)", printed)
        assert len(pids) == 3
        for pid in pids:
            os.kill(int(pid), signal.SIGKILL)
        for number in (1, 2, 3):
            assert "stopped" in cluster("kill", number)
        cluster("up")
        assert curl(f"http://127.0.0.1:{9082 + offset}/api/cache/greeting")["value"] == "hello"

        targets = [f"127.0.0.1:{9080 + offset + k}" for k in range(3)]
        job = {
            "job_name": "murmur",
            "scrape_interval": "1s",
            "static_configs": [{"targets": targets}],
        }
        (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
        address = f"127.0.0.1:{free_port()}"
        flags = ["--config.file=prometheus.yml", f"--web.listen-address={address}"]
        prometheus.launch([tool("prometheus"), *flags, "--storage.tsdb.path=tsdb"])

        def keys_on_each_node():
            reply = curl(
                f'http://{address}/api/v1/query?query=murmur_store_keys{{store="default"}}'
            )
            return [row["value"][1] for row in reply.get("data", {}).get("result", [])]

        wait_until(lambda: keys_on_each_node() == ["1"] * 3, within_s=90)

        assert "node-4   ready" in cluster("add")
        cluster("stop", 2)
        assert "node-2 has stopped" in cluster("logs", 2)
        assert run(tool("redis-cli"), "-p", 8083 + offset, "get", "greeting") == "hello\n"
        cluster("start", 2)
        assert cluster("status").count(" ready ") == 4
    finally:
        prometheus.kill()
        cluster("down", "--wipe")
    assert not list((checkout / ".cluster").glob("node-*"))


@pytest.mark.timeout(500)
def test_a_wheel_built_with_no_compiler_and_a_git_url_install_a_working_command(
    checkout, tmp_path, cluster
):
    venv = tmp_path / "venv"
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin" / "python"]
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    build = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation"]
    run(*build, "-w", tmp_path, checkout, env={**os.environ, "CC": "/no/compiler/here"})
    node = cluster.add(env={"PYTHONPATH": ""})
    node.command = [venv / "bin" / "murmur"]
    for source in (next(tmp_path.glob("murmurcache-*.whl")), f"git+file://{checkout}"):
        run(*pip, "install", "--no-compile", source, env={**os.environ, "MURMURCACHE_PURE": "1"})
        assert node.start().redis().eval("return cjson.encode({1})", 0) == b"[1]"
        for asset in re.findall(r'(?:src|href)="(?!data:|#)/?([^"]+)"', node.get_text("/")):
            assert node.get_text(f"/{asset}")
        assert "<title>" in node.get_text("/")
        assert node.stop() == 0
        run(*pip, "uninstall", "--yes", "murmurcache")
