"""Finding what differs between two copies of a shard, and which side of a difference wins."""

from array import array
from typing import Final

from mmh3 import mmh3_32_uintdigest as key_hash

from node.store.changes import changed, follows, head_of, is_collection
from node.store.database import Records
from node.store.entry import CHANGE, FLAGS, Kind, fingerprint, is_live, tombstone_for
from node.store.history import Seen, has_met
from node.store.shard import Shard

KEYS_PER_BUCKET: Final = 8
_LOW_64: Final = 2**64 - 1


class Draft:
    """The primary's shard, as changes to ours. Ours stays whole until the draft is adopted."""

    def __init__(self, shard: Shard) -> None:
        self.shard = shard
        self.changes: dict[bytes, bytes] = {}
        self._steps: dict[bytes, list[bytes]] = {}  # The records that lead to each collection.
        self.digest = shard.digest

    def apply(self, key: bytes, entry: bytes) -> None:
        if entry and entry[FLAGS] == Kind.FLUSH:
            self.changes = dict.fromkeys(self.shard.entries, b"")
            self._steps, self.digest = {}, 0
            return
        old = self.changes[key] if key in self.changes else self.shard.entries.get(key, b"")
        if entry and entry[FLAGS] & CHANGE:
            if not (is_live(old) and follows(entry, old)):
                return  # The whole value has yet to be fetched.
            if is_collection(entry):
                self._steps.setdefault(key, []).append(entry)
            entry = changed(old, entry)
        elif is_collection(entry):
            self._steps[key], entry = [entry], head_of(entry)
        elif self._steps:
            self._steps.pop(key, None)
        self.changes[key] = entry if not entry or is_live(entry) else tombstone_for(entry)
        for version in (old, entry):
            if is_live(version):
                self.digest ^= fingerprint(version)

    def entries(self) -> dict[bytes, bytes]:
        entries = self.shard.entries | self.changes
        for key, entry in self.changes.items():
            if not is_live(entry):
                del entries[key]
        return entries

    def take_records(self) -> Records:
        records: Records = []
        for key, entry in self.changes.items():
            for record in self._steps.get(key) or (entry,):
                records += (self.shard.address, key, record)
        self.changes, self._steps = {}, {}
        return records


def bucket_digests(entries: dict[bytes, bytes], buckets: int) -> "array[int]":
    digests = [0] * buckets
    for key, entry in entries.items():
        digests[key_hash(key) % buckets] ^= fingerprint(entry)
    return array("Q", [digest & _LOW_64 for digest in digests])


def keys_in(entries: dict[bytes, bytes], chosen: list[int], buckets: int) -> list[bytes]:
    wanted = set(chosen)
    return [key for key in entries if key_hash(key) % buckets in wanted]


def short_fingerprint(entry: bytes) -> int:
    return fingerprint(entry) & _LOW_64


def vouched(seen: Seen, shard: Shard, reloaded: bool) -> Seen:
    """A restart empties a store that is not logged, and that is no deletion."""
    return {} if reloaded and not shard.store.spec.persistent else seen


def merged(mine: bytes, my_seen: Seen, theirs: bytes, their_seen: Seen) -> bytes:
    """The last word on a key, from two copies that went their own ways. Empty means absent."""
    if mine == theirs:
        return mine
    # A write that the other copy has met, and does not hold, was replaced or deleted there.
    if mine and has_met(their_seen, mine):
        mine = b""
    if theirs and has_met(my_seen, theirs):
        theirs = b""
    return max(mine, theirs)
