"""Invalidations: reading one, queueing it, and carrying it out across the cluster."""

import json
import logging
import re
import secrets
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote_to_bytes, urlsplit

import trio

from http_api.errors import HttpError
from http_api.proxy.addresses import Addresses, escaped
from http_api.proxy.chores import for_each
from http_api.proxy.fetcher import Fetcher
from http_api.proxy.pages import Pages
from node.errors import Refusal
from node.runtime import Runtime

logger = logging.getLogger(__name__)

RETRY_S = 1.0
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_BAD_ESCAPE = re.compile(r"%(?![0-9A-Fa-f]{2})")
_SURROGATE = re.compile(r"[\ud800-\udfff]")


@dataclass(frozen=True)
class Job:
    id: str
    paths: dict[bytes, bytes]  # From the decoded path to the one to fetch.
    tags: list[bytes]


def refused(status: int, text: str, *headers: tuple[str, str]) -> HttpError:
    return HttpError(status, "PROXY", text, headers)


def read_job(body: bytes) -> Job:
    document = _one_object(body)
    paths = [_path(n, text) for n, text in enumerate(_texts(document, "paths")) if text]
    tags = _texts(document, "tags")
    for number, tag in enumerate(tags):
        if "\r" in tag or "\n" in tag:
            raise refused(400, f"tags[{number}]: contains invalid control characters")
    if not paths and not any(tags):
        raise refused(400, "at least one non-empty path or tag is required")
    by_meaning = {unquote_to_bytes(path): path for path in paths}
    return Job(f"inv_{secrets.token_hex(8)}", by_meaning, [t.encode() for t in set(tags) if t])


def _one_object(body: bytes) -> dict[str, Any]:
    try:
        text = body.decode("utf-8-sig").strip()
        document, end = json.JSONDecoder().raw_decode(text)
    except (ValueError, RecursionError):
        raise refused(400, "invalid JSON body") from None
    if not isinstance(document, dict) or document.keys() - {"paths", "tags"}:
        raise refused(400, "invalid JSON body")
    if end < len(text):
        raise refused(400, "JSON body must contain a single object")
    return document


def _texts(document: dict[str, Any], field: str) -> list[str]:
    given = [] if document.get(field) is None else document[field]
    if not isinstance(given, list) or not all(isinstance(text, str | None) for text in given):
        raise refused(400, "invalid JSON body")
    return [_SURROGATE.sub("\ufffd", text or "").strip() for text in given]


def _path(number: int, text: str) -> bytes:
    path = re.split("[?#]", text)[0]
    if text.lower().startswith(("http://", "https://")):
        try:
            parts = urlsplit(text)
            is_url = bool(parts.hostname) and parts.port != 0 and " " not in parts.netloc
        except ValueError:
            is_url = False
        if not is_url or _CONTROL.search(text) or _BAD_ESCAPE.search(path):
            raise refused(400, f"paths[{number}]: invalid URL")
        path = parts.path or "/"
    if not path or _CONTROL.search(path):
        raise refused(400, f"paths[{number}]: invalid path")
    return escaped("/" + path.removeprefix("/"))


class Invalidations:
    def __init__(self, runtime: Runtime, addresses: Addresses, pages: Pages, fetcher: Fetcher):
        self.settings = runtime.settings.proxy.server.invalidation
        self.completed = 0
        self._runtime, self._addresses = runtime, addresses
        self._pages, self._fetcher = pages, fetcher
        self._inlet, self._queue = trio.open_memory_channel[Job](self.settings.queue_size)
        self._fetches = trio.Semaphore(self.settings.worker_concurrency)

    @property
    def waiting(self) -> int:
        return self._queue.statistics().current_buffer_used

    def accept(self, job: Job) -> None:
        settings = self.settings
        for name, count, limit in (
            ("paths", len(job.paths), settings.max_paths_per_request),
            ("tags", len(job.tags), settings.max_tags_per_request),
        ):
            if count > limit and settings.hard_limits:
                raise refused(400, f"{name} limit exceeded")
            if count > limit:
                logger.warning("%s has %d %s, over the limit of %d", job.id, count, name, limit)
        cluster = self._runtime.node.cluster
        if cluster.stopping or not cluster.roster.is_founded:
            raise refused(503, "invalidation queue is unavailable")
        try:
            self._inlet.send_nowait(job)
        except trio.WouldBlock:
            text = "invalidation queue is full, retry later"
            raise refused(503, text, ("Retry-After", "1")) from None

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            for _ in range(self.settings.worker_concurrency):
                nursery.start_soon(self._work)

    async def _work(self) -> None:
        async for job in self._queue:
            try:
                await for_each(
                    await self._drop(job), self._recrawl, self.settings.worker_concurrency
                )
                self.completed += 1
            except Exception:
                logger.exception("%s failed", job.id)

    async def _drop(self, job: Job) -> list[Any]:
        """Tries until it has succeeded. Returns what to fetch again."""
        dropped: list[Any] = []
        has_complained = False
        while True:
            try:
                await self._runtime.perform(self._pages.invalidate([*job.paths], job.tags, dropped))
            except Refusal as refusal:
                if not has_complained:
                    logger.warning("%s has to wait: %s", job.id, refusal.message)
                has_complained = True
                await trio.sleep(RETRY_S)
            else:
                wanted = [*((path, ()) for path in job.paths.values()), *dropped]
                return list(dict.fromkeys((t, tuple(map(tuple, asked))) for t, asked in wanted))

    async def _recrawl(self, page: tuple[bytes, Any]) -> None:
        address = self._addresses.of_target(page[0])
        if not address.rule.bypass:
            async with self._fetches:
                await self._fetcher.renew(address, address.key, list(page[1]), "invalidate")
