import pytest

from tests.support.processes import Cluster


@pytest.fixture
def cluster(tmp_path):
    """An empty cluster: call `start` or `add`. No node may have logged a traceback."""
    with Cluster(tmp_path) as cluster:
        yield cluster
    for node in cluster.nodes:
        assert not node.log_path.exists() or "Traceback" not in node.output, node.output


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    """One node, shared by a module's tests."""
    with Cluster(tmp_path_factory.mktemp("node")) as cluster:
        yield cluster.start(1)[0]


@pytest.fixture(scope="module")
def three_nodes(tmp_path_factory):
    """A healthy cluster, shared by a module's tests."""
    with Cluster(tmp_path_factory.mktemp("three")) as cluster:
        yield cluster.start(3)
