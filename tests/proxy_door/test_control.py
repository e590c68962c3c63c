"""Statistics, invalidation and the dashboard's routes."""

import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.proxy_door.proxy import BASIC, JSON, LOGIN, TOKENS, Proxy, bearer, error_of, wait0_file
from tests.support.browser import chromium
from tests.support.processes import free_port, wait_until

WRITER = JSON | bearer("invalidation:write")
BOARD = "/wait0/dashboard"


@pytest.mark.parametrize(
    ("method", "path", "headers", "status", "error"),
    [
        ("GET", "/wait0", {}, 401, "unauthorized"),
        ("GET", "/wait0/", {"Authorization": "Bearer wrong"}, 401, "unauthorized"),
        ("GET", "/wait0", WRITER, 403, "forbidden"),
        ("POST", "/wait0", {}, 405, "method not allowed"),
        ("GET", "/wait0/invalidate", {}, 405, "method not allowed"),
        ("POST", "/wait0/invalidate", {}, 415, "content-type must be application/json"),
        ("POST", "/wait0/invalidate", JSON, 401, "unauthorized"),
        ("POST", "/wait0/invalidate", JSON | bearer("stats:read"), 403, "forbidden"),
        ("GET", BOARD, {}, 401, "unauthorized"),
        ("GET", f"{BOARD}/stats", bearer("stats:read"), 401, "unauthorized"),
        ("POST", f"{BOARD}/invalidate", {"Authorization": "Basic b3BzOng="}, 401, "unauthorized"),
        ("POST", f"{BOARD}/", BASIC, 405, "method not allowed"),
        ("GET", f"{BOARD}/invalidate", BASIC, 405, "method not allowed"),
    ],
)
def test_control_routes_refuse(proxy, origin, method, path, headers, status, error):
    reply = proxy.ask(method, path, headers)
    assert error_of(reply) == (status, error)
    assert reply.marker is None and not origin.asked(path)


@pytest.mark.parametrize(
    ("body", "error"),
    [
        *((body, "invalid JSON body") for body in ("", "{", "[]", "[" * 4000, '{"path":["/"]}')),
        *((body, "invalid JSON body") for body in ('{"paths":"/"}', '{"tags":[1]}', b"\xff")),
        (json.dumps({"tags": ["t" * 5000]}), "invalid JSON body"),
        ('{"paths":["/"]} {}', "JSON body must contain a single object"),
        ('{"paths":[" "],"tags":null}', "at least one non-empty path or tag is required"),
        (json.dumps({"paths": list("123456789")}), "paths limit exceeded"),
        (json.dumps({"tags": list("123456789")}), "tags limit exceeded"),
        ('{"paths":["", "?a=1"]}', "paths[1]: invalid path"),
        ('{"paths":["#top"]}', "paths[0]: invalid path"),
        ('{"paths":["http://[bad/"]}', "paths[0]: invalid URL"),
        ('{"tags":["a", "b\\r\\nc"]}', "tags[1]: contains invalid control characters"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_a_bad_invalidation_is_named(proxy, body, error):
    assert error_of(proxy.ask("POST", "/wait0/invalidate", WRITER, body)) == (400, error)


def test_a_path_loses_all_its_variants_and_is_fetched_again(proxy, origin):
    def version(number):
        text = lambda call: f"{number} {call.headers['Accept-Language']}"  # noqa: E731
        origin.set("/caf%C3%A9", text, headers=[("Vary", "Accept-Language")])

    asked = [
        (f"/caf%C3%A9{query}", language) for query in ("", "?a=1") for language in ("fr", "de")
    ]
    version(1)
    for target, language in [*asked, ("/caf%C3%A9/more", "fr")]:
        proxy.get(target, {"Accept-Language": language})
    version(2)
    paths = ["https://shop.example/café?id=42#frag", " /caf%C3%A9?x ", "never-seen", "/api/x"]
    answer = proxy.invalidate(paths=paths, tags=["x", " x "])
    assert re.fullmatch(r"inv_[0-9A-Za-z]{16}", answer.pop("request_id"))
    assert answer == {"status": "accepted", "received": {"paths": 3, "tags": 1}}
    for target, language in asked:
        reply = proxy.get(target, {"Accept-Language": language})
        assert (reply.marker, reply.text) == ("hit", f"2 {language}")
        assert reply.headers["X-Wait0-Revalidated-By"] == "invalidate"
    assert proxy.seen("/caf%C3%A9/more") == ("hit", "/caf%C3%A9/more #1")
    assert proxy.get("/never-seen").marker == "hit" and not origin.asked("/api/x")


def test_a_tag_drops_the_pages_that_have_it(proxy, origin):
    tags = {"/t/1": ["a , red"], "/t/2": ["b", "red"], "/t/3": ["Red, reddish"]}
    for text in ("old", "new"):
        for path, lines in tags.items():
            origin.set(path, text, headers=[("X-Wait0-Tag", line) for line in lines])
            proxy.get(path)
    proxy.invalidate(tags=["red"])
    assert [proxy.seen(path) for path in tags] == [("hit", "new"), ("hit", "new"), ("hit", "old")]


def test_more_pages_than_one_call_drops(proxy, origin):
    targets = [f"/many?n={number}" for number in range(300)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(proxy.get, targets))
    origin.set("/many", "gone", 404)
    proxy.invalidate(paths=["/many"])
    assert {call.target for call in origin.asked("/many")[300:]} == {"/many", *targets}


def test_a_full_queue_says_so_and_loses_nothing(proxy, origin):
    origin.set("/queue", gate=(gate := threading.Event()))
    done = proxy.figure("invalidations_total")
    proxy.post_job(paths=["/queue"])
    origin.wait_for("/queue")
    replies = [proxy.post_job(paths=[f"/queue/{number}"]) for number in range(3)]
    gate.set()
    assert [reply.status for reply in replies] == [202, 202, 503]
    assert error_of(replies[2])[1] == "invalidation queue is full, retry later"
    wait_until(lambda: proxy.figure("invalidations_total") == done + 3)
    assert origin.asked("/queue/1") and not origin.asked("/queue/2")


def csrf_headers(proxy):
    page = proxy.get(BOARD, BASIC)
    cookie = page.headers["Set-Cookie"].partition(";")[0]
    return BASIC | JSON | {"Cookie": cookie, "X-Wait0-CSRF": cookie[-64:], "Origin": proxy.url}


def test_the_dashboards_action_needs_its_origin_and_its_token(proxy):
    page, good = proxy.get(BOARD, BASIC), csrf_headers(proxy)
    attributes = f"; Path={BOARD}; Max-Age=3600; HttpOnly; SameSite=Strict"
    assert re.fullmatch(
        "wait0_dashboard_csrf=[0-9a-f]{64}" + attributes, page.headers["Set-Cookie"]
    )
    assert not any(token in page.text for token in TOKENS.values())
    for reply in (page, stranger := proxy.get(BOARD)):
        caching = [reply.headers[name] for name in ("Cache-Control", "Pragma", "Expires")]
        assert caching == ["no-store, max-age=0", "no-cache", "0"]
    assert stranger.headers["WWW-Authenticate"] == 'Basic realm="wait0 dashboard"'

    def post(changes):
        headers = {name: value for name, value in (good | changes).items() if value}
        return proxy.ask("POST", f"{BOARD}/invalidate", headers, '{"tags":["none"]}')

    for origin in ("http://other.example", "null", f"{proxy.url}0", None):
        assert error_of(post({"Origin": origin})) == (403, "csrf origin check failed")
    for changes in ({"Cookie": None}, {"X-Wait0-CSRF": None}, {"X-Wait0-CSRF": "0" * 64}):
        assert error_of(post(changes)) == (403, "csrf token check failed")
    before = proxy.figure("invalidations_total")
    assert post({}).status == post({"Origin": None, "Referer": proxy.url + BOARD}).status == 202
    wait_until(lambda: proxy.figure("invalidations_total") == before + 2)


def test_the_rate_limit_goes_by_the_address_that_a_trusted_proxy_saw(proxy):
    def status(hops):
        return proxy.get(BOARD, {"X-Forwarded-For": hops}).status

    assert {status(f"10.1.1.{n}, 192.0.2.1, 10.9.0.1") for n in range(120)} == {401}
    limited = proxy.get(BOARD, BASIC | {"X-Forwarded-For": "192.0.2.1"})
    assert error_of(limited) == (429, "rate limit exceeded")
    assert status("192.0.2.2") == 401


def test_the_dashboard_in_a_browser(proxy, origin):
    hostile = "<img src=x onerror=window.hit=1></script>\"'"
    origin.set("/board", "old", headers=[("X-Wait0-Tag", hostile)])
    proxy.get("/board")
    origin.set("/board", "new")
    login = dict(zip(("username", "password"), LOGIN.values(), strict=True))
    with chromium() as browser:
        phone = {"width": 375, "height": 700}
        page, troubles = browser.new_page(http_credentials=login, viewport=phone), []
        page.on("console", lambda message: troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(error))
        with page.expect_response(f"**{BOARD}/stats") as polled:
            page.goto(proxy.url + BOARD)
        page.get_by_text("As of").wait_for()
        assert page.inner_text("#urls strong") == f"{polled.value.json()['cache']['urls_total']:,}"
        assert page.locator(".chart canvas").count() == 4
        page.fill("[name=paths]", f"/{hostile}")
        page.fill("[name=tags]", hostile)
        page.click("button")
        page.get_by_text("Accepted as inv_").wait_for()
        assert page.inner_text("#result").endswith(f"/{hostile}, {hostile}")
        assert page.locator("img").count() == 0 and troubles == []
        assert page.evaluate("document.documentElement.scrollWidth") <= phone["width"]
        page.fill("[name=paths]", "?only=query")
        page.click("button")
        page.get_by_text("Refused: paths[0]: invalid path").wait_for()
    wait_until(lambda: proxy.seen("/board") == ("hit", "new"))


def test_a_node_with_no_credentials_keeps_its_control_routes_shut(cluster, origin):
    proxy = Proxy(cluster, wait0_file(origin), env=LOGIN)
    proxy.node.flags = ["--proxy-port", proxy.port, "--origin", f"{origin.url}/base/"]
    proxy.node.env["MURMUR_NETWORK_HTTP_FAST_LANE"] = "false"
    proxy.node.env["MURMUR_PROXY_SERVER_PUBLIC_URL"] = "https://shop.example"
    proxy.start()
    assert [proxy.seen("/a") for _ in "12"] == [("miss", "/base/a #1"), ("hit", "/base/a #1")]
    assert origin.asked("/base/a")[0].headers["X-Forwarded-Host"] == "shop.example"
    for headers in ({}, WRITER):
        assert proxy.get("/wait0", headers).status == 401
        assert proxy.ask("POST", "/wait0/invalidate", JSON | headers, "{}").status == 401
    assert proxy.get(BOARD, BASIC).status == 404


def test_a_dashboard_without_invalidation_and_a_wipe_at_start(cluster, origin):
    env = LOGIN | {"WAIT0_DASHBOARD_RATE_LIMIT_RPM": "2"}
    proxy = Proxy(cluster, wait0_file(origin, ["stats:read"]), env=env).start()
    assert proxy.ask("GET", "/wait0/invalidate").text == "404 page not found\n"
    reply = proxy.ask("POST", f"{BOARD}/invalidate", csrf_headers(proxy), "{}")
    assert error_of(reply) == (503, "dashboard invalidation is unavailable")
    assert proxy.get(BOARD, {"X-Forwarded-For": "192.0.2.1"}).status == 429
    proxy.get("/kept")
    for wipes, marker in (("false", "hit"), ("true", "miss")):
        proxy.node.kill()
        proxy.node.env["WAIT0_INVALIDATE_DISK_CACHE_ON_START"] = wipes
        assert proxy.start().get("/kept").marker == marker


def test_rediscovery_plain_background_fetches_and_a_silent_origin(cluster, origin):
    warm_up = {"runEvery": "100ms", "maxRequestsAtATime": 2}
    document = wait0_file(
        origin,
        server={"origin_timeout": "1s"},
        rules=[{"match": "PathPrefix(/found)", "warmUp": warm_up}],
        urlsDiscover={"sitemaps": ["/map.xml"], "rediscoverEvery": "100ms"},
    )
    proxy = Proxy(cluster, document, env={"WAIT0_SEND_REVALIDATE_MARKERS": "false"}).start()
    origin.wait_for("/map.xml")
    origin.set("/map.xml", "<urlset><url><loc>/found/é?a=1&amp;b=2</loc></url></urlset>")
    fetch = origin.wait_for("/found/%C3%A9")
    assert fetch.target.endswith("?a=1&b=2") and "X-Wait0-Revalidate-At" not in fetch.headers
    origin.set("/silent", gate=(gate := threading.Event()))
    assert proxy.get("/silent").marker == "bad-gateway"
    gate.set()


def test_a_node_without_its_cluster_still_serves_the_site(cluster, origin):
    env = LOGIN | {"MURMUR_CLUSTER_REQUEST_TIMEOUT": "200ms"}
    flags = "--expect", 3, "--seeds", f"127.0.0.1:{free_port()}"
    proxy = Proxy(cluster, wait0_file(origin), *flags, env=env)
    proxy.node.start(wait=False)
    wait_until(lambda: "the proxy is on" in proxy.node.output)
    assert proxy.seen("/alone") == ("bypass", "/alone #1")
    assert error_of(proxy.post_job(paths=["/"])) == (503, "invalidation queue is unavailable")
    assert error_of(proxy.get(f"{BOARD}/stats", BASIC)) == (503, "dashboard stats are unavailable")
