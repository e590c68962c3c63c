import pytest

from tests.support.processes import Cluster, RedisServer


@pytest.fixture(scope="package")
def oracle(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis"), ["--timeout", 3600]) as server:
        yield server


def _shared(folder, count):
    with Cluster(folder) as cluster:
        yield cluster.start(count)
    for node in cluster.nodes:
        assert "Traceback" not in node.output, node.output


@pytest.fixture(scope="package")
def _lone(tmp_path_factory):
    yield from _shared(tmp_path_factory.mktemp("lone"), 1)


@pytest.fixture(scope="package")
def _trio(tmp_path_factory):
    yield from _shared(tmp_path_factory.mktemp("three"), 3)


def _emptied(nodes):
    with nodes[0].redis() as client:
        client.flushall()
    return nodes


@pytest.fixture
def node(_lone):
    """An empty node. These tests share their processes, which keeps them quick."""
    return _emptied(_lone)[0]


@pytest.fixture
def three_nodes(_trio):
    return _emptied(_trio)


@pytest.fixture(params=["one node", "three nodes"])
def nodes(request):
    alone = request.param == "one node"
    return _emptied(request.getfixturevalue("_lone" if alone else "_trio"))
