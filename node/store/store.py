"""A named keyspace, as an operation sees it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Final, TypeVar

from node.errors import never_fits, out_of_memory, wrong_type
from node.pending import Pending
from node.store.cuckoo import CuckooFilter, FilterCounts
from node.store.entry import (
    EXPIRES,
    FIRST_COLLECTION_KIND,
    FLAGS,
    HEADER,
    HEADER_SIZE,
    STAMP_SIZE,
    Kind,
    deadline_of,
)
from node.store.eviction import DEFAULT_POLICY, POLICIES, Policy
from node.store.index import Index
from node.store.shard import Shard
from node.store.slots import PARTITIONS, SLOTS, slot_of

if TYPE_CHECKING:
    from node.store.database import Database

# A pinned store is one partition, cut up so that work on it can be sliced.
PINNED_SHARDS: Final = 64
ENTRY_OVERHEAD_BYTES: Final = 150  # Two `bytes` objects, a place in a dict and one in the filter.
UNLIMITED: Final = 2**60  # Compiled code compares larger numbers slowly.

_STRING: Final = int(Kind.STRING)
_LAST_STRING_FLAGS: Final = Kind.JSON | EXPIRES
_pack_header: Final = HEADER.pack

AnyIndex = TypeVar("AnyIndex")


@dataclass(frozen=True)
class StoreSpec:
    name: str
    number: int  # Names the store in records. A store dropped and made again gets a new one.
    max_memory: int = 0  # Zero leaves only the node's cap.
    default_ttl_ms: int = 0
    eviction_policy: str = DEFAULT_POLICY
    cuckoo_filter: bool = True
    persistent: bool = True
    pinned: bool = False

    @property
    def is_internal(self) -> bool:
        return self.name.startswith("_")


class Store:
    """`read`, `find` and `string` are for any operation; `put` and `delete` for one that writes.

    An entry is taken apart with the functions of `node.store.entry`.
    """

    def __init__(self, spec: StoreSpec, database: "Database") -> None:
        self.spec = spec
        self.database = database
        self.clock, histories = database.clock, database.histories
        self._journal: list[Any] = database.journal
        count = min(PINNED_SHARDS, len(histories)) if spec.pinned else len(histories)
        self._shift = (SLOTS // count).bit_length() - 1
        self.shards: list[Shard] = []
        self.filter_counts = FilterCounts()
        for index in range(count):
            partition = spec.number % len(histories) if spec.pinned else index
            address = spec.number * PARTITIONS + index
            self.shards.append(Shard(self, address, partition, histories[partition]))
        self._last_key, self._last_shard = b"", self.shards[slot_of(b"") >> self._shift]
        self.policy = Policy(self)
        self.overhead_bytes = ENTRY_OVERHEAD_BYTES
        self.indexes: list[Index] = []
        self.evicts = False
        self.keeps_tombstones = False
        self.dropped = False
        self.used_bytes = 0
        self.tombstone_bytes = 0
        self.ceiling_bytes = UNLIMITED  # A write that takes `used_bytes` past this is refused.
        self.largest_bytes = UNLIMITED  # So is an entry larger than this.
        self.touched: list[bytes] = []  # Keys read since the policy was last told,
        self.rewritten: list[bytes] = []  # and keys overwritten, which every owner sees for itself.
        self.awaited: dict[bytes, list[tuple[int, float, Pending]]] = {}  # See `node.waiting`.
        self.absences: dict[bytes, int] = {}  # Watched keys that have not been removed since.
        self.condemned: dict[bytes, int] = {}  # Sizes of keys that the policy has let go of.
        self.condemned_bytes = 0
        self._earlier_hits = self.misses = self.expired = self.evicted = 0
        self.configure(spec, database.filter_fpp)

    def configure(self, spec: StoreSpec, filter_fpp: float) -> None:
        """Take on options. They change under data only if two nodes made the store differently."""
        self.spec = spec
        self.evicts = spec.eviction_policy != "noeviction"
        self.ceiling_bytes = self.largest_bytes = UNLIMITED
        for shard in self.shards:
            if not spec.cuckoo_filter:
                shard.filter = None
            elif shard.filter is None:
                shard.filter = CuckooFilter(filter_fpp, self.filter_counts)
                shard.filter.stale = bool(shard.entries)
        if type(self.policy) is not POLICIES[spec.eviction_policy]:
            before, self.policy = self.policy, POLICIES[spec.eviction_policy](self)
            self.overhead_bytes += self.policy.bytes_per_key - before.bytes_per_key
            self.condemned, self.condemned_bytes = {}, 0
            for entries in [shard.entries for shard in self.shards]:
                self.used_bytes += len(entries) * (self.policy.bytes_per_key - before.bytes_per_key)
                for key in entries:
                    self.policy.added(key)

    def attach(self, index: Index) -> None:
        """Only before the log is replayed."""
        assert not self.used_bytes
        self.indexes.append(index)
        self.overhead_bytes += index.bytes_per_key

    def index(self, kind: type[AnyIndex]) -> AnyIndex:
        found: list[Any] = [index for index in self.indexes if type(index) is kind]
        only: AnyIndex = found[0]
        return only

    @property
    def is_whole(self) -> bool:
        """Whether an operation may touch any of its keys."""
        return self.spec.pinned or self.database.alone

    @property
    def hits(self) -> int:
        return self._earlier_hits + len(self.touched)

    @property
    def has_been_used(self) -> bool:
        return bool(self.used_bytes or self.hits or self.misses or self.expired or self.evicted)

    def take_touched(self) -> list[bytes]:
        keys, self.touched = self.touched, []
        self._earlier_hits += len(keys)
        return keys

    def shard_of(self, key: bytes) -> Shard:
        """Routing, reading and writing one key each ask, so the last answer is kept."""
        if key is not self._last_key:
            self._last_key, self._last_shard = key, self.shards[slot_of(key) >> self._shift]
        return self._last_shard

    def partition_of(self, key: bytes) -> int:
        return self.shard_of(key).partition

    def find(self, key: bytes) -> bytes | None:
        """The key's entry, without counting a hit, a miss or a use."""
        shard = self.shard_of(key)
        entry = shard.entries.get(key)
        if entry is not None and entry[FLAGS] & EXPIRES and self.expire(shard, key, entry):
            return None
        return entry

    def read(self, key: bytes) -> bytes | None:
        """The key's entry, counted as a hit or a miss."""
        entry = self.find(key)
        if entry is None:
            self.misses += 1
        else:
            self.touched.append(key)
        return entry

    def string(self, key: bytes) -> bytes | None:
        """`read` for the value of a string, spelled out because most requests end here."""
        entry = self.shard_of(key).entries.get(key)
        if entry is None or (entry[FLAGS] != _STRING and not self._is_string(key, entry)):
            self.misses += 1
            return None
        self.touched.append(key)
        return entry[HEADER_SIZE:]

    def read_filtered(self, key: bytes) -> bytes | None:
        """`read`, with the cuckoo filter asked first."""
        shard = self.shard_of(key)
        if shard.filter is not None:
            counts = self.filter_counts
            counts.lookups += 1
            if not shard.filter.may_hold(key):
                counts.negatives += 1
                self.misses += 1
                return None
            counts.false_positives += key not in shard.entries
        return self.read(key)

    def put(
        self, key: bytes, value: bytes, deadline_ms: int | None = None, kind: int = _STRING
    ) -> None:
        """Write a value. A deadline of 0 means none, and `None` means the store's default."""
        shard = self.shard_of(key)
        old = shard.entries.get(key)
        if old is None or len(value) + HEADER_SIZE > len(old):
            self._ensure_room(self._growth(key, value, old))
        clock, history = self.clock, shard.history
        if deadline_ms is None:
            ttl_ms = self.spec.default_ttl_ms
            deadline_ms = ttl_ms and clock.now_ms + ttl_ms
        history.index = clock.version = version = clock.version + 1
        flags = kind | EXPIRES if deadline_ms else kind
        entry = _pack_header(version, history.author, deadline_ms, flags) + value
        shard.set(key, entry, old)
        self.record(shard, key, entry)

    def header(self, shard: Shard, deadline_ms: int, kind: int) -> bytes:
        """Stamp a write. It must then be made, and passed to `record`."""
        history = shard.history
        history.index = version = self.clock.next_version()
        flags = kind | EXPIRES if deadline_ms else kind
        return _pack_header(version, history.author, deadline_ms, flags)

    def record(self, shard: Shard, key: bytes, record: bytes) -> None:
        self._journal.append(shard.address)
        self._journal.append(key)
        self._journal.append(record)

    def make_room(self, size: int, growth: int) -> None:
        """Refuse a write that leaves an entry of `size` and adds `growth` to the store."""
        if size > self.largest_bytes:
            raise never_fits(size, self.largest_bytes)
        self._ensure_room(growth)

    def ensure_room(self, pairs: Iterable[tuple[bytes, bytes]]) -> None:
        """Refuse now if `put` might refuse any of these, so that all are written or none."""
        growths = [self._growth(k, v, self.shard_of(k).entries.get(k)) for k, v in pairs]
        self._ensure_room(sum([max(growth, 0) for growth in growths]))

    def put_all(self, flat: list[bytes]) -> None:
        """Write keys and values, which come by turns: all of them, or if refused, none."""
        most = sum([len(word) + HEADER_SIZE + self.overhead_bytes for word in flat])
        if most > self.largest_bytes or self.used_bytes + most > self.ceiling_bytes:
            pairs = dict(zip(flat[::2], flat[1::2], strict=True)).items()
            self.ensure_room(pairs)
            flat = [word for pair in pairs for word in pair]
        for at in range(0, len(flat), 2):
            self.put(flat[at], flat[at + 1])

    def delete(self, key: bytes) -> bool:
        if self.find(key) is None:
            return False
        self.erase(self.shard_of(key), key)
        return True

    def erase(self, shard: Shard, key: bytes, kind: Kind = Kind.TOMBSTONE) -> None:
        history = shard.history
        history.index = self.clock.next_version()
        record = _pack_header(history.index, history.author, self.clock.now_ms, kind)
        if kind == Kind.LAPSE:
            record += shard.entries[key][:STAMP_SIZE]
        shard.apply(key, record)
        self.record(shard, key, record)

    def expire(self, shard: Shard, key: bytes, entry: bytes) -> bool:
        """Whether the entry's deadline has passed. Only the primary then deletes it."""
        if deadline_of(entry) >= self.clock.now_ms:
            return False
        if shard.history.writable:
            self.erase(shard, key, Kind.LAPSE)
            self.expired += 1
        return True

    def size_of(self, key: bytes, entry: bytes) -> int:
        size = len(key) + len(entry) + self.overhead_bytes
        if entry[FLAGS] >= FIRST_COLLECTION_KIND:
            size += self.shard_of(key).collections[key].counted_bytes
        return size

    def key_left(self, key: bytes) -> None:
        if self.absences:
            self.absences.pop(key, None)
        if key in self.condemned:
            self.condemned_bytes -= self.condemned.pop(key)
        else:
            self.policy.removed(key)

    def _is_string(self, key: bytes, entry: bytes) -> bool:
        if entry[FLAGS] & EXPIRES and deadline_of(entry) < self.clock.now_ms:
            return not self.expire(self.shard_of(key), key, entry)
        if entry[FLAGS] > _LAST_STRING_FLAGS:
            raise wrong_type()
        return True

    def _growth(self, key: bytes, value: bytes, old: bytes | None) -> int:
        size = len(key) + len(value) + HEADER_SIZE + self.overhead_bytes
        if size > self.largest_bytes:
            raise never_fits(size, self.largest_bytes)
        return size if old is None else size - self.size_of(key, old)

    def _ensure_room(self, growth: int) -> None:
        if growth > 0 and self.used_bytes + growth > self.ceiling_bytes:
            raise out_of_memory()
