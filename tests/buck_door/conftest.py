import pytest

from tests.support.processes import Cluster


@pytest.fixture(scope="package")
def node(tmp_path_factory):
    """One node that takes artifacts of up to 4 MB, shared by the tests of the protocols."""
    with Cluster(tmp_path_factory.mktemp("buck")) as cluster:
        (node,) = cluster.start(1, env={"MURMUR_BUCK_MAX_ARTIFACT_SIZE": "4MB"})
        yield node
    assert "Traceback" not in node.output, node.output
