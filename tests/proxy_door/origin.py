"""A site on loopback that remembers what it was asked, and whose pages a test can set."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.processes import wait_until


class Call(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle_one_request(self):
        with suppress(OSError):
            return super().handle_one_request()
        self.close_connection = True
        return None

    def __getattr__(self, name):
        if not name.startswith("do_"):
            raise AttributeError(name)
        return self._serve

    def _serve(self):
        self.target = self.requestline.split()[1]
        self.seen = Seen(self.command, self.target, self.headers)
        self.server.calls.append(self.seen)
        self.server.pages.get(self.target.partition("?")[0], Call.numbered)(self)

    def numbered(self):
        """The target, and how often it has been asked for."""
        self.seen.body = b"".join(self.pieces())
        count = sum(call.target == self.target for call in self.server.calls)
        self.reply(f"{self.target} #{count}")

    def pieces(self):
        if "Transfer-Encoding" not in self.headers:
            yield self.rfile.read(int(self.headers.get("Content-Length", 0)))
            return
        while piece := self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2]:
            yield piece

    def begin(self, status=200, headers=()):
        self.send_response(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()

    def reply(self, body="", status=200, headers=()):
        body = body.encode() if isinstance(body, str) else body
        self.begin(status, [*headers, ("Content-Length", len(body))])
        if self.command != "HEAD":
            self.wfile.write(body)

    def chunk(self, piece):
        self.wfile.write(b"%x\r\n%b\r\n" % (len(piece), piece))

    def hang_up(self):
        self.close_connection = True

    def log_message(self, *_):
        pass


class Seen:
    def __init__(self, method, target, headers):
        self.method, self.target, self.headers, self.body = method, target, headers, None


class Origin(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Call)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.pages, self.calls = {}, []
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def set(self, path, body="", status=200, headers=(), gate=None):
        """With a `gate`, replies wait until that event is set."""

        def page(call):
            if gate is not None:
                gate.wait(60)
            call.reply(body(call) if callable(body) else body, status, headers)

        self.pages[path] = page

    def asked(self, path):
        return [call for call in self.calls if call.target.partition("?")[0] == path]

    def wait_for(self, path, count=1):
        wait_until(lambda: len(self.asked(path)) >= count, what=f"request {count} for {path}")
        return self.asked(path)[count - 1]
