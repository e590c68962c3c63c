"""Blobs as the doors use them: taking one in, getting it to its owners and opening it."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import trio

from node.blobs.courier import Courier
from node.blobs.files import Files, OpenBlob
from node.blobs.reference import Blob
from node.blobs.upload import Observer, Upload
from node.errors import Refusal, unavailable
from node.net.peers import Peers
from node.store.store import Store

if TYPE_CHECKING:
    from node.runtime import Runtime

logger = logging.getLogger(__name__)

EXPECTED_S = 60.0  # How long a blob that came ahead of its entry is kept.
MAX_FETCHES = 32  # At once. More wait their turn.
_TAKE = "blobs.take"


class Blobs:
    def __init__(self, runtime: "Runtime", peers: Peers) -> None:
        settings = runtime.settings
        self._runtime, self._node = runtime, runtime.node
        self._holdings = runtime.node.holdings
        # With no log the folder is not locked, so other nodes may be using it.
        name = "blobs" if settings.persistence.enabled else f"blobs-of-{settings.node.id}"
        self.files = Files(settings.node.data_dir / name)
        self._courier = Courier(peers, self.files)
        self._fetches = trio.Semaphore(MAX_FETCHES)
        self._locks = WeakValueDictionary[bytes, trio.Lock]()
        self._checks = WeakValueDictionary[bytes, trio.Lock]()
        self.recently_used: dict[bytes, None] = {}
        self.damaged = self.fetched_bytes = 0
        peers.on_errand = lambda *errand: runtime.offload(self._courier.serve, *errand)
        self._node.post.answer(_TAKE, lambda offer: runtime.offload(self._take, *offer))

    def upload(self, *observers: Observer) -> Upload:
        """Each observer is shown every byte, in the thread that writes it."""
        settings = self._runtime.settings
        durable = settings.persistence.sync_policy == "always"
        return Upload(self.files, self._holdings, settings.blobs.max_size, durable, observers)

    async def spread(self, blob: Blob, store: Store, keys: Iterable[bytes]) -> None:
        """Give a finished upload to the owners of the keys that are about to name it."""
        node, me = self._node, self._node.cluster.node_id
        groups = {frozenset(node.owners_of(store, key)) for key in keys}
        others = frozenset().union(*groups) - {me}
        holders = {me, *(await self._runtime.perform(self._offer(blob, others)) if others else ())}
        for owners in groups:
            needed = len(owners) // 2 + 1 if node.cluster.quorum else 1
            if len(owners & holders) < needed:
                raise unavailable("too few of the key's owners could take the blob")

    async def open(self, blob: Blob, store: Store, key: bytes) -> OpenBlob | None:
        """None if no owner in reach has it whole."""
        self._holdings.used(blob.digest)
        self.recently_used[blob.digest] = None
        with self._pinned(blob):
            try:
                opened = await self._open_here(blob)
                if opened is None and await self.obtain(blob, self._node.owners_of(store, key)):
                    opened = await self._open_here(blob)
            except OSError as error:
                raise unavailable(f"the blob cannot be read: {error.strerror}") from None
            except Refusal as refusal:
                if refusal.code == "NOSPACE":
                    raise
                return None
        return opened

    async def obtain(self, blob: Blob, likely: Sequence[str], rate: float | None = None) -> bool:
        """Fetch a blob unless it is here. False if no node in reach has it whole."""
        async with self._locks.setdefault(blob.digest, trio.Lock()), self._fetches:
            failure, links = None, self._node.cluster.links
            for name in dict.fromkeys([*likely, *links]):
                if blob.digest not in self._holdings.on_disk and name in links:
                    try:
                        await self._fetch(name, blob, rate)
                    except Refusal as refusal:
                        failure = refusal
            if failure is not None and blob.digest not in self._holdings.on_disk:
                raise failure
            return blob.digest in self._holdings.on_disk

    async def _fetch(self, name: str, blob: Blob, rate: float | None) -> None:
        async with self.upload() as upload:

            async def take(piece: bytes) -> None:
                self.fetched_bytes += len(piece)
                await upload.write(piece)
                if rate is not None and blob.digest not in self._holdings.pins:  # Nobody waits.
                    await trio.sleep(len(piece) / rate)

            # A damaged copy gets the name of what it has become, which no entry wants.
            if await self._courier.fetch(name, blob, take):
                await upload.finish()

    async def _open_here(self, blob: Blob) -> OpenBlob | None:
        # One at a time, so that a crowd of readers has the file hashed once.
        async with self._checks.setdefault(blob.digest, trio.Lock()):
            if blob.digest not in self._holdings.on_disk:
                return None
            opened = await self.files.open(blob)
            if opened is None and blob.digest in self._holdings.on_disk:
                logger.warning("the blob %s is damaged or gone", blob.digest.hex())
                self.damaged += 1
                self._holdings.lost(blob.digest)
                if (damaged := self.files.discard(blob.digest)) is not None:
                    with suppress(OSError):
                        await trio.Path(damaged).unlink()
            return opened

    async def _offer(self, blob: Blob, owners: Iterable[str]) -> list[str]:
        offer = [blob, self._node.cluster.node_id]
        asked = {owner: self._node.post.ask(owner, _TAKE, offer) for owner in owners}
        takers = []
        for owner, answer in asked.items():
            with suppress(Refusal):
                takers += [owner] * await answer
        return takers

    async def _take(self, fields: list[Any], source: str) -> bool:
        blob = Blob(*fields)
        with self._pinned(blob):
            if (opened := await self._open_here(blob)) is not None:
                opened.close()
            has_it = await self.obtain(blob, [source])
            self._holdings.expected_until_s[blob.digest] = time.monotonic() + EXPECTED_S
        return has_it

    @contextmanager
    def _pinned(self, blob: Blob) -> Iterator[None]:
        self._holdings.pins[blob.digest] += 1
        try:
            yield
        finally:
            self._holdings.unpin(blob.digest)
