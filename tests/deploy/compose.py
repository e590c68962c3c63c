"""The compose file's nodes under load, scraped by Prometheus with its settings and rules.

Then the systemd unit's command, in the place of one of them.
"""

import json
import re
import shlex
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import yaml

from tests.deploy.stage import DEPLOY, Stage
from tests.support.processes import Process, tool, wait_until

COMPOSE = DEPLOY / "compose"
PROMETHEUS = httpx.Client(base_url="http://127.0.0.1:9090/api/v1", trust_env=False)


def secret(name):
    return f"the secret {name}".replace(" ", "-")


def start_nodes(stage):
    services = yaml.safe_load((COMPOSE / "compose.yaml").read_text())["services"]
    nodes = {name: stage.container(name) for name in services if name.startswith("node-")}
    stage.name({name: [node.host] for name, node in nodes.items()})
    for name, node in nodes.items():
        variables = {
            variable: re.sub(r"\$\{(\w+):\?.*\}", lambda found: secret(found[1]), value)
            for variable, value in services[name]["environment"].items()
        }
        variables["MURMUR_CONFIG"] = variables["MURMUR_CONFIG"].replace("/etc", str(COMPOSE))
        node.run(services[name]["command"], variables)
    for name, node in nodes.items():
        assert node.wait_ready().execute(services[name]["healthcheck"]["test"][1:]).wait() == 0
    return list(nodes.values())


def start_prometheus(folder):
    Path("/run/secrets").mkdir()
    Path("/run/secrets/metrics-token").write_text(secret("METRICS_TOKEN"))
    prometheus = Process(Path(folder) / "prometheus")
    for source in (COMPOSE / "prometheus.yaml", DEPLOY / "prometheus/alerts.yaml"):
        (prometheus.folder / source.name).write_text(source.read_text().replace(": 5s", ": 1s"))
    prometheus.launch(
        [tool("prometheus"), "--config.file=prometheus.yaml", "--storage.tsdb.path=d"]
    )


def ask(query):
    with suppress(httpx.TransportError, json.JSONDecodeError):
        reply = PROMETHEUS.get("/query", params={"query": query}).json()
        assert reply["status"] == "success", (query, reply)
        return reply["data"]["result"]
    return []


def check_queries(nodes):
    def keep_busy():
        for number, node in enumerate(nodes):
            node.redis().pipeline(transaction=False).set(number, 1).get(number).get("no").execute()
        return len(ask("count_over_time(murmur_commands_total{command='set'}[1m]) > 2")) == 3

    wait_until(keep_busy, within_s=90)
    panels = json.loads((DEPLOY / "grafana/murmur.json").read_text())["panels"]
    charts = [target["expr"] for panel in panels for target in panel["targets"]]
    for query in charts:
        assert ask(query.replace("$job", "murmur").replace("$__rate_interval", "1m")), query

    def rules():
        return PROMETHEUS.get("/rules").json()["data"]["groups"][0]["rules"]

    wait_until(
        lambda: {(each["health"], each["state"]) for each in rules()} == {("ok", "inactive")}
    )
    for query in [*charts, *(rule["query"] for rule in rules())]:
        names = re.findall(r"\b(?:murmur|process)_\w+|^up\b", query)
        assert names and all(map(ask, names)), query


def main(folder):
    stage = Stage(folder)
    start_prometheus(folder)
    nodes = start_nodes(stage)
    check_queries(nodes)

    node, unit = nodes[2], (DEPLOY / "systemd/murmur.service").read_text()
    assert node.stop() == 0
    command = re.search(r"^ExecStart=(.*)", unit, re.M)[1].replace("%l", node.node_id)
    node.run(shlex.split(command.replace("/var/lib/murmur", str(node.data_dir)))[1:], node.env)
    assert node.wait_ready().redis().get(0) == b"1"
    for node in nodes:
        node.check_its_log()
    print("The rehearsal went well.")


if __name__ == "__main__":
    main(sys.argv[1])
