"""The StatefulSet's own command, variables, probe and hook, through a cluster's whole life."""

import json
import re
import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import yaml

from tests.deploy.stage import DEPLOY, GATEWAY, Stage
from tests.support.certificates import Authority
from tests.support.processes import Cluster, wait_until

STATEFUL_SET = next(yaml.safe_load_all((DEPLOY / "kubernetes/murmur.yaml").read_text()))["spec"]
CONTAINER = STATEFUL_SET["template"]["spec"]["containers"][0]
SECRET = {"cluster-key": "k" * 32, "token": "t" * 32}


class Controller:
    """What Kubernetes would do, with as much of its API as the hook asks for."""

    def __init__(self, stage):
        self.stage, self.pods, self.replicas = stage, {}, 0
        self.account = stage.folder / "account"
        self.account.mkdir()
        self.port = self._serve_the_api()

    def create(self, ordinals):
        for ordinal in ordinals:
            self.pods[ordinal] = self.stage.container(f"murmur-{ordinal}")
        self.stage.name({"murmur-peers.cache.svc": [pod.host for pod in self.pods.values()]})
        for ordinal in ordinals:
            variables = self._variables(self.pods[ordinal], f"zone-{ordinal % 3}")
            self.pods[ordinal].run([expand(a, variables) for a in CONTAINER["args"]], variables)
        assert CONTAINER["readinessProbe"]["httpGet"]["path"] == "/health"
        for ordinal in ordinals:
            self.pods[ordinal].wait_ready()

    def delete(self, ordinals):
        python, script, _ = CONTAINER["lifecycle"]["preStop"]["exec"]["command"]
        command = [python, script.replace("/opt/murmur", str(DEPLOY / "kubernetes")), self.account]
        hooks = [self.pods[ordinal].execute(command) for ordinal in ordinals]
        for ordinal, hook in zip(ordinals, hooks, strict=True):
            assert hook.wait(120) == 0
            pod = self.pods.pop(ordinal)
            assert pod.stop() == 0
            pod.check_its_log()

    def scale(self, replicas):
        before, self.replicas = self.replicas, replicas
        self.create(range(before, replicas))
        self.delete(range(replicas, before))

    def _variables(self, pod, zone):
        fields = {"metadata.name": pod.node_id, "metadata.namespace": "cache"}
        fields |= {"status.podIP": pod.host, "metadata.labels['topology.kubernetes.io/zone']": zone}
        variables = {"KUBERNETES_SERVICE_HOST": GATEWAY, "KUBERNETES_SERVICE_PORT": str(self.port)}
        for variable in CONTAINER["env"]:
            match variable:
                case {"name": name, "value": value}:
                    variables[name] = expand(value, variables)
                case {"name": name, "valueFrom": {"fieldRef": {"fieldPath": path}}}:
                    variables[name] = fields[path]
                case {"name": name, "valueFrom": {"secretKeyRef": {"key": key}}}:
                    variables[name] = SECRET[key]
        return variables

    def _serve_the_api(self):
        controller, authority = self, Authority(self.account)
        (self.account / "ca.crt").write_bytes(authority.path.read_bytes())
        (self.account / "token").write_text("account\n")

        class Api(BaseHTTPRequestHandler):
            def do_GET(self):
                assert self.path == "/apis/apps/v1/namespaces/cache/statefulsets/murmur/scale"
                assert self.headers["Authorization"] == "Bearer account"
                self.send_response_only(200)
                self.end_headers()
                spec = {"replicas": controller.replicas} if controller.replicas else {}
                self.wfile.write(json.dumps({"spec": spec}).encode())

        server, tls = (
            ThreadingHTTPServer((GATEWAY, 0), Api),
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
        )
        tls.load_cert_chain(*authority.issue("api", address=GATEWAY))
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return server.server_port


def expand(text, variables):
    return re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], text)


def main(folder):
    controller, written = Controller(Stage(folder)), {}

    def check_and_write(step):
        client = next(iter(controller.pods.values())).redis()
        assert (
            dict(zip(written, client.mget(written) if written else [], strict=True)) == written
        ), step
        fresh = {f"{step} {number}": b"%d" % number for number in range(500)}
        client.mset(fresh)
        written.update(fresh)

    controller.scale(STATEFUL_SET["replicas"])
    check_and_write("first start")
    for ordinal in reversed(range(controller.replicas)):
        controller.delete([ordinal])
        check_and_write(f"update of {ordinal}")
        controller.create([ordinal])

    controller.scale(0)
    controller.scale(5)
    check_and_write("cold start")
    cluster = Cluster(folder)
    cluster.nodes = list(controller.pods.values())
    wait_until(lambda: all(len(pod.linked()) == 5 for pod in cluster.nodes))

    controller.scale(3)
    for pod in cluster.wait_settled():
        assert pod.metric("murmur_store_keys", store="default") == len(written)
        assert pod.metric("murmur_member_info", zone="zone-2", role="active") == 1
    check_and_write("scale-down")
    print("The rehearsal went well.")


if __name__ == "__main__":
    main(sys.argv[1])
