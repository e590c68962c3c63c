"""What is stored, for whom, and for how long."""

import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from tests.support.processes import wait_until

ON_HYPERCORN = {"Connection": "keep-alive, x-unused"}
lanes = pytest.mark.parametrize("lane", [{}, ON_HYPERCORN], ids=["fast", "hypercorn"])


@lanes
def test_a_miss_and_then_a_hit_carry_the_origins_headers_and_the_markers(proxy, origin, lane):
    path = f"/markers{len(lane)}"
    own = [("Link", "<a>"), ("X-Odd", "caf\xe9"), ("Link", "<b>"), ("X-Wait0-Tag", "t")]
    hops = [("Connection", "X-Hop"), ("X-Hop", "1"), ("Keep-Alive", "timeout=5")]
    origin.set(path, "page", 203, [*own, *hops, ("Access-Control-Expose-Headers", "X-Odd")])
    miss, hit = proxy.get(path, lane), proxy.get(path, lane)
    for reply, marker in ((miss, "miss"), (hit, "hit")):
        assert (reply.status, reply.marker, reply.text) == (203, marker, "page")
        names = [name.lower() for name in reply.headers]
        assert [pair for pair in reply.getheaders() if pair[0].title() in dict(own)] in (
            own,
            [(name.lower(), value) for name, value in own],
        )
        assert not {"x-hop", "keep-alive", "x-node-id", "content-type"} & set(names)
        assert names.count("date") == names.count("content-length") == 1
        assert reply.headers["X-Wait0-Discovered-By"] == "user"
    exposed = "Access-Control-Expose-Headers"
    assert miss.headers[exposed] == "X-Odd, X-Wait0, X-Wait0-Discovered-By"
    assert "X-Wait0-Revalidated-At, X-Wait0-Revalidated-By" in hit.headers[exposed]
    assert miss.headers["X-Wait0-Revalidated-At"] is None
    assert datetime.fromisoformat(hit.headers["X-Wait0-Revalidated-At"]).tzinfo
    assert hit.headers["X-Wait0-Revalidated-By"] == "user"
    assert len(origin.asked(path)) == 1


@pytest.mark.parametrize(
    ("path", "cookie", "markers"),
    [
        ("/api/a", "", ["bypass"] * 2),
        ("/apiary", "", ["bypass"] * 2),
        ("/api/never", "", ["bypass"] * 2),
        ("/%61dmin", "", ["bypass"] * 2),
        ("/x/../admin", "", ["bypass"] * 2),
        ("//admin", "", ["bypass"] * 2),
        ("/admin/public", "", ["miss", "hit"]),
        ("/shop/a", "theme=dark; session=1", ["ignore-by-cookie"] * 2),
        ("/shop/d", "theme=dark session=1", ["ignore-by-cookie"] * 2),
        ("/shop/e", "theme=dark,session=1", ["ignore-by-cookie"] * 2),
        ("/shop/b", "session2=1; x=session", ["miss", "hit"]),
        ("/long?" + "q" * 5000, "", ["bypass"] * 2),
        ("/cookies", "big=" + "c" * 40_000, ["miss", "hit"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_rules_and_cookies_decide(proxy, path, cookie, markers):
    assert [proxy.get(path, {"Cookie": cookie}).marker for _ in markers] == markers


def test_a_cookie_or_credentials_pass_by_a_stored_page(proxy, origin):
    proxy.get("/shop/c")
    assert proxy.seen("/shop/c", {"Cookie": "session=1"}) == ("ignore-by-cookie", "/shop/c #2")
    assert proxy.seen("/shop/c", {"Authorization": "Odd é"}) == ("bypass", "/shop/c #3")
    assert origin.asked("/shop/c")[-1].headers["Authorization"] == "Odd é"
    assert proxy.ask("POST", "/shop/c", {"Cookie": "session=1"}).marker == "ignore-by-cookie"
    assert proxy.seen("/shop/c") == ("hit", "/shop/c #1")


@pytest.mark.parametrize(
    ("status", "headers", "marker"),
    [
        (200, [("Cache-Control", "no-store")], "bypass"),
        (200, [("Cache-Control", "public"), ("Cache-Control", "No-Cache")], "bypass"),
        (200, [("Cache-Control", 'max-age=9, private="x"')], "bypass"),
        (200, [("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")], "bypass"),
        (200, [("Vary", "Accept, *")], "bypass"),
        (206, [("Content-Range", "bytes 0-3/9")], "bypass"),
        (302, [("Location", "/elsewhere")], "ignore-by-status"),
        (404, [], "ignore-by-status"),
        (500, [], "ignore-by-status"),
    ],
)
def test_what_is_never_stored(proxy, origin, status, headers, marker):
    path = f"/unstored/{len(origin.calls)}"
    origin.set(path, "mine", status, headers)
    for reply in (proxy.get(path), proxy.get(path)):
        assert (reply.status, reply.marker, reply.text) == (status, marker, "mine")
        assert set(headers) <= set(reply.getheaders())
    assert len(origin.asked(path)) == 2 and not origin.asked("/elsewhere")


def test_a_failed_origin_is_a_bad_gateway(proxy, origin):
    origin.pages["/broken"] = lambda call: call.hang_up()
    for method in ("GET", "POST"):
        reply = proxy.ask(method, "/broken")
        assert (reply.status, reply.marker, reply.text) == (502, "bad-gateway", "bad gateway\n")
        assert reply.headers["X-Wait0-Discovered-By"] is None


def test_the_query_is_in_the_key_unless_a_rule_ignores_it(proxy):
    assert [proxy.get(f"/search?q={q}").marker for q in "aba"] == ["miss", "miss", "hit"]
    assert proxy.seen("/no-query?a=1") == ("miss", "/no-query?a=1 #1")
    assert proxy.seen("/no-query?a=2") == ("hit", "/no-query?a=1 #1")
    queries = ["id=1&utm_source=x", "ref=y&id=1", "id=1", "id=2", "id=1&referrer=z"]
    markers = [proxy.get(f"/some-query?{query}").marker for query in queries]
    assert markers == ["miss", "hit", "hit", "miss", "miss"]


@lanes
def test_a_visitor_cannot_tell_the_origin_where_a_stored_page_is(proxy, origin, lane):
    names = "Host X-Host X-Forwarded-For X_Forwarded_Host X-Original-URL X-Rewrite-URL X-Real-IP"
    claims = dict.fromkeys([*names.split(), "X-HTTP-Method-Override", "X-Url-Scheme"], "made.up")
    origin.set(path := f"/claims{len(lane)}", lambda call: str(call.headers))
    assert proxy.get(path, claims | lane | {"X-Other": "kept"}).marker == "miss"
    marker, text = proxy.seen(path)
    assert marker == "hit" and "kept" in text and "made.up" not in text


def test_vary_goes_by_what_the_origin_was_told(proxy, origin):
    vary = [("Vary", "Accept-Encoding"), ("Vary", "Accept-Language")]
    origin.set("/vary", lambda call: call.headers["Accept-Language"] or "none", headers=vary)
    withheld = {"Accept-Language": "fr", "Connection": "Accept-Language"}
    assert proxy.seen("/vary", withheld) == ("miss", "none")
    for marker, encoding in (("miss", "gzip"), ("hit", "br")):
        for language in ("fr", "de"):
            headers = {"Accept-Language": language, "Accept-Encoding": encoding}
            assert proxy.seen("/vary", headers) == (marker, language)
    assert proxy.seen("/vary") == ("hit", "none")


@pytest.mark.parametrize("header", [("Set-Cookie", "s=1"), ("Vary", "Cookie")])
def test_a_waiting_visitor_never_gets_anothers_page(proxy, origin, header):
    path, gate = f"/waiting/{header[0]}", threading.Event()
    origin.set(path, lambda call: call.headers["Cookie"], headers=[header], gate=gate)
    cookies = [f"user={number}" for number in range(8)]
    with ThreadPoolExecutor(8) as pool:
        replies = pool.map(lambda cookie: proxy.get(path, {"Cookie": cookie}).text, cookies)
        origin.wait_for(path)
        proxy.get("/a-round-trip-for-the-others-to-arrive")
        gate.set()
        assert list(replies) == cookies


def test_visitors_do_not_queue_for_a_page_that_cannot_be_stored(proxy, origin):
    together, headers = threading.Barrier(4), [("Cache-Control", "no-store")]
    origin.set("/unqueued", headers=headers)
    proxy.get("/unqueued")
    origin.set("/unqueued", lambda _: str(together.wait(20)), headers=headers)
    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(lambda _: proxy.get("/unqueued").text, range(4))) == list("0123")


def test_conditional_requests_and_ranges_are_answered_from_the_cache(proxy, origin):
    date = "Tue, 03 Mar 2026 10:00:00 GMT"
    origin.set("/etag", "0123456789", headers=[("ETag", '"v1"'), ("Last-Modified", date)])
    first = proxy.get("/etag", {"If-None-Match": '"v1"'})
    assert (first.status, first.marker) == (304, "miss")
    for headers, status, text in [
        ({"If-None-Match": '"v0", W/"v1"'}, 304, ""),
        ({"If-None-Match": '"v0"', "If-Modified-Since": date}, 200, "0123456789"),
        ({"If-Modified-Since": date}, 304, ""),
        ({"If-Modified-Since": date.replace("03 Mar", "02 Mar")}, 200, "0123456789"),
        ({"If-Modified-Since": "soon"}, 200, "0123456789"),
        ({"Range": "bytes=2-4"}, 206, "234"),
        ({"Range": "bytes=-2"}, 206, "89"),
        ({"Range": "bytes=10-"}, 416, ""),
        ({"Range": "bytes=2-4", "If-Range": '"v0"'}, 200, "0123456789"),
    ]:
        reply = proxy.get("/etag", headers)
        assert (reply.status, reply.marker, reply.text) == (status, "hit", text), headers
        assert reply.headers["ETag"] == '"v1"'
    assert [call.headers["If-None-Match"] for call in origin.asked("/etag")] == [None]


def test_a_stale_page_is_served_at_once_and_refreshed_behind(proxy, origin):
    origin.set("/stale/a", "old")
    proxy.get("/stale/a")
    origin.set("/stale/a", "new", gate=(gate := threading.Event()))
    for _ in range(10):
        assert proxy.seen("/stale/a", {"Cookie": "mine=1"}) == ("hit", "old")
    refresh = origin.wait_for("/stale/a", 2).headers
    assert len(origin.asked("/stale/a")) == 2 and refresh["Cookie"] is None
    assert datetime.fromisoformat(refresh["X-Wait0-Revalidate-At"]).tzinfo
    assert re.fullmatch(r"\w{8}", refresh["X-Wait0-Revalidate-Entropy"])
    gate.set()
    wait_until(lambda: proxy.seen("/stale/a") == ("hit", "new"))


@pytest.mark.parametrize("failure", ["5xx", "silence", "cut"])
def test_a_failed_refresh_keeps_the_good_copy(proxy, origin, failure):
    path = f"/stale/{failure}"
    proxy.get(path)
    origin.pages[path] = {
        "5xx": lambda call: call.reply("down", 503),
        "silence": lambda call: call.hang_up(),
        "cut": lambda call: (call.begin(200, [("Content-Length", 9)]), call.hang_up()),
    }[failure]
    while len(origin.asked(path)) < 4:
        assert proxy.seen(path) == ("hit", f"{path} #1")


@pytest.mark.parametrize(
    ("status", "headers", "marker"),
    [(404, [], "ignore-by-status"), (200, [("Cache-Control", "no-store")], "bypass")],
)
def test_a_refresh_drops_a_page_that_is_gone_or_private(proxy, origin, status, headers, marker):
    proxy.get(path := f"/stale/{status}")
    origin.set(path, "", status, headers)
    wait_until(lambda: proxy.get(path).marker == marker)


def test_max_age_counts_where_no_rule_gives_an_expiration(proxy, origin):
    for path in ("/lasting/a", "/aged"):
        origin.set(path, headers=[("Cache-Control", "max-age=600, s-maxage=0")])
    for path in ("/lasting/a", "/ageless", "/aged"):
        assert [proxy.get(path).marker for _ in range(3)] == ["miss", "hit", "hit"]
    origin.wait_for("/aged", 2)
    assert len(origin.asked("/lasting/a")) == len(origin.asked("/ageless")) == 1


@lanes
def test_a_large_page_becomes_a_blob(proxy, origin, lane):
    path, body = f"/large{len(lane)}", os.urandom(2_000_000)
    origin.set(path, body)
    replies = [proxy.get(path, lane) for _ in range(2)]
    assert [(reply.marker, reply.body == body) for reply in replies] == [
        ("miss", True),
        ("hit", True),
    ]
    assert replies[0].headers["Content-Length"] == "2000000"
    files = [file for file in (proxy.node.data_dir / "blobs").rglob("*") if file.is_file()]
    [file] = [file for file in files if file.read_bytes() == body]
    file.unlink()
    assert proxy.get(path, lane).marker == "miss"


def test_a_page_over_the_disk_cap_passes_through_whole(proxy, origin):
    body = os.urandom(9 * 2**20)
    origin.set("/huge", body)
    origin.pages["/huge-chunked"] = lambda call: (
        call.begin(200, [("Transfer-Encoding", "chunked")]),
        call.chunk(body),
        call.chunk(b""),
    )
    for path in ("/huge", "/huge-chunked") * 2:
        reply = proxy.get(path)
        assert reply.marker != "hit" and reply.body == body


def test_a_first_visitor_who_stalls_holds_nobody_up(proxy, origin):
    origin.set("/stalled", body := os.urandom(7 * 2**20))
    with proxy.connect() as stalled:
        stalled.request("GET", "/stalled")
        origin.wait_for("/stalled")
        reply = proxy.get("/stalled")
        assert (reply.marker, reply.body == body) == ("hit", True)
