import pytest

from tests.cli.support import with_every_door
from tests.proxy_door.origin import Origin
from tests.support.processes import Cluster


@pytest.fixture(scope="package")
def origin():
    with Origin() as origin:
        yield origin


@pytest.fixture(scope="package")
def lone(tmp_path_factory, origin):
    """A node with every door, and room for values of 4 MB and blobs of 8 MB."""
    env = {"MURMUR_LIMITS_MAX_VALUE_SIZE": "4MB"}
    with Cluster(tmp_path_factory.mktemp("lone")) as cluster:
        yield (node := with_every_door(cluster, origin.url, "--max-disk", "8MB", env=env).start())
    assert "Traceback" not in node.output, node.output
