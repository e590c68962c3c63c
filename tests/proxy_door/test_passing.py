"""What goes through to the origin, and how."""

import http.client
import os
import socket
import threading

import pytest
from wsproto import ConnectionType, WSConnection, events

from tests.proxy_door.origin import Origin
from tests.proxy_door.test_caching import lanes
from tests.support.processes import wait_until

CHUNKED = ("Transfer-Encoding", "chunked")


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PURGE", "GET"])
def test_methods_and_bodies_reach_the_origin(proxy, origin, method):
    body = os.urandom(3_000_000 if method == "PUT" else 100)
    reply = proxy.ask(method, f"/m/{method}?a=%20b", body=body)
    [call] = origin.asked(f"/m/{method}")
    assert (reply.status, reply.marker) == (200, "bypass")
    assert (call.method, call.target, call.body == body) == (method, f"/m/{method}?a=%20b", True)
    assert call.headers["Content-Length"] == str(len(body))


def test_head_is_passed_on_with_its_length(proxy, origin):
    origin.set("/head", "12345")
    with proxy.connect() as connection:
        for method, marker in (("GET", "miss"), ("HEAD", "bypass"), ("GET", "hit")):
            connection.request(method, "/head")
            reply = connection.getresponse()
            assert (reply.headers["X-Wait0"], reply.headers["Content-Length"]) == (marker, "5")
            reply.read()


def test_an_upload_is_streamed(proxy, origin):
    has_begun = threading.Event()

    def page(call):
        call.reply(b"".join(has_begun.set() or piece for piece in call.pieces()))

    def upload():
        yield b"first "
        assert has_begun.wait(20)
        yield b"second"

    origin.pages["/upload"] = page
    assert proxy.ask("POST", "/upload", body=upload()).text == "first second"


@pytest.mark.parametrize("path", ["/hops", "/api/hops"])
def test_hop_by_hop_headers_are_dropped_and_forwarded_ones_set(proxy, origin, path):
    lines = [("X-Twice", "1"), ("Connection", "X-Hop"), ("X-Hop", "1"), ("TE", "trailers")]
    lines += [("X-Twice", "2"), ("Proxy-Authorization", "x"), ("X-Forwarded-For", "10.0.0.1")]
    lines += [("X-Forwarded-Host", "made.up"), ("Forwarded", "host=made.up"), ("Host", "a.example")]
    lines += [("X_Forwarded_Host", "made.up"), ("Transfer_Encoding", "chunked")]
    own_host, is_cached = origin.url.removeprefix("http://"), path == "/hops"
    with proxy.connect() as connection:
        connection.putrequest("GET", path, skip_host=True)
        for line in lines:
            connection.putheader(*line)
        connection.endheaders()
        connection.getresponse().read()
    assert [(name.lower(), value) for name, value in origin.asked(path)[0].headers.items()] == [
        ("host", own_host),
        ("x-twice", "1"),
        ("x-twice", "2"),
        ("x-forwarded-for", "127.0.0.1" if is_cached else "10.0.0.1, 127.0.0.1"),
        ("x-forwarded-host", own_host if is_cached else "a.example"),
        ("x-forwarded-proto", "http"),
        ("accept-encoding", "identity"),
    ]


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_body_that_the_origin_leaves_unread_is_not_taken_for_a_request(proxy, origin, method):
    gate = threading.Event()
    origin.set("/unread", "ignored")
    origin.set("/inner", "inner", gate=gate)
    inner = b"GET /inner HTTP/1.1\r\nHost: a\r\n\r\n"
    assert proxy.ask(method, "/unread", body=inner).text == "ignored"
    with proxy.connect() as connection:
        before = proxy.figure("origin_requests_total")
        connection.request("GET", path := f"/after-unread/{method}")
        wait_until(lambda: proxy.figure("origin_requests_total") > before)
        gate.set()
        assert connection.getresponse().read().decode() == f"{path} #1"
    assert not origin.asked("/inner")


@lanes
@pytest.mark.parametrize("kind", ["text/event-stream", "text/html"])
def test_a_reply_is_streamed(proxy, origin, kind, lane):
    path, has_arrived = f"/stream/{kind}{len(lane)}", threading.Event()

    def page(call):
        call.begin(200, [("Content-Type", kind), CHUNKED])
        call.chunk(b"data: 1\n")
        has_arrived.wait(60)
        call.chunk(b"data: 2\n")
        call.chunk(b"")

    origin.pages[path] = page
    with proxy.connect() as connection:
        connection.request("GET", path, headers=lane)
        reply = connection.getresponse()
        assert reply.readline() == b"data: 1\n"
        has_arrived.set()
        assert reply.read() == b"data: 2\n"
    assert proxy.get(path).marker == ("hit" if kind == "text/html" else "bypass")


@lanes
def test_a_visitor_who_leaves_a_stream_frees_the_origin(proxy, origin, lane):
    is_free = threading.Event()

    def page(call):
        call.begin(200, [("Content-Type", "text/event-stream"), CHUNKED])
        call.rfile.read(1)
        is_free.set()

    origin.pages["/left"] = page
    with proxy.connect() as connection:
        connection.request("GET", "/left", headers=lane)
        connection.getresponse().close()
    assert is_free.wait(20)


@lanes
def test_a_reply_that_breaks_off_is_not_passed_for_whole(proxy, origin, lane):
    has_arrived = threading.Event()

    def page(call):
        call.begin(200, [CHUNKED])
        call.chunk(b"half\n")
        has_arrived.wait(60)
        call.hang_up()

    origin.pages[path := f"/cut{len(lane)}"] = page
    with proxy.connect() as connection:
        connection.request("GET", path, headers=lane)
        reply = connection.getresponse()
        reply.readline()
        has_arrived.set()
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            reply.read()
    origin.set(path, "whole")
    assert proxy.seen(path) == ("miss", "whole")


def test_a_websocket_passes_through(proxy, origin):
    def echo(call):
        server = WSConnection(ConnectionType.SERVER)
        lines = [(name.encode(), value.encode()) for name, value in call.headers.items()]
        server.initiate_upgrade_connection(lines, call.target)
        greeting = events.AcceptConnection(subprotocol="chat"), events.TextMessage("hello")
        call.wfile.write(b"".join(map(server.send, greeting)))
        while data := call.rfile.read1():
            server.receive_data(data)
            for event in server.events():
                if isinstance(event, events.TextMessage):
                    call.wfile.write(server.send(events.TextMessage(event.data.upper())))
        has_closed.set()

    def converse(sock, request):
        client = WSConnection(ConnectionType.CLIENT)
        sock.sendall(client.send(request))
        yield client
        while True:
            client.receive_data(sock.recv(65536) or None)
            yield from client.events()

    has_closed, origin.pages["/socket"] = threading.Event(), echo
    with socket.create_connection(("127.0.0.1", proxy.port), 20) as sock:
        heard = converse(sock, events.Request("a.example", "/socket", subprotocols=["chat"]))
        client = next(heard)
        assert (next(heard).subprotocol, next(heard).data) == ("chat", "hello")
        sock.sendall(client.send(events.TextMessage("ping")))
        assert next(heard).data == "PING"
    assert has_closed.wait(20)
    origin.set("/no-socket", "no", 403)
    refusal = proxy.get("/no-socket", {"Connection": "Upgrade", "Upgrade": "websocket"})
    assert (refusal.status, refusal.text) == (403, "no")


def test_only_the_origin_is_contacted(proxy, origin):
    with Origin() as other:
        host = other.url.removeprefix("http://")
        origin.set("/away", "", 302, [("Location", f"{other.url}/")])
        assert proxy.get("/away").headers["Location"] == f"{other.url}/"
        assert proxy.get(f"{other.url}/absolute").text == "/absolute #1"
        assert proxy.get("/host", {"Host": host}).text == "/host #1"
        assert proxy.get(f"//{host}/x").text == f"//{host}/x #1"
        assert proxy.get(f"@{host}/x").status == proxy.ask("CONNECT", host).status == 404
        proxy.invalidate(paths=[f"{other.url}/named", f"//{host}/y", f"@{host}/z"])
        assert origin.asked("/named") and not other.calls
