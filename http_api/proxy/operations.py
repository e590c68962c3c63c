"""The operations on pages, and on the fences that keep old fetches out."""

import zlib
from itertools import chain, islice
from typing import Any

from http_api.proxy.index import PageIndex
from http_api.proxy.page import GROUP_BYTES, Page, Sort, page_of
from node.blobs.reference import Blob, put_blob
from node.operation import operation
from node.store.entry import value_of
from node.store.store import Store

MAX_PAGES_PER_PATH = 4096
DROPS_PER_CALL = 256
INTENT_MS = 60_000
FENCE_MS = 3_600_000
FENCE_BUCKETS = 2**16  # Bounds their memory. Sharing one costs at worst a page that is not stored.
GENERATION = b"{fences}"


@operation("pages.read", writes=False)
def read(store: Store, key: bytes) -> bytes | None:
    return store.read(key)


@operation("pages.peek", writes=False)
def peek(store: Store, key: bytes) -> bytes | None:
    return store.find(key)


@operation("pages.seed", writes=True)
def seed(store: Store, argument: tuple[bytes, bytes, bytes]) -> bool:
    site, key, note = argument
    if store.find(key) is not None or len(_siblings(store, site, key)) >= MAX_PAGES_PER_PATH:
        return False
    store.put(key, note, 0)
    return True


@operation("pages.intend", writes=True)
def intend(store: Store, argument: tuple[bytes, bytes]) -> None:
    key, note = argument
    store.put(key, note, store.clock.now_ms + INTENT_MS)


@operation("pages.keep", writes=True)
def keep(store: Store, argument: list[Any]) -> bool:
    """Turn an intent into its page, unless an invalidation has dropped the intent meanwhile."""
    intent_key, base_key, key, note, blob = argument
    intent = page_of(store.find(intent_key))
    if intent is None:
        return False
    varies = Page(Sort.VARIES, intent.site, intent.target, vary=intent.vary).encode()
    store.ensure_room([(key, note), (base_key, varies)])
    store.delete(intent_key)
    siblings, base = _siblings(store, intent.site, key), page_of(store.find(base_key))
    if base is not None and base.sort is Sort.VARIES and base.vary != intent.vary:
        for variant in [other for other in siblings if other.startswith(base_key + b" ")]:
            store.delete(variant)
    if intent.vary:
        store.put(base_key, varies, 0)
    if blob is None:
        store.put(key, note, 0)
    else:
        put_blob(store, key, Blob(*blob), note)
    for oldest in list(islice(siblings, max(len(siblings) - MAX_PAGES_PER_PATH, 0))):
        store.delete(oldest)
    return True


@operation("pages.forget", writes=True)
def forget(store: Store, key: bytes) -> None:
    store.delete(key)


@operation("pages.drop", writes=True)
def drop(store: Store, argument: tuple[bytes, int, list[bytes]]) -> list[Any]:
    """Delete some of what has these marks. Returns whether to call again, and what to refetch."""
    site, partition, marks = argument
    index = store.index(PageIndex)
    marked = chain.from_iterable(index.keys_with(site, partition, mark) for mark in marks)
    keys, dropped = list(islice(marked, DROPS_PER_CALL)), []
    for key in keys:
        page = page_of(store.find(key))
        store.delete(key)
        if page is not None and page.sort is not Sort.VARIES and page.asked is not None:
            dropped.append([page.target, page.asked])
    return [len(keys) == DROPS_PER_CALL, dropped]


@operation("pages.partitions", writes=False)
def partitions(store: Store, argument: list[Any]) -> list[int]:
    """Those that have one of the marks; with None, those that have anything."""
    numbers, (site, marks) = argument
    shelves = store.index(PageIndex).of(site, numbers).items()
    return [n for n, shelf in shelves if marks is None or any(m in shelf.marked for m in marks)]


@operation("pages.keys", writes=False)
def keys(store: Store, argument: tuple[bytes, int]) -> list[bytes]:
    site, partition = argument
    shelves = store.index(PageIndex).of(site, [partition])
    return [key for shelf in shelves.values() for key in shelf.urls]


@operation("pages.tally", writes=False)
def tally(store: Store, argument: list[Any]) -> list[list[int]]:
    numbers, site = argument
    return [
        [len(shelf.urls), shelf.total_bytes, *shelf.extremes, shelf.discovered, shelf.crawled]
        for shelf in store.index(PageIndex).of(site, numbers).values()
        if shelf.urls
    ]


@operation("fences.generation", writes=False)
def generation(store: Store, _: None) -> int:
    return _number(store, GENERATION)


@operation("fences.raise", writes=True)
def raise_fences(store: Store, marks: list[bytes]) -> None:
    value, fences = b"%d" % (_number(store, GENERATION) + 1), set(map(_fence, marks))
    store.ensure_room((key, value) for key in (GENERATION, *fences))
    store.put(GENERATION, value, 0)
    for key in fences:
        store.put(key, value, store.clock.now_ms + FENCE_MS)


@operation("fences.crossed", writes=False)
def crossed(store: Store, argument: tuple[int, list[bytes]]) -> bool:
    """Whether any of the marks was invalidated after the generation `since`."""
    since, marks = argument
    were_lost = _number(store, GENERATION) < since
    return were_lost or any(_number(store, _fence(mark)) > since for mark in marks)


def _siblings(store: Store, site: bytes, key: bytes) -> dict[bytes, None]:
    return store.index(PageIndex).keys_with(site, store.partition_of(key), key[:GROUP_BYTES])


def _fence(mark: bytes) -> bytes:
    return b"%b1:%x" % (GENERATION, zlib.crc32(mark) % FENCE_BUCKETS)  # 1 is the format.


def _number(store: Store, key: bytes) -> int:
    entry = store.find(key)
    return int(value_of(entry)) if entry else 0
