"""Hits on a 10 kB page from wrk with a browser's headers and 50 connections, beside nginx's
proxy_cache with one worker."""

import platform
import re
import statistics
import subprocess
import tempfile
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from tests.bench.harness import _pinned, fresh_server, on_load_core, summary
from tests.proxy_door.origin import Origin
from tests.support.processes import Process, free_port, tool, wait_until

SECONDS = 4
PAGE = "p" * 10_240
HEADERS = [
    "User-Agent: Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0",
    "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
    "Accept-Language: en-GB,en;q=0.5",
    "Accept-Encoding: gzip, deflate, br, zstd",
    "Connection: keep-alive",
    "Cookie: theme=dark; consent=yes",
    "Upgrade-Insecure-Requests: 1",
]
NGINX = """
daemon off; master_process off; worker_processes 1; pid nginx.pid; error_log stderr;
events {{ worker_connections 1024; }}
http {{
  access_log off; sendfile on; tcp_nopush on; keepalive_requests 100000000;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
  uwsgi_temp_path tmp; scgi_temp_path tmp;
  proxy_cache_path cache keys_zone=pages:1m;
  server {{
    listen 127.0.0.1:{port};
    location / {{ proxy_pass {origin}; proxy_cache pages; proxy_cache_valid 1h; }}
  }}
}}
"""


def main(options):
    servers, rates = [_murmur, _nginx], {_murmur: [], _nginx: []}
    with Origin() as origin:
        origin.set("/page", PAGE, headers=[("Content-Type", "text/html")])
        for turn in range(options.rounds):
            for server in servers[:: -1 if turn % 2 else 1]:
                with server(origin, port := free_port()):
                    rates[server].append(_rate(origin, port, options.scale))
    ours, theirs = rates.values()
    print(f"{platform.platform()}, Python {platform.python_version()}\n")
    print("| Figure | Murmur | nginx | Ratio |\n|---|---|---|---|")
    ratio = statistics.median(ours) / statistics.median(theirs)
    print(f"| Hits a second | {summary(ours)} | {summary(theirs)} | {ratio:.2f} |")


def _murmur(origin, port):
    return fresh_server("murmur", "--proxy-port", port, "--origin", origin.url)


@contextmanager
def _nginx(origin, port):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "nginx.conf").write_text(NGINX.format(port=port, origin=origin.url))
        nginx = Process(folder)
        nginx.launch([*_pinned(0), tool("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"])
        try:
            wait_until(Path(folder, "nginx.pid").exists, what="nginx")
            yield
        finally:
            nginx.kill()


def _rate(origin, port, scale):
    url = f"http://127.0.0.1:{port}/page"
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as first:
        assert first.read().decode() == PAGE
    fetches = len(origin.calls)
    load = on_load_core(tool("wrk"), "-t", 1, "-c", 50, "-d", max(1, round(SECONDS * scale)), url)
    load += [part for header in HEADERS for part in ("-H", header)]
    output = subprocess.run(load, capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in output and "Socket errors" not in output, output
    assert len(origin.calls) == fetches, "not every request was a hit"
    return float(re.search(r"Requests/sec:\s+([\d.]+)", output)[1])
