"""Three proxies with two copies of each page, so that some pages are always another node's."""

import gzip
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from itertools import pairwise

import psutil
import pytest

from tests.proxy_door.origin import Origin
from tests.proxy_door.proxy import BASIC, Proxy, wait0_file
from tests.support.processes import Cluster, wait_until

WARM_S = 0.5
RULES = [
    {"match": "PathPrefix(/stale)", "expiration": "1ms"},
    {"match": "PathPrefix(/warm)", "warmUp": {"runEvery": WARM_S, "maxRequestsAtATime": 1}},
    {"match": "PathPrefix(/cold)"},
    {"match": "PathPrefix(/api)", "bypass": True},
]


def sitemap(kind, *locations):
    entries = "".join(f"<{kind}><loc>\n {where} </loc></{kind}>" for where in locations)
    return f'<?xml version="1.0"?><set xmlns="urn:sitemap">{entries}</set>'.encode()


@pytest.fixture(scope="module")
def other():
    with Origin() as other:
        yield other


@pytest.fixture(scope="module")
def origin(other):
    with Origin() as origin:
        nested = ["/index.xml", "/entity.xml", "/bomb.gz", "/absent.xml", f"{other.url}/pages.gz"]
        origin.set("/index.xml", sitemap("sitemap", *nested))
        origin.set("/absent.xml", "", 404)
        pages = [f"{origin.url}/warm/1", f"{other.url}/warm/2", "/cold/1", "/api/1", "/no-rule"]
        origin.set("/pages.gz", gzip.compress(sitemap("url", *pages)))
        entity = f'<!DOCTYPE a [<!ENTITY x "/cold/x"><!ENTITY y SYSTEM "{other.url}/y">]>'
        origin.set("/entity.xml", entity + "<a><url><loc>&x;</loc></url>&y;</a>")
        origin.set("/bomb.gz", gzip.compress(b" " * 51 * 2**20, 1))
        other.set("/listed.xml", sitemap("url", "https://shop.example/cold/2"))
        yield origin


@pytest.fixture(scope="module")
def proxies(origin, other, tmp_path_factory):
    discovery = {"sitemaps": ["/index.xml", f"{other.url}/listed.xml"], "initalDelay": "100ms"}
    logging = {"log_url_autodiscover": True, "log_warmup": True, "log_stats_every": "1s"}
    document = wait0_file(origin, rules=RULES, urlsDiscover=discovery, logging=logging)
    document["server"]["invalidation"]["max_tags_per_request"] = 1
    with Cluster(tmp_path_factory.mktemp("proxies")) as cluster:
        flags = "--expect", 3, "--replication-factor", 2
        proxies = [Proxy(cluster, document, *flags) for _ in range(3)]
        for proxy in proxies:
            proxy.node.start(wait=False)
        cluster.wait_settled()
        yield proxies
    for node in cluster.nodes:
        assert "Traceback" not in node.output, node.output


def test_sitemaps_seed_pages_and_the_figures_are_the_clusters(proxies, origin, other):
    def has_warmed():
        return "2 of 2 pages renewed" in "".join(proxy.node.output for proxy in proxies)

    wait_until(has_warmed)
    warmed = proxies[2].get("/warm/1")
    sources = [warmed.headers[f"X-Wait0-{name}-By"] for name in ("Discovered", "Revalidated")]
    assert (warmed.marker, sources) == ("hit", ["sitemap", "warmup"])
    assert [call.target for call in other.calls] == ["/listed.xml"]
    assert len(origin.asked("/index.xml")) == 1 and not origin.asked("/cold/1")
    for complaint in ("EntitiesForbidden", "larger than 50 MB", "status 404", "3 are newly seeded"):
        assert complaint in proxies[0].node.output

    origin.set("/big", "x" * 200_000)
    proxies[1].get("/big")
    assert proxies[2].get("/big").marker == "hit"
    for proxy in proxies:
        stats = proxy.stats()
        assert datetime.fromisoformat(stats["generated_at"]).tzinfo
        assert stats["snapshot_ttl_seconds"] == 5
        assert stats["sitemap"] == {"discovered_urls": 4, "crawled_urls": 2, "crawl_percentage": 50}
        cache, sizes = stats["cache"], stats["cache"]["response_size_bytes"]
        assert (cache["urls_total"], sizes["min"]) == (5, 0)
        assert 200_000 < sizes["max"] < cache["responses_size_bytes_total"] < 200_600
        assert sizes["avg"] == cache["responses_size_bytes_total"] // 5
        times = stats["refresh_duration_ms"]
        assert times["min"] <= times["avg"] <= times["max"] > 0
        resident = sum(psutil.Process(p.node.process.pid).memory_info().rss for p in proxies)
        assert 0 < stats["memory"]["go_alloc_bytes"] < stats["memory"]["rss_bytes"]
        assert stats["memory"]["rss_bytes"] == pytest.approx(resident, rel=0.3)
    assert len({proxies[0].stats()["generated_at"] for _ in range(3)}) < 3

    assert proxies[1].get("/cold/1").marker == "miss"
    assert proxies[2].get("/cold/1").headers["X-Wait0-Discovered-By"] == "user"
    origin.set("/cold/2", "", 404)
    assert proxies[1].get("/cold/2").marker == "ignore-by-status"
    wait_until(lambda: "cache has 4 URLs" in proxies[1].node.output)


def test_one_node_warms_up_and_begins_with_the_page_last_used(proxies, origin):
    def order_of_a_later_round():
        seen = len(origin.calls)
        wait_until(lambda: len(origin.calls) >= seen + 6)
        calls = [call for call in origin.calls[seen + 2 :] if call.target.startswith("/warm")]
        at = [datetime.fromisoformat(call.headers["X-Wait0-Revalidate-At"]) for call in calls]
        gaps = [later - earlier for earlier, later in pairwise(at)]
        return calls[gaps.index(max(gaps)) + 1].target

    for path in ("/warm/2", "/warm/1"):
        wait_until(lambda path=path: proxies[1].get(path).marker == "hit")
        wait_until(lambda path=path: order_of_a_later_round() == path)
    assert ["warm-up of" in proxy.node.output for proxy in proxies] == [True, False, False]


@pytest.mark.parametrize("size", [100, 1_000_000])
def test_concurrent_misses_cause_one_request_and_a_hit_on_all(proxies, origin, size):
    path, body, gate = f"/merged/{size}", os.urandom(size), threading.Event()
    origin.set(path, body, gate=gate)
    with ThreadPoolExecutor(18) as pool:
        replies = pool.map(lambda proxy: proxy.get(path), proxies * 6)
        origin.wait_for(path)
        for proxy in proxies:
            proxy.get("/api/a-round-trip-for-the-others-to-arrive")
        gate.set()
        outcomes = sorted((reply.marker, reply.body == body) for reply in replies)
    assert outcomes == [("hit", True)] * 17 + [("miss", True)]
    assert len(origin.asked(path)) == 1


def test_one_node_refreshes_a_stale_page(proxies, origin):
    proxies[0].get("/stale")
    origin.set("/stale", "new", gate=(gate := threading.Event()))
    for proxy in proxies * 10:
        assert proxy.seen("/stale") == ("hit", "/stale #1")
    origin.wait_for("/stale", 2)
    assert len(origin.asked("/stale")) == 2
    gate.set()
    wait_until(lambda: all(proxy.get("/stale").text == "new" for proxy in proxies))


def test_one_invalidation_reaches_all(proxies, origin):
    paths = [f"/all/{number}" for number in range(12)]
    for text in ("old", "new"):
        for number, path in enumerate(paths):
            origin.set(path, text, headers=[("X-Wait0-Tag", f"third-{number % 3}")])
            proxies[number % 3].get(path)
    proxies[1].invalidate(paths=paths[::3], tags=["third-1", "third-2"])
    assert {proxy.seen(path) for proxy in proxies for path in paths} == {("hit", "new")}
    assert "has 2 tags, over the limit of 1" in proxies[1].node.output


@pytest.mark.parametrize("by", ["paths", "tags"])
def test_a_fetch_from_before_an_invalidation_cannot_put_the_old_page_back(proxies, origin, by):
    path, gate = f"/fenced/{by}", threading.Event()
    origin.set(path, "old", headers=[("X-Wait0-Tag", path)], gate=gate)
    with ThreadPoolExecutor(1) as pool:
        early = pool.submit(proxies[0].get, path)
        origin.wait_for(path)
        origin.set(path, "new")
        proxies[2].invalidate(**{by: [path]})
        gate.set()
        assert early.result().text == "old"
    assert [proxy.get(path).text for proxy in proxies] == ["new"] * 3


def test_there_is_no_dashboard_without_a_login(proxies):
    assert proxies[0].get("/wait0/dashboard", BASIC).status == 404


def test_the_others_carry_on_when_the_node_that_fetches_dies(proxies, origin):
    paths = [f"/survivor/{number}" for number in range(6)]
    for path in paths:
        proxies[0].get(path)
        assert proxies[1].get(path).marker == "hit"
    origin.set("/orphan", gate=(gate := threading.Event()))
    with proxies[0].connect() as doomed:
        doomed.request("GET", "/orphan")
        origin.wait_for("/orphan")
        origin.set("/orphan", "adopted")
        proxies[0].node.kill()
    gate.set()
    assert proxies[1].get("/orphan").text == "adopted"
    assert {proxy.get(path).marker for proxy in proxies[1:] for path in paths} == {"hit"}
    wait_until(lambda: "warm-up of" in proxies[1].node.output)
