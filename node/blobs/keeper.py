"""Background work that makes the files follow the entries: fetching, evicting and deleting."""

import time
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import trio

from node.blobs.files import THREADS
from node.blobs.holdings import Holding, Holdings
from node.blobs.reference import blob_of
from node.errors import Refusal
from node.operation import operation
from node.pacing import next_beat
from node.pending import gather, spawn
from node.store.entry import Kind
from node.store.store import Store

if TYPE_CHECKING:
    from node.runtime import Runtime

REST_S = 0.1
RETRY_S = 5.0
PER_TURN = 200
FETCHERS = 4
_USED = "blobs.used"


@operation("blobs.evict", writes=True)
def _evict(store: Store, request: tuple[bytes, bytes]) -> None:
    key, digest = request
    entry = store.find(key)
    if entry is not None and (blob := blob_of(entry)) is not None and blob.digest == digest:
        if farewell := store.index(Holdings).before_eviction.get(store):
            farewell(store, key)
        store.erase(store.shard_of(key), key, Kind.LAPSE)
        store.evicted += 1


class Keeper:
    def __init__(self, runtime: "Runtime") -> None:
        self._runtime, self._node, self._blobs = runtime, runtime.node, runtime.blobs
        self._holdings = runtime.node.holdings
        self._holdings.links = runtime.node.cluster.links.values()
        self.evicted = 0
        self._node.post.answer(_USED, self._note_uses)

    def recover(self) -> None:
        """After the log has been replayed."""
        for digest in self._blobs.files.survey():
            self._holdings.arrived(digest)
            self._holdings.used(digest)

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._keep_fetching)
            nursery.start_soon(self._keep_the_cap)
            while True:
                self._tell_uses()
                while await self._delete_some():
                    pass
                await next_beat(REST_S)

    async def _delete_some(self) -> bool:
        if self._node.log_failure:  # The entries that named them would be back after a restart.
            return False
        unwanted = list(islice(self._holdings.unwanted(time.monotonic()), PER_TURN))
        if paths := list(filter(None, map(self._blobs.files.discard, unwanted))):
            await trio.to_thread.run_sync(_delete, paths, limiter=THREADS)
        return bool(unwanted)

    def _tell_uses(self) -> None:
        """A read through any node counts as a use on every owner."""
        digests, self._blobs.recently_used = list(self._blobs.recently_used), {}
        if digests and self._node.cluster.links:
            self._runtime.reactor.soon(lambda: spawn(self._node.post.ask_all(_USED, digests)))

    def _note_uses(self, digests: list[bytes]) -> None:
        for digest in digests:
            self._holdings.used(digest)

    async def _keep_the_cap(self) -> None:
        holdings = self._holdings
        while True:
            excess = holdings.named_bytes - self._runtime.settings.blobs.max_size
            victims = []
            for holding in islice(holdings.named.values(), PER_TURN):
                if excess > 0:
                    victims.append(holding)
                    excess -= holding.blob.size
            if victims and await self._drop(victims):
                self.evicted += len(victims)
            else:
                await next_beat(REST_S)

    async def _drop(self, victims: list[Holding]) -> bool:
        """Have the primaries delete every entry that names these. Returns whether they went."""

        async def evict() -> None:
            await gather(
                self._node.submit(_evict, shard.store, key, [key, digest])
                for digest, (shard, key) in some
            )

        # Any number of keys may name one blob.
        names = ((holding.blob.digest, name) for holding in victims for name in list(holding.names))
        while some := list(islice(names, PER_TURN)):
            with suppress(Refusal):
                await self._runtime.perform(evict())
        return not any(holding.names for holding in victims)

    async def _keep_fetching(self) -> None:
        holdings, retry_at_s = self._holdings, 0.0
        while True:
            wanted = list(islice(holdings.missing, PER_TURN))
            if not wanted and time.monotonic() > retry_at_s:
                wanted, retry_at_s = (
                    list(islice(holdings.sought, PER_TURN)),
                    time.monotonic() + RETRY_S,
                )
            if wanted and self._node.cluster.has_looked_around:
                async with trio.open_nursery() as nursery:
                    for first in range(FETCHERS):
                        nursery.start_soon(self._fetch_each, wanted[first::FETCHERS])
            else:
                await next_beat(REST_S)

    async def _fetch_each(self, digests: list[bytes]) -> None:
        for digest in digests:
            if (holding := self._holdings.named.get(digest)) is not None:
                with self._runtime.attentive():
                    await self._fetch(holding)

    async def _fetch(self, holding: Holding) -> None:
        node, settings, digest = self._node, self._runtime.settings, holding.blob.digest
        shard, key = next(iter(holding.names))
        # A node that could never hold it gives it up, as it would an entry over its memory cap.
        is_hopeless = holding.blob.size > settings.blobs.max_size
        if not is_hopeless:
            rate, asked = settings.cluster.transfer_rate / FETCHERS, set(self._holdings.links)
            try:
                if await self._blobs.obtain(holding.blob, node.owners_of(shard.store, key), rate):
                    return
            except Refusal:
                await next_beat(REST_S)
                if digest in self._holdings.missing:  # A peer may have it, so it is still awaited.
                    self._holdings.missing[digest] = self._holdings.missing.pop(digest)
                return
            if not asked.issuperset(self._holdings.links):
                return  # A peer has come meanwhile, and is asked next time.
            is_hopeless = not node.unreachable and digest in self._holdings.sought
        if holding.names and digest not in self._holdings.on_disk:
            self._holdings.missing.pop(digest, None)
            self._holdings.sought[digest] = self._holdings.sought.pop(digest, None)
            if is_hopeless:
                await self._drop([holding])


def _delete(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
