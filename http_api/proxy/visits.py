"""The data path: what becomes of a visitor's request."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import trio

from http_api.messages import Request, Response
from http_api.proxy import headers, hits, relay
from http_api.proxy.addresses import Address, Addresses, target_of
from http_api.proxy.colleagues import Colleagues
from http_api.proxy.fetcher import Errand, Fetcher
from http_api.proxy.leases import Claim, Lease, Word
from http_api.proxy.origin import Origin
from http_api.proxy.page import Lines, Page, Sort
from http_api.proxy.pages import Found, Pages
from http_api.proxy.tunnel import tunnel
from http_api.stream import ClientStream
from node.errors import Refusal
from node.pending import spawn
from node.runtime import Runtime

MAX_REFRESHES = 32  # At once. A stale hit past that starts none.


class Visits:
    def __init__(
        self,
        runtime: Runtime,
        addresses: Addresses,
        pages: Pages,
        origin: Origin,
        fetcher: Fetcher,
        colleagues: Colleagues,
    ) -> None:
        self.hits = self.stale_hits = self.misses = 0
        self._runtime, self._addresses, self._pages = runtime, addresses, pages
        self._origin, self._fetcher, self._colleagues = origin, fetcher, colleagues
        self._forwarding = fetcher.forwarding
        self._refreshing: set[bytes] = set()
        self._tasks: trio.Nursery | None = None

    async def run(self) -> None:
        async with trio.open_nursery() as self._tasks:
            while True:
                await trio.sleep(1)
                await self._origin.close_expired()

    async def get(self, request: Request) -> Response:
        """In the batch loop."""
        address = self._addresses.of(request.path, request.query)
        marker = _why_not_cached(request, address)
        if marker is None:
            with suppress(Refusal):  # Without its cache the site is slow, but it is not down.
                return await self._through_cache(request, address)
        response: Response = await self._runtime.offload(self._forward, request, marker or "bypass")
        return response

    async def other(self, request: Request) -> Response:
        address = self._addresses.of(request.path, request.query)
        return await self._forward(request, _why_not_cached(request, address) or "bypass")

    async def websocket(self, request: Request, visitor: ClientStream) -> None:
        lines = self._forwarding.for_one_visitor(request)
        await tunnel(self._origin, target_of(request.path, request.query), lines, visitor)

    async def _through_cache(self, request: Request, address: Address) -> Response:
        lines = partial(self._forwarding.for_the_cache, request)
        found = await self._pages.look_up(address.key, lines)
        return await self._hit(request, address, found) or await self._miss(
            request, address, found, lines
        )

    async def _miss(
        self, request: Request, address: Address, found: Found, lines: Callable[[], Lines]
    ) -> Response:
        """Wait for whoever is fetching the page, or become the one who does."""
        node, patience_s = self._runtime.node, self._origin.timeout_s
        gives_up_s = node.cluster.now_s + patience_s
        while True:
            key, word = found.key, Word.PASS
            lease = Lease(node, self._pages.store, key)
            # The reply to a range is hardly ever a page that others could have.
            if node.cluster.now_s < gives_up_s and b"range" not in request.headers:
                word = await lease.claim(Claim.WAIT, patience_s)
            try:
                if word is not Word.PASS:
                    found = await self._pages.look_up(address.key, lines)
                    if response := await self._hit(request, address, found):
                        return response
                if word is not Word.LOOK and found.key == key:
                    known_key = key if found.page else None
                    outset = await self._pages.promptly(spawn(self._pages.outset()))
                    errand = Errand(address, lines(), lease, outset, known_key)
                    word = Word.LOOK  # The lease is the fetcher's to end.
                    return await self._fetch(request, errand)
            except Refusal:
                if word is Word.FETCH:
                    lease.end(Word.PASS)  # Or those who wait would fail one after another.
                raise
            finally:
                if word is Word.FETCH:
                    lease.end(Word.LOOK)

    async def _fetch(self, request: Request, errand: Errand) -> Response:
        self.misses += 1
        if errand.address.rule.warmUp is not None:
            self._colleagues.note_use(errand.address.key, time.time())
        work = self._fetcher.for_visitor, request, target_of(request.path, request.query), errand
        response: Response = await self._runtime.offload(relay.first_answer, self._tasks, *work)
        return response

    async def _hit(self, request: Request, address: Address, found: Found) -> Response | None:
        key, page, blob = found
        if page is None or page.sort is not Sort.PAGE:
            return None
        now_s, rule, given = time.time(), address.rule, request.headers
        age_s = max(now_s - page.stored_s, 0)
        head = b"%bAge: %d\r\n" % (page.head, age_s)
        response: Response | None = None
        if hits.is_unmodified(given, page):
            response = hits.not_modified(head)
        elif b"range" in given:
            if blob is not None:
                passed: Response = await self._runtime.offload(self._forward, request, "bypass")
                return passed
            response = hits.part_of(given, page, head)
        response = response or Response(page.status, page.body, "", verbatim=head)
        if blob is not None and response.status != 304:
            file = await self._runtime.offload(
                self._runtime.blobs.open, blob, self._pages.store, key
            )
            if file is None:
                return None
            response.files = [file]
        self.hits += 1
        if rule.warmUp is not None:
            self._colleagues.note_use(key, now_s)
        lifetime_s = rule.expiration or page.max_age_s
        if lifetime_s is not None and age_s >= lifetime_s:
            self.stale_hits += 1
            self._refresh(request, address, key, page)
        return response

    def _refresh(self, request: Request, address: Address, key: bytes, page: Page) -> None:
        if key not in self._refreshing and len(self._refreshing) < MAX_REFRESHES:
            self._refreshing.add(key)
            asked = headers.chosen_by(page.vary, self._forwarding.for_the_cache(request))
            renewal = self._runtime.offload(self._fetcher.renew, address, key, asked, "user", page)
            renewal.then(lambda _: self._refreshing.discard(key))

    async def _forward(self, request: Request, marker: str) -> Response:
        assert self._tasks is not None
        target = target_of(request.path, request.query)
        lines = self._forwarding.for_one_visitor(request)
        return await relay.first_answer(
            self._tasks, relay.forward, self._origin, request, target, lines, marker
        )


def _why_not_cached(request: Request, address: Address) -> str | None:
    rule = address.rule
    if rule.bypass:
        return "bypass"
    if rule.bypassWhenCookies and headers.has_cookie(request, rule.bypassWhenCookies):
        return "ignore-by-cookie"
    return "bypass" if request.body or b"authorization" in request.headers else None
