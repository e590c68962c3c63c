"""The cluster's figures, in wait0's shape."""

import logging
import math
import time
from contextlib import suppress

import trio

from http_api.figures import ratio
from http_api.messages import Document, timestamp
from http_api.proxy.colleagues import Colleagues
from http_api.proxy.pages import Pages
from node.errors import Refusal
from node.runtime import Runtime
from node.settings.units import format_size

logger = logging.getLogger(__name__)

SNAPSHOT_TTL_S = 5


class Stats:
    def __init__(self, runtime: Runtime, pages: Pages, colleagues: Colleagues) -> None:
        self._runtime, self._pages, self._colleagues = runtime, pages, colleagues
        self._snapshot: Document = {}
        self._taken_s = -math.inf
        self._taking = trio.Lock()

    async def snapshot(self) -> Document:
        async with self._taking:
            if time.monotonic() - self._taken_s >= SNAPSHOT_TTL_S:
                self._snapshot = await self._runtime.perform(self._take())
                self._taken_s = time.monotonic()
            return self._snapshot

    async def keep_logging(self) -> None:
        while period_s := self._runtime.settings.proxy.logging.log_stats_every:
            await trio.sleep(period_s)
            with suppress(Refusal):
                cache = (await self._runtime.perform(self._take()))["cache"]
                size = format_size(cache["responses_size_bytes_total"])
                logger.info("the proxy's cache has %d URLs, of %s", cache["urls_total"], size)

    async def _take(self) -> Document:
        rows = await self._pages.tallies() or [[0] * 6]
        counts, sizes, least, most, discovered, crawled = zip(*rows, strict=True)
        reports = await self._colleagues.reports()
        times = [report.durations for report in reports if report.durations.count]
        return {
            "generated_at": timestamp(time.time()),
            "snapshot_ttl_seconds": SNAPSHOT_TTL_S,
            "cache": {
                "urls_total": sum(counts),
                "responses_size_bytes_total": sum(sizes),
                "response_size_bytes": {
                    "min": min(least),
                    "avg": sum(sizes) // max(sum(counts), 1),
                    "max": max(most),
                },
            },
            "memory": {
                "rss_bytes": sum(report.resident_bytes for report in reports),
                "go_alloc_bytes": sum(report.used_bytes for report in reports),
            },
            "refresh_duration_ms": {
                "min": int(min((each.min_ms for each in times), default=0)),
                "avg": int(ratio(sum(t.sum_ms for t in times), sum(t.count for t in times))),
                "max": int(max((each.max_ms for each in times), default=0)),
            },
            "sitemap": {
                "discovered_urls": sum(discovered),
                "crawled_urls": sum(crawled),
                "crawl_percentage": ratio(100 * sum(crawled), sum(discovered)),
            },
        }
