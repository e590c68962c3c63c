"""Single keys over HTTP from wrk, beside redis-server's unpipelined GET from redis-benchmark:
50 connections, 64-byte values, 100,000 keys."""

import re
import subprocess
import tempfile

from tests.bench import throughput
from tests.bench.harness import cpu_seconds, fill, in_turns, on_load_core, report
from tests.bench.throughput import KEYS
from tests.support.processes import tool

SECONDS = 4
REDIS_REQUESTS = 300_000
VALUE = "v" * 64
WORK = {
    "/api GET": ("GET", "/api/cache/", ""),
    "/v1 GET": ("GET", "/v1/cache/", ""),
    "/api PUT": ("PUT", "/api/cache/", f'{{"value":"{VALUE}"}}'),
    "/v1 PUT": ("PUT", "/v1/cache/", VALUE),
}
# The requests are made beforehand, so that the load spends its time on sending them.
SCRIPT = """
local requests = {}
function init(arguments)
  local method, prefix, body, keys = unpack(arguments)
  for number = 1, tonumber(keys) do
    local path = prefix .. string.format("key:%012d", number - 1)
    local headers = {["Accept"] = "*/*", ["User-Agent"] = "wrk"}
    requests[number] = wrk.format(method, path, headers, body ~= "" and body or nil)
  end
end
function request() return requests[math.random(#requests)] end
"""


def main(options):
    report(in_turns(lambda server: _measure(server, options.scale), options.rounds))


def _measure(server, scale):
    fill(server, KEYS)
    if hasattr(server, "http_port"):
        results = {name: _wrk(server, *work, scale) for name, work in WORK.items()}
    else:
        results = dict.fromkeys(WORK, _redis_get(server, scale))
    rates = {f"{name}: requests a second": rate for name, (rate, _) in results.items()}
    return rates | {f"{name}: CPU µs a request": cost for name, (_, cost) in results.items()}


def _redis_get(server, scale):
    count, before_s = int(REDIS_REQUESTS * scale), cpu_seconds(server)
    rate = float(throughput.benchmark(server, "get", 1, count)["rps"])
    return rate, (cpu_seconds(server) - before_s) / count * 1e6


def _wrk(node, method, prefix, body, scale):
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(SCRIPT)
        script.flush()
        load = on_load_core(
            *(tool("wrk"), "-t", 1, "-c", 50, "-d", max(1, round(SECONDS * scale))),
            *("-s", script.name, node.url, "--", method, prefix, body, KEYS),
        )
        before_s = cpu_seconds(node)
        output = subprocess.run(load, capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in output and "Socket errors" not in output, output
    count = int(re.search(r"(\d+) requests in", output)[1])
    rate = float(re.search(r"Requests/sec:\s+([\d.]+)", output)[1])
    return rate, (cpu_seconds(node) - before_s) / count * 1e6
