"""Real applications, with nothing changed but the host in their Redis URL."""

import sys
from concurrent.futures import ThreadPoolExecutor

import limits
import pytest
import redis
from django.core.cache.backends.redis import RedisCache

from tests.applications.jobs import application
from tests.support.processes import ROOT, Process


def url(node, database=0):
    return f"redis://127.0.0.1:{node.resp_port}/{database}"


def test_djangos_cache(three_nodes):
    one, other, third = (RedisCache(url(node), {}) for node in three_nodes)
    many = {f"key-{number}": {"n": number} for number in range(50)}
    one.set_many(many, timeout=300)
    assert other.get_many([*many, "absent"]) == many
    assert 0 < three_nodes[2].redis().ttl(":1:key-7") <= 300
    assert (one.add("count", 1), other.add("count", 5), third.incr("count", 2)) == (True, False, 3)
    assert (other.touch("count", None), other.get_or_set("new", "made")) == (True, "made")
    third.delete_many(list(many)[1:])
    assert list(one.get_many(many)) == ["key-0"]
    other.clear()
    assert not one.has_key("count")


@pytest.mark.parametrize("strategy", limits.strategies.STRATEGIES)
def test_the_limits_rate_limiter_counts_across_nodes(three_nodes, strategy):
    storages = [limits.storage.storage_from_string(url(node)) for node in three_nodes]
    limiters = [limits.strategies.STRATEGIES[strategy](storage) for storage in storages]
    rate = limits.parse("20/day")
    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(lambda limiter: limiter.hit(rate, strategy), limiters * 15)) == 20
    assert limiters[1].get_window_stats(rate, strategy).remaining == 0
    limiters[2].clear(rate, strategy)
    assert limiters[0].test(rate, strategy)


def test_a_redis_py_lock_excludes_holders_on_other_nodes(three_nodes):
    first, second, _ = (node.redis().lock("lock", timeout=60) for node in three_nodes)
    with first:
        assert not second.acquire(blocking=False)
        assert first.extend(60)
    assert second.acquire(blocking=False)
    three_nodes[2].redis().set("lock", "another's")
    with pytest.raises(redis.exceptions.LockNotOwnedError):
        second.release()


def test_a_celery_worker_finishes_new_jobs_after_its_databases_primary_is_killed(
    three_nodes, tmp_path
):
    """The last test here, as it costs the shared cluster a node."""
    primary = _primary_of_database_1(three_nodes)
    near_worker, near_client = (node for node in three_nodes if node is not primary)
    worker, app = Process(tmp_path), application(url(near_client, 1))
    command = ["-m", "celery", "-A", "tests.applications.jobs", "worker", "--pool", "solo"]
    variables = {"JOBS_URL": url(near_worker, 1), "PYTHONPATH": str(ROOT)}
    try:
        worker.launch([sys.executable, *command], variables)
        assert app.send_task("add", [1, 2]).get(timeout=90) == 3
        primary.kill()
        results = [app.send_task("add", [number, 1]) for number in range(10)]
        assert [result.get(timeout=90) for result in results] == list(range(1, 11))
    finally:
        worker.kill()


def _primary_of_database_1(nodes):
    """The one node that does not have to forward a write."""

    def forwards(node):
        before = node.metric("murmur_forwarded_operations_total")
        node.redis(db=1).delete("probe")
        return node.metric("murmur_forwarded_operations_total") > before

    return next(node for node in nodes if not forwards(node))
