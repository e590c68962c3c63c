"""The OpenAPI document, held against the route table and against a running node."""

import subprocess
import sys

import yaml

from http_api.routes import ROUTES
from http_api.v1.openapi import DOCUMENT

# Every check runs everywhere, except where HTTP allows what Schemathesis does not expect.
SETTINGS = """
[[operations]]  # A condition that is well formed may still not hold.
include-path = "/v1/cache/{key}"
checks.positive_data_acceptance.expected-statuses = ["2xx", "304", "404", "412"]

[[operations]]  # To other methods, these paths are keys.
include-path-regex = "^/(v1|api)/cache/(keys|batch/)"
checks.unsupported_method.enabled = false
checks.allow_header_conformance.enabled = false

[[operations]]  # It cannot write MessagePack; tests/cli sends these routes malformed records.
include-path-regex = "^/backup/v1/stores/"
include-method-regex = "(?i)post|put"
enabled = false

[[operations]]  # The reply has no end.
include-path = "/cluster/events"
enabled = false
"""


def test_the_document_and_the_route_table_agree():
    documented = {
        (operation["operationId"], method.upper(), path, operation["x-scope"])
        for path, operations in yaml.safe_load(DOCUMENT)["paths"].items()
        for method, operation in operations.items()
        if method != "parameters"
    }
    routed = {(r.name, r.method, r.path.replace("...}", "}"), r.scope) for r in ROUTES}
    assert documented == routed


def test_the_document_is_served(http):
    response = http.get("/v1/openapi.yaml")
    assert (response.content, response.headers["Content-Type"]) == (DOCUMENT, "application/yaml")


def test_schemathesis_finds_nothing(cluster, tmp_path):
    [node] = cluster.start(1)
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{node.url}/v1/openapi.yaml"]
    command += ["--phases=examples,coverage,fuzzing", "--max-examples=5"]
    command += ["--seed=1", "--generation-database=none", "--suppress-health-check=too_slow"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
