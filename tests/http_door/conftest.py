import pytest

from tests.http_door.client import client_for
from tests.support.processes import Cluster

LANES = {"fast": "true", "hypercorn": "false"}


@pytest.fixture(scope="module", params=LANES)
def lane(request):
    """The environment of a node that has the fast lane on, or off."""
    return {"MURMUR_NETWORK_HTTP_FAST_LANE": LANES[request.param]}


@pytest.fixture(scope="module")
def node(tmp_path_factory, lane):
    with Cluster(tmp_path_factory.mktemp("node")) as cluster:
        yield cluster.start(1, env=lane)[0]


@pytest.fixture(scope="module")
def three_nodes(tmp_path_factory, lane):
    with Cluster(tmp_path_factory.mktemp("three")) as cluster:
        yield cluster.start(3, env=lane)


@pytest.fixture(scope="module")
def http(node):
    with client_for(node) as client:
        yield client
    assert "Traceback" not in node.output, node.output
