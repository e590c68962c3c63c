"""The cluster's pages of one origin. Every coroutine here runs in the batch loop.

An invalidation raises fences and then drops what has its marks. A fetch writes an intent with its
marks, checks the fences, and turns the intent into the page. So either the check sees the fence,
or the drop sees the intent or the page. No clock takes part.
"""

import secrets
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from http_api.proxy import operations
from http_api.proxy.headers import chosen_by
from http_api.proxy.page import (
    GROUP_BYTES,
    Lines,
    Page,
    Sort,
    group_of,
    marks_of,
    page_of,
    tag_mark,
    variant_key,
)
from node.blobs.reference import Blob, blob_of
from node.core import Node
from node.errors import unavailable
from node.keyspace import everywhere, flush
from node.operation import Operation
from node.pending import Pending, first, gather, settle

T = TypeVar("T")

CALLS_PER_TURN = 32
MARKS_PER_CALL = 32


class Found(NamedTuple):
    key: bytes  # Where the page is, or would be as far as is known.
    page: Page | None = None  # It may be only a seed.
    blob: Blob | None = None


class Outset(NamedTuple):
    """How things stood before a fetch."""

    generation: int
    unreachable: list[str]


class Pages:
    def __init__(self, node: Node, site: bytes) -> None:
        self.site = site
        self.store = node.catalogue.internal("_pages")
        self.is_wiping = False
        self.patience_s = node.settings.proxy.server.cache_timeout
        self._node = node
        self._fences = node.catalogue.internal("_fences")

    async def look_up(self, key: bytes, request_lines: Callable[[], Lines]) -> Found:
        while self.is_wiping:
            await self._node.next_turn()
        entry = await self.promptly(self._submit(operations.read, key, key))
        page = page_of(entry)
        if page is not None and page.sort is Sort.VARIES:
            key = variant_key(key, page.vary, chosen_by(page.vary, request_lines()))
            entry = await self.promptly(self._submit(operations.read, key, key))
            page = page_of(entry)
        return Found(key, page, blob_of(entry) if entry else None)

    async def promptly(self, outcome: Any) -> Any:
        """Like `settle`, for a visitor, who would rather ask the origin than wait."""
        if isinstance(outcome, Pending) and not outcome.done:
            timer = self._node.sleep(self.patience_s)
            try:
                await first(outcome, timer)
            finally:
                timer.on_done = None  # Or it would hold the page in memory until it is due.
            if not outcome.done:
                raise unavailable("the cluster is slow to answer")
        return await settle(outcome)

    async def peek(self, key: bytes) -> Page | None:
        return page_of(await self._call(operations.peek, key, key))

    async def forget(self, key: bytes) -> None:
        await self._call(operations.forget, key, key)

    async def seed(self, keys: list[bytes]) -> int:
        """Returns how many of them were new."""
        added = 0
        for some in _slices(keys, CALLS_PER_TURN):
            asked = []
            for key in some:
                note = Page(Sort.SEED, self.site, key[GROUP_BYTES:], is_from_sitemap=True).encode()
                asked.append(self._submit(operations.seed, key, [self.site, key, note]))
            added += sum(await gather(asked))
            await self._node.next_turn()
        return added

    async def outset(self) -> Outset:
        return Outset(await self._at_fences(operations.generation, None), self._node.unreachable)

    async def keep(
        self, outset: Outset, base_key: bytes, key: bytes, page: Page, blob: Blob | None
    ) -> bool:
        """Store a page, unless it has been invalidated since the outset."""
        intent_key = b"%b!%b" % (key[:GROUP_BYTES], secrets.token_hex(8).encode())
        intent = Page(Sort.INTENT, self.site, page.target, page.asked, page.tags, page.vary)
        await self._call(operations.intend, key, [intent_key, intent.encode()])
        marks = list(marks_of(key, page))
        is_fenced = await self._at_fences(operations.crossed, [outset.generation, marks])
        # A node that has gone out of reach may have raised a fence that is not seen here.
        if is_fenced or set(self._node.unreachable) - set(outset.unreachable):
            await self.forget(intent_key)
            return False
        argument = [intent_key, base_key, key, page.encode(), blob]
        return bool(await self._call(operations.keep, key, argument))

    async def invalidate(self, paths: list[bytes], tags: list[bytes], dropped: list[Any]) -> None:
        """`paths` are decoded. `dropped` gains the target and variant of each page that goes."""
        groups, tag_marks = [group_of(self.site, p) for p in paths], list(map(tag_mark, tags))
        for marks in _slices(groups + tag_marks, MARKS_PER_CALL):
            await self._at_fences(operations.raise_fences, marks)
            await self._node.next_turn()
        places: defaultdict[int, list[bytes]] = defaultdict(list)
        for group in groups:
            places[self.store.partition_of(group)].append(group)
        for marks in _slices(tag_marks, MARKS_PER_CALL):
            for number in await self._partitions(marks):
                places[number] += marks
            await self._node.next_turn()
        for number, marks in places.items():
            has_more = True
            while has_more:
                has_more, gone = await self._at(number, operations.drop, [self.site, number, marks])
                dropped += gone
                await self._node.next_turn()

    async def keys(self) -> list[bytes]:
        found: list[bytes] = []
        for numbers in _slices(await self._partitions(None), CALLS_PER_TURN // 4):
            found += chain.from_iterable(
                await gather(
                    self._node.submit_to(number, operations.keys, self.store, [self.site, number])
                    for number in numbers
                )
            )
            await self._node.next_turn()
        return found

    async def tallies(self) -> list[list[int]]:
        return await self._everywhere(operations.tally, self.site)

    async def wipe(self) -> None:
        try:
            await flush(self._node, self.store)
        finally:
            self.is_wiping = False

    async def _partitions(self, marks: Sequence[bytes] | None) -> list[int]:
        return await self._everywhere(operations.partitions, [self.site, marks])

    async def _everywhere(self, operation: Operation, argument: Any) -> list[Any]:
        return list(chain(*await everywhere(self._node, operation, self.store, argument)))

    def _submit(self, operation: Operation, key: bytes, argument: Any) -> Any:
        return self._node.submit(operation, self.store, key, argument, in_turn=False)

    async def _call(self, operation: Operation, key: bytes, argument: Any) -> Any:
        return await settle(self._submit(operation, key, argument))

    async def _at(self, partition: int, operation: Operation, argument: Any) -> Any:
        return await settle(self._node.submit_to(partition, operation, self.store, argument))

    async def _at_fences(self, operation: Operation, argument: Any) -> Any:
        key = operations.GENERATION
        return await settle(self._node.submit(operation, self._fences, key, argument))


def _slices(items: list[T], size: int) -> Iterator[list[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))
