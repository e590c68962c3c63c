"""A pod's preStop hook: drain the node if its StatefulSet is being scaled down past it.

For any other stop, the SIGTERM that follows is enough. Takes the service account's folder.
"""

import json
import os
import ssl
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

ATTEMPTS = 5


def wanted_replicas(account: Path, name: str) -> int:
    host, port = os.environ["KUBERNETES_SERVICE_HOST"], os.environ["KUBERNETES_SERVICE_PORT"]
    server = f"https://[{host}]:{port}" if ":" in host else f"https://{host}:{port}"
    path = f"/apis/apps/v1/namespaces/{os.environ['NAMESPACE']}/statefulsets/{name}/scale"
    headers = {"Authorization": f"Bearer {(account / 'token').read_text().strip()}"}
    tls = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=account / "ca.crt"))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), tls)
    with opener.open(urllib.request.Request(server + path, headers=headers), timeout=3) as reply:
        return int(json.load(reply)["spec"].get("replicas", 0))


def main(account: Path) -> int:
    name, _, ordinal = os.environ["POD"].rpartition("-")
    for _ in range(ATTEMPTS):
        try:
            replicas = wanted_replicas(account, name)
        except OSError as error:
            print(f"cannot read the size of {name}: {error}", file=sys.stderr)
            time.sleep(1)
        else:
            # At zero the whole cluster is stopping, and each volume keeps its share.
            is_leaving = 0 < replicas <= int(ordinal)
            return subprocess.call(["murmur", "drain"]) if is_leaving else 0
    return 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
