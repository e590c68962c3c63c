"""The files in deploy/, against their schemas and their own tools, and then rehearsed."""

import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from tests.support.processes import ROOT, tool

DEPLOY = ROOT / "deploy"


def run(*command):
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=380)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_kubernetes_manifests_follow_their_schemas():
    documents = list(yaml.safe_load_all((DEPLOY / "kubernetes/murmur.yaml").read_text()))
    assert len(documents) == 7
    for document in documents:
        kubernetes_validate.validate(document, "1.35", strict=True)
    documents[0]["spec"]["replica"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(documents[0], "1.35", strict=True)


def test_the_compose_file_follows_its_schema_and_names_files_that_exist():
    path = DEPLOY / "compose/compose.yaml"
    run(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    services = yaml.safe_load(path.read_text())["services"].values()
    sources = [volume.split(":")[0] for service in services for volume in service["volumes"]]
    assert all((path.parent / source).is_file() for source in sources if source.startswith("."))


def test_systemd_accepts_the_unit(tmp_path):
    unit = (DEPLOY / "systemd/murmur.service").read_text()
    (tmp_path / "murmur.service").write_text(unit.replace("/opt/murmur", sys.prefix))
    assert "murmur" not in run(tool("systemd-analyze"), "verify", tmp_path / "murmur.service")


def test_each_alert_waits_and_then_fires():
    cases = DEPLOY / "prometheus/alerts.test.yaml"
    assert "SUCCESS" in run(tool("promtool"), "test", "rules", cases)
    rules = yaml.safe_load((cases.parent / "alerts.yaml").read_text())["groups"][0]["rules"]
    assert all(f"alertname: {rule['alert']}\n" in cases.read_text() for rule in rules)


@pytest.mark.timeout(400)
@pytest.mark.parametrize("stage", ["kubernetes", "compose"])
def test_a_rehearsal_in_network_namespaces(tmp_path, stage):
    isolated = ["--map-root-user", "--net", "--mount", "--pid", "--kill-child", "--mount-proc"]
    rehearsal = [sys.executable, "-m", f"tests.deploy.{stage}", tmp_path]
    assert "The rehearsal went well." in run(tool("unshare"), *isolated, *rehearsal)
