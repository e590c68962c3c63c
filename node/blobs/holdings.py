"""Which blobs this node's entries name, which it has, and which were used last."""

from collections import Counter, OrderedDict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from node.blobs.reference import Blob, blob_of
from node.store.shard import Shard
from node.store.store import Store


@dataclass(slots=True)
class Holding:
    blob: Blob
    names: set[tuple[Shard, bytes]] = field(default_factory=set)


class Holdings:
    """An index over every store that can name blobs."""

    bytes_per_key = 700

    def __init__(self) -> None:
        self.named: OrderedDict[bytes, Holding] = OrderedDict()  # The least recently used first.
        self.named_bytes = 0
        self.on_disk: set[bytes] = set()
        self._missing: dict[bytes, None] = {}
        self.sought: dict[bytes, None] = {}  # Named, but no node in reach had them.
        self.pins: Counter[bytes] = Counter()
        self.expected_until_s: dict[bytes, float] = {}  # Fetched ahead of their entries.
        self._maybe_unwanted: set[bytes] = set()
        self.links: Collection[object] = ()  # A live view of the node's links.
        self._links_met: set[object] = set()
        # For a door that must keep something of an entry whose blob is about to be given up.
        self.before_eviction: dict[Store, Callable[[Store, bytes], object]] = {}

    @property
    def missing(self) -> dict[bytes, None]:
        """Named, and worth asking for. No spare copy is let go while there are any.

        A peer that has just come may have what was sought in vain, and that must show at once.
        """
        if not self._links_met.issuperset(self.links):
            self._links_met = set(self.links)
            self._missing |= self.sought
            self.sought.clear()
        return self._missing

    def added(self, shard: Shard, key: bytes, entry: bytes) -> None:
        if (blob := blob_of(entry)) is None:
            return
        if blob.digest not in self.named:
            self.named[blob.digest] = Holding(blob)
            self.named_bytes += blob.size
            if blob.digest not in self.on_disk:
                self._missing[blob.digest] = None
        self.named[blob.digest].names.add((shard, key))
        self.expected_until_s.pop(blob.digest, None)
        self.used(blob.digest)

    def removed(self, shard: Shard, key: bytes, entry: bytes) -> None:
        if (blob := blob_of(entry)) is None:
            return
        holding = self.named[blob.digest]
        holding.names.remove((shard, key))
        if not holding.names:
            del self.named[blob.digest]
            self.named_bytes -= holding.blob.size
            self._stop_seeking(blob.digest)
            self._maybe_unwanted.add(blob.digest)

    def used(self, digest: bytes) -> None:
        if digest in self.named:
            self.named.move_to_end(digest)

    def arrived(self, digest: bytes) -> None:
        self.on_disk.add(digest)
        self._stop_seeking(digest)
        self._maybe_unwanted.add(digest)

    def lost(self, digest: bytes) -> None:
        self.on_disk.discard(digest)
        if digest in self.named and digest not in self.sought:
            self._missing[digest] = None

    def unpin(self, digest: bytes) -> None:
        self.pins[digest] -= 1
        if not self.pins[digest]:
            del self.pins[digest]
            self._maybe_unwanted.add(digest)

    def unwanted(self, now_s: float) -> Iterator[bytes]:
        """Files that nothing names, holds or expects. The caller deletes each as it comes."""
        for digest in [d for d, until_s in self.expected_until_s.items() if until_s < now_s]:
            del self.expected_until_s[digest]
            self._maybe_unwanted.add(digest)
        while self._maybe_unwanted:
            digest = self._maybe_unwanted.pop()
            is_wanted = digest in self.named or digest in self.pins
            if digest in self.on_disk and not (is_wanted or digest in self.expected_until_s):
                self.on_disk.remove(digest)
                yield digest

    def _stop_seeking(self, digest: bytes) -> None:
        self._missing.pop(digest, None)
        self.sought.pop(digest, None)
