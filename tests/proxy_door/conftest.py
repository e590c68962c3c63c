import pytest

from tests.proxy_door.origin import Origin
from tests.proxy_door.proxy import LOGIN, Proxy, wait0_file
from tests.support.processes import Cluster

RULES = [
    {"match": "PathPrefix(/admin/public)", "priority": 1},
    {"match": "PathPrefix(/api) | PathPrefix(/admin)", "priority": 2, "bypass": True},
    {"match": "PathPrefix(/api/never)", "priority": 3},
    {"match": "PathPrefix(/shop)", "bypassWhenCookies": ["session"]},
    {"match": "PathPrefix(/stale)", "expiration": "1ms"},
    {"match": "PathPrefix(/lasting)", "expiration": "1h30m"},
    {"match": "PathPrefix(/no-query)", "ignoreQuery": True},
    {"match": "PathPrefix(/some-query)", "ignoreQuery": ["utm_*", "ref"]},
]
LIMITS = {"hard_limits": True, "max_paths_per_request": 8, "max_tags_per_request": 8}
LIMITS |= {"queue_size": 2, "worker_concurrency": 1, "max_body_bytes": 4096}


@pytest.fixture(scope="session")
def origin():
    with Origin() as origin:
        yield origin


@pytest.fixture(scope="session")
def proxy(origin, tmp_path_factory):
    """One node. Each test keeps to paths of its own."""
    env = LOGIN | {
        "WAIT0_DASHBOARD_TRUST_PROXY_HEADERS": "true",
        "WAIT0_DASHBOARD_TRUSTED_PROXY_CIDRS": "10.9.0.0/16, 127.0.0.1/32",
    }
    with Cluster(tmp_path_factory.mktemp("proxy")) as cluster:
        proxy = Proxy(cluster, wait0_file(origin, invalidation=LIMITS, rules=RULES), env=env)
        yield proxy.start()
    assert "Traceback" not in proxy.node.output, proxy.node.output
