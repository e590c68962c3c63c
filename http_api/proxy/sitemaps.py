"""Reading sitemaps. Whatever host an entry names, only its path and query are used."""

import logging
import zlib
from collections.abc import AsyncGenerator
from contextlib import suppress
from urllib.parse import urlsplit
from xml.etree.ElementTree import ParseError

import trio

from http_api.proxy.addresses import MAX_TARGET_BYTES, escaped, target_of
from http_api.proxy.origin import Origin, OriginFailed
from node.settings.proxy import ProxySettings

logger = logging.getLogger(__name__)

MAX_BYTES = 50 * 2**20  # Of one sitemap, packed or unpacked. The protocol's own limit.
MAX_SITEMAPS = 1000
MAX_URLS = 1_000_000
MAX_DEPTH = 32
FETCH_S = 120.0
_PARSED_AT_ONCE = 16 * 1024


class BadSitemap(Exception):
    pass


class Sitemaps:
    """One reading of them all."""

    def __init__(self, settings: ProxySettings, origin: Origin) -> None:
        self.origin_failed = False
        self._settings, self._origin = settings, origin

    async def read(self) -> AsyncGenerator[tuple[str, list[bytes]], None]:
        """Each sitemap's name, with the targets of its pages."""
        configured = self._settings.urlsDiscover.sitemaps
        names, room = list(dict.fromkeys(configured)), MAX_URLS
        for name in names:  # It grows as indexes are read.
            try:
                found = await _parse(await self._fetch(name))
            except (OriginFailed, BadSitemap) as error:
                self.origin_failed |= isinstance(error, OriginFailed)
                logger.warning("the sitemap %r is skipped: %s", name.partition("?")[0], error)
                continue
            for nested in found.sitemaps[: 2 * MAX_SITEMAPS]:
                inner = nested if nested in configured else self._target(nested).decode()
                if inner and inner not in names and len(names) < MAX_SITEMAPS:
                    names.append(inner)
            if len(found.pages) > room or len(found.sitemaps) >= MAX_SITEMAPS:
                logger.warning("the sitemap %r is past the limits", name.partition("?")[0])
            pages, room = found.pages[:room], max(room - len(found.pages), 0)
            for start in range(0, len(pages), 128):
                yield name, list(filter(None, map(self._target, pages[start : start + 128])))

    def _target(self, location: str) -> bytes:
        """Empty if it makes no sense."""
        origin = self._settings.server.origin
        if location.startswith(origin + "/"):
            location = location.removeprefix(origin)
        with suppress(ValueError):
            parts = urlsplit(location)
            if parts.scheme in ("", "http", "https"):
                path = "/" + parts.path.removeprefix("/")
                return target_of(escaped(path), escaped(parts.query))
        return b""

    async def _fetch(self, name: str) -> bytes:
        server, target = self._origin, escaped(name)
        if not name.startswith("/"):
            parts = urlsplit(name)
            server = Origin(f"{parts.scheme}://{parts.netloc}", server.timeout_s, keeps_idle=False)
            target = target_of(parts.path.encode() or b"/", parts.query.encode())
        data = bytearray()
        with trio.move_on_after(FETCH_S):
            async with server.ask("GET", target, []) as reply:
                if reply.status != 200:
                    raise (OriginFailed if reply.status >= 500 else BadSitemap)(
                        f"status {reply.status}"
                    )
                async for piece in reply:
                    data += piece
                    _check_size(len(data))
            return await trio.to_thread.run_sync(_unpacked, bytes(data))
        raise OriginFailed("it took too long")


class _Locations:
    """A parser's target that keeps each `loc` of a `url` or a `sitemap`, and builds no tree."""

    def __init__(self) -> None:
        self.pages: list[str] = []
        self.sitemaps: list[str] = []
        self._open: list[str] = []
        self._text = ""

    def start(self, tag: str, _: object) -> None:
        self._open.append(tag.rpartition("}")[2])
        self._text = ""
        if len(self._open) > MAX_DEPTH:
            raise BadSitemap("it is nested too deeply")

    def data(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[: 2 * MAX_TARGET_BYTES]

    def end(self, _: str) -> None:
        found = {("url", "loc"): self.pages, ("sitemap", "loc"): self.sitemaps}
        if self._text and tuple(self._open[1:]) in found:
            found[self._open[1], "loc"].append(self._text.strip())
        self._open.pop()

    def close(self) -> None:
        """The lists are complete."""


async def _parse(data: bytes) -> _Locations:
    from defusedxml.ElementTree import DefusedXMLParser

    found, data = _Locations(), data.lstrip()
    parser = DefusedXMLParser(target=found)
    try:
        for start in range(0, len(data), _PARSED_AT_ONCE):
            parser.feed(data[start : start + _PARSED_AT_ONCE])
            await trio.lowlevel.checkpoint()
        parser.close()
    except (ParseError, ValueError, LookupError) as error:
        raise BadSitemap(f"it is not plain XML ({type(error).__name__})") from None
    return found


def _unpacked(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(data, MAX_BYTES + 1)
        except zlib.error:
            raise BadSitemap("its gzip is damaged") from None
        _check_size(len(data))
    return data


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise BadSitemap(f"it is larger than {MAX_BYTES // 2**20} MB")
