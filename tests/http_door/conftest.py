import pytest

from tests.http_door.client import client_for


@pytest.fixture(scope="module")
def http(node):
    with client_for(node) as client:
        yield client
    assert "Traceback" not in node.output, node.output
