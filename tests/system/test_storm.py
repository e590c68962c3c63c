import subprocess
import sys

import pytest

from tests.support.processes import ROOT, tool


@pytest.mark.timeout(400)
@pytest.mark.parametrize("mode", ["eventual", "quorum"])
def test_the_promises_hold_through_kills_pauses_splits_and_resizing(tmp_path, mode):
    # Its own process namespace too, so that no node can outlive the test.
    isolated = [
        tool("unshare"),
        "--map-root-user",
        "--net",
        "--pid",
        "--kill-child",
        "--mount-proc",
    ]
    command = [*isolated, sys.executable, "-m", "tests.system.storm", tmp_path, mode]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=380)
    assert done.returncode == 0, done.stderr
    assert "requests were checked" in done.stdout
