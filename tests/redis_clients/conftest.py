import pytest

from tests.redis_clients.nodes import add_with_cluster_port
from tests.support.processes import Cluster


def _started(folder, count):
    with Cluster(folder) as cluster:
        founding = ["--expect", count] if count > 1 else []
        for node in [add_with_cluster_port(cluster, *founding) for _ in range(count)]:
            node.start(wait=False)
        cluster.wait_settled()
        yield cluster
    for node in cluster.nodes:
        assert "Traceback" not in node.output, node.output


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    """Shared by a module, whose tests that change its membership come last."""
    yield from _started(tmp_path_factory.mktemp("three"), 3)


@pytest.fixture(scope="module")
def one(tmp_path_factory):
    yield from _started(tmp_path_factory.mktemp("one"), 1)


@pytest.fixture
def nodes(three):
    three.nodes[0].redis().flushall()
    return three.nodes


@pytest.fixture
def node(one):
    one.nodes[0].redis().flushall()
    return one.nodes[0]
