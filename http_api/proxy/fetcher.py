"""Fetching a page into the cache, for a visitor or in the background."""

import logging
import secrets
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, closing, suppress
from dataclasses import dataclass
from functools import partial

import trio

from http_api.messages import Request, Response, timestamp
from http_api.proxy import headers, hits
from http_api.proxy.addresses import Address
from http_api.proxy.colleagues import Durations
from http_api.proxy.forwarding import Forwarding
from http_api.proxy.leases import Claim, Lease, Word
from http_api.proxy.origin import Origin, OriginFailed, Reply
from http_api.proxy.page import Lines, Page, Sort, variant_key
from http_api.proxy.pages import Outset, Pages
from http_api.proxy.relay import Answer, bad_gateway, pass_on, pour
from http_api.proxy.spool import Room, Spool
from node.errors import Refusal
from node.runtime import Runtime

logger = logging.getLogger(__name__)

MAX_INLINE_BYTES = 128 * 1024
MAX_PAGE_BYTES = 2**30
MAX_FETCH_S = 600.0  # Well inside the life of a fence.
GATHER_S = 0.25  # A page that is in by then goes out whole, and can still become a 502.


@dataclass
class Errand:
    address: Address
    lines: Lines
    lease: Lease
    outset: Outset
    known_key: bytes | None  # The page or seed that this fetch is to replace.
    by: str = "user"
    is_from_sitemap: bool = False


class Fetcher:
    def __init__(self, runtime: Runtime, pages: Pages, origin: Origin, durations: Durations):
        settings = runtime.settings
        server = settings.proxy.server
        self.forwarding = Forwarding(server.origin, server.public_url, runtime.tls is not None)
        self._runtime, self._pages, self._origin = runtime, pages, origin
        self._durations = durations
        inline_bytes = min(MAX_INLINE_BYTES, settings.cache.max_memory // 32)
        page_bytes = max(min(MAX_PAGE_BYTES, settings.blobs.max_size), inline_bytes)
        self._room = Room(settings.node.data_dir, inline_bytes, page_bytes, 2 * page_bytes)

    async def for_visitor(
        self, answer: Answer, request: Request, target: bytes, errand: Errand
    ) -> None:
        try:
            async with self._origin.ask("GET", target, errand.lines) as reply:
                if self._may_store(reply):
                    await self._store_and_answer(answer, request, errand, reply)
                    return
                is_good, is_about_a_range = 200 <= reply.status < 300, _is_partial(request, reply)
                self._end(errand.lease, Word.LOOK if is_about_a_range else Word.PASS)
                if not (is_good or is_about_a_range):
                    await self._forget(errand)
                await pass_on(answer, reply, "bypass" if is_good else "ignore-by-status")
        finally:
            self._end(errand.lease, Word.PASS)

    async def renew(
        self, address: Address, key: bytes, asked: Lines, by: str, seen: Page | None = None
    ) -> bool:
        """Returns whether a page was stored. With `seen`, only that copy is to be replaced."""
        lease = Lease(self._runtime.node, self._pages.store, key)
        try:
            errand = await self._runtime.perform(self._prepare(address, key, lease, by, seen))
            if errand is None:
                return False
            errand.lines += [line for line in asked if line not in errand.lines]
            with self._durations.measuring():
                return await self._fetch_alone(errand)
        except (OriginFailed, Refusal) as error:
            logger.debug("a page was not renewed: %s", error)
            return False
        finally:
            self._end(lease, Word.LOOK)

    async def _prepare(
        self, address: Address, key: bytes, lease: Lease, by: str, seen: Page | None
    ) -> Errand | None:
        claim = Claim.SEIZE if seen is None else Claim.TRY
        if await lease.claim(claim, self._origin.timeout_s) is Word.LOOK:
            return None
        if seen is not None:
            current = await self._pages.peek(key)
            if current is None or (current.sort, current.stored_s) != (seen.sort, seen.stored_s):
                return None
        lines = self.forwarding.in_the_background()
        if self._runtime.settings.proxy.send_revalidate_markers:
            lines.append((b"X-Wait0-Revalidate-At", timestamp(time.time()).encode()))
            lines.append((b"X-Wait0-Revalidate-Entropy", secrets.token_hex(4).encode()))
        errand = Errand(address, lines, lease, await self._pages.outset(), None, by)
        if seen is not None:
            errand.known_key, errand.is_from_sitemap = key, seen.is_from_sitemap
        return errand

    async def _fetch_alone(self, errand: Errand) -> bool:
        async with self._origin.ask("GET", errand.address.target, errand.lines) as reply:
            if self._may_store(reply):
                with closing(Spool(self._room)) as spool:
                    if await self._store(errand, reply, spool):
                        return True
                    if spool.size <= self._room.max_page_bytes - len(spool.overflow or b""):
                        return False
            if reply.status < 500:
                await self._forget(errand)
            return False

    async def _store_and_answer(
        self, answer: Answer, request: Request, errand: Errand, reply: Reply
    ) -> None:
        head = headers.for_visitor(reply.lines, "miss")
        with closing(Spool(self._room)) as spool:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._store, errand, reply, spool)
                nursery.start_soon(spool.end_once_filled, self._pages.patience_s)
                with trio.move_on_after(GATHER_S):
                    await spool.ended.wait()
                if hits.is_unmodified(request.headers, self._describe(errand, reply)):
                    answer(hits.not_modified(head))
                elif spool.failure is not None:
                    answer(bad_gateway())
                elif spool.ended.is_set() and spool.is_inline and spool.overflow is None:
                    answer(Response(reply.status, spool.inline, "", verbatim=head))
                else:
                    async with aclosing(_follow(spool, reply)) as pieces:
                        await pour(answer, reply, head, pieces)

    async def _store(self, errand: Errand, reply: Reply, spool: Spool) -> bool:
        word, gives_up_s = Word.PASS, trio.current_time() + MAX_FETCH_S
        try:
            async for piece in reply:
                if trio.current_time() > gives_up_s or not await spool.add(piece):
                    spool.overflow = piece
                    return False
            spool.filled.set()
            was_kept = await self._keep(errand, self._describe(errand, reply), reply, spool)
            word = Word.LOOK
            return was_kept
        except OSError as error:
            if not spool.filled.is_set():  # A disk that fails is no reason to cut a whole reply.
                spool.failure = error
        except Refusal as refusal:
            logger.debug("a page was not stored: %s", refusal)
        finally:
            self._end(errand.lease, word)
            spool.end()
        return False

    def _describe(self, errand: Errand, reply: Reply) -> Page:
        lines, vary = reply.lines, headers.vary_of(reply.lines)
        return Page(
            Sort.PAGE,
            self._pages.site,
            errand.address.target,
            asked=headers.chosen_by(vary, errand.lines),
            tags=headers.tags_of(lines),
            vary=vary,
            is_from_sitemap=errand.is_from_sitemap,
            max_age_s=headers.max_age_of(lines),
            status=reply.status,
            etag=headers.value(lines, b"etag"),
            modified=headers.value(lines, b"last-modified"),
        )

    async def _keep(self, errand: Errand, page: Page, reply: Reply, spool: Spool) -> bool:
        base_key, asked = errand.address.key, page.asked or []
        key = variant_key(base_key, page.vary, asked) if page.vary else base_key
        if headers.values(asked, b"cookie"):
            page.asked = None
        page.stored_s, page.body = time.time(), spool.inline
        page.size = spool.size + sum(len(name) + len(value) for name, value in reply.lines)
        page.head = headers.for_visitor(
            [line for line in reply.lines if line[0].lower() != b"age"],
            "hit",
            "sitemap" if page.is_from_sitemap else "user",
            (timestamp(page.stored_s), errand.by),
        )
        keep = partial(self._pages.keep, errand.outset, base_key, key, page)
        if spool.is_inline:
            return await self._runtime.perform(keep(None))
        async with self._runtime.blobs.upload() as upload:
            async with aclosing(spool.pieces(follows=False)) as pieces:
                async for piece in pieces:
                    await upload.write(piece)
            blob = await upload.finish()
            await self._runtime.blobs.spread(blob, self._pages.store, [key])
            return await self._runtime.perform(keep(blob))

    def _may_store(self, reply: Reply) -> bool:
        fits = (reply.declared_bytes or 0) <= self._room.max_page_bytes
        return fits and headers.may_be_stored(reply.status, reply.lines)

    async def _forget(self, errand: Errand) -> None:
        if errand.known_key is not None:
            with suppress(Refusal):
                await self._runtime.perform(self._pages.forget(errand.known_key))

    def _end(self, lease: Lease, word: Word) -> None:
        self._runtime.reactor.soon(partial(lease.end, word))


def _is_partial(request: Request, reply: Reply) -> bool:
    """Such a reply says nothing about the page as others would get it."""
    return b"range" in request.headers and reply.status in (206, 416)


async def _follow(spool: Spool, reply: Reply) -> AsyncGenerator[bytes, None]:
    async with aclosing(spool.pieces(follows=True)) as pieces:
        async for piece in pieces:
            yield piece
    if spool.failure is not None:
        raise spool.failure
    if spool.overflow is not None:
        yield spool.overflow
        async for piece in reply:
            yield piece
