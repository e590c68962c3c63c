"""Pages by path and by tag, and their statistics, kept in step with the store on every copy."""

from collections import Counter
from dataclasses import dataclass, field

from http_api.proxy.page import Page, Sort, marks_of, page_of
from node.store.shard import Shard


@dataclass(slots=True)
class Shelf:
    """The entries of one origin in one partition."""

    marked: dict[bytes, dict[bytes, None]] = field(default_factory=dict)  # Keys, oldest first.
    urls: dict[bytes, None] = field(default_factory=dict)  # The keys of pages and seeds.
    sizes: Counter[int] = field(default_factory=Counter)
    total_bytes: int = 0
    discovered: int = 0
    crawled: int = 0
    _extremes: tuple[int, int] | None = None

    @property
    def extremes(self) -> tuple[int, int]:
        self._extremes = self._extremes or (min(self.sizes), max(self.sizes))
        return self._extremes

    def count(self, page: Page, step: int) -> None:
        self.sizes[page.size] += step
        if not self.sizes[page.size]:
            del self.sizes[page.size]
        self._extremes = None
        self.total_bytes += step * page.size
        self.discovered += step * page.is_from_sitemap
        self.crawled += step * (page.is_from_sitemap and page.sort is Sort.PAGE)


class PageIndex:
    bytes_per_key = 450

    def __init__(self) -> None:
        self.shelves: dict[tuple[bytes, int], Shelf] = {}

    def of(self, site: bytes, partitions: list[int]) -> dict[int, Shelf]:
        return {n: self.shelves[site, n] for n in partitions if (site, n) in self.shelves}

    def keys_with(self, site: bytes, partition: int, mark: bytes) -> dict[bytes, None]:
        shelf = self.shelves.get((site, partition))
        return shelf.marked.get(mark, {}) if shelf else {}

    def added(self, shard: Shard, key: bytes, entry: bytes) -> None:
        if (page := page_of(entry)) is None:
            return
        place = page.site, shard.partition
        shelf = self.shelves[place] = self.shelves.get(place) or Shelf()
        for mark in marks_of(key, page):
            shelf.marked.setdefault(mark, {})[key] = None
        if page.sort in (Sort.PAGE, Sort.SEED):
            shelf.urls[key] = None
            shelf.count(page, 1)

    def removed(self, shard: Shard, key: bytes, entry: bytes) -> None:
        if (page := page_of(entry)) is None:
            return
        shelf = self.shelves[page.site, shard.partition]
        for mark in marks_of(key, page):
            del shelf.marked[mark][key]
            if not shelf.marked[mark]:
                del shelf.marked[mark]
        if page.sort in (Sort.PAGE, Sort.SEED):
            del shelf.urls[key]
            shelf.count(page, -1)
        if not shelf.marked:
            del self.shelves[page.site, shard.partition]
