"""Warm-up and discovery. Each round is done by one node of the cluster."""

import logging
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable
from contextlib import aclosing, suppress
from functools import partial
from itertools import chain
from typing import TypeVar

import trio

from http_api.proxy.addresses import NO_RULE, Addresses
from http_api.proxy.colleagues import Colleagues
from http_api.proxy.fetcher import Fetcher
from http_api.proxy.origin import Origin
from http_api.proxy.page import GROUP_BYTES, Sort
from http_api.proxy.pages import Pages
from http_api.proxy.sitemaps import Sitemaps
from node.errors import Refusal
from node.runtime import Runtime
from node.settings.proxy import Rule

logger = logging.getLogger(__name__)

T = TypeVar("T")
Round = Callable[[], Awaitable[bool]]  # False asks for another try soon.

MAX_AT_A_TIME = 256
RETRY_S = 10.0


class Chores:
    def __init__(
        self,
        runtime: Runtime,
        addresses: Addresses,
        pages: Pages,
        origin: Origin,
        fetcher: Fetcher,
        colleagues: Colleagues,
    ) -> None:
        self._runtime, self._addresses, self._pages = runtime, addresses, pages
        self._origin, self._fetcher, self._colleagues = origin, fetcher, colleagues
        self._settings = runtime.settings.proxy

    async def run(self) -> None:
        discovery = self._settings.urlsDiscover
        async with trio.open_nursery() as nursery:
            for rule in self._addresses.rules:
                if rule.warmUp is not None and not rule.bypass:
                    period_s = rule.warmUp.runEvery
                    warm = partial(self._warm, rule, rule.warmUp.maxRequestsAtATime)
                    nursery.start_soon(self._repeat, rule.match, warm, period_s, period_s)
            if discovery.sitemaps:
                timing = discovery.initialDelay, discovery.rediscoverEvery
                nursery.start_soon(self._repeat, str(discovery.sitemaps), self._discover, *timing)

    async def _repeat(self, chore: str, work: Round, delay_s: float, period_s: float) -> None:
        """A period of 0 means once."""
        self._colleagues.chores.add(chore)
        await trio.sleep(delay_s)
        while self._runtime.node.not_ready or self._pages.is_wiping:
            await trio.sleep(0.1)
        while True:
            started_s, is_done = trio.current_time(), False
            try:
                is_mine = await self._runtime.perform(self._colleagues.falls_to_me(chore))
                is_done = not is_mine or await work()
            except Refusal as refusal:
                logger.warning("a round for %s is put off: %s", chore, refusal.message)
            except Exception:
                logger.exception("a round for %s failed", chore)
            if is_done and not period_s:
                return
            pause_s = period_s if is_done else min(period_s or RETRY_S, RETRY_S)
            await trio.sleep_until(started_s + pause_s)

    async def _warm(self, rule: Rule, at_a_time: int) -> bool:
        started_s, perform = trio.current_time(), self._runtime.perform
        recent = await perform(self._colleagues.recently_used())
        seen, outcomes = set(recent), Counter[bool]()
        others = (key for key in await perform(self._pages.keys()) if key not in seen)

        async def warm(key: bytes) -> None:
            address = self._addresses.of_target(key[GROUP_BYTES:].partition(b" ")[0])
            if address.rule is not rule or address.key != key.partition(b" ")[0]:
                return
            with suppress(Refusal):
                page = await perform(self._pages.peek(key))
                if page and page.sort is not Sort.VARIES and page.asked is not None:
                    was_stored = await self._fetcher.renew(address, key, page.asked, "warmup", page)
                    outcomes[was_stored] += 1

        await for_each(chain(recent, others), warm, min(at_a_time, MAX_AT_A_TIME))
        if self._settings.logging.log_warmup:
            took_s = trio.current_time() - started_s
            message = "warm-up of %s: %d of %d pages renewed in %.2f s"
            logger.info(message, rule.match, outcomes[True], outcomes.total(), took_s)
        return True

    async def _discover(self) -> bool:
        sitemaps = Sitemaps(self._settings, self._origin)
        listed, added = Counter[str](), Counter[str]()
        async with aclosing(sitemaps.read()) as batches:
            async for name, targets in batches:
                addresses = map(self._addresses.of_target, targets)
                keys = [a.key for a in addresses if a.rule is not NO_RULE and not a.rule.bypass]
                listed[name] += len(targets)
                added[name] += await self._runtime.perform(self._pages.seed(keys))
        for name in listed if self._settings.logging.log_url_autodiscover else ():
            message = "the sitemap %r lists %d pages, of which %d are newly seeded"
            logger.info(message, name.partition("?")[0], listed[name], added[name])
        return not sitemaps.origin_failed


async def for_each(items: Iterable[T], work: Callable[[T], Awaitable[None]], at_once: int) -> None:
    remaining = iter(items)

    async def take_turns() -> None:
        for item in remaining:
            await work(item)
            await trio.lowlevel.checkpoint()

    async with trio.open_nursery() as nursery:
        for _ in range(at_once):
            nursery.start_soon(take_turns)
