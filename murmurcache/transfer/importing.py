"""Copying a live Redis, with commands that every version since 2.8 has."""

import re
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from murmurcache.progress import Advance, progress
from murmurcache.remote import Remote
from murmurcache.transfer.gateway import Gateway
from murmurcache.transfer.loader import Loader, in_pages
from murmurcache.transfer.redis_source import Source
from murmurcache.transfer.tally import Tally
from node.backup.wire import PAGE_KEYS, PART_ITEMS, Record, Type
from node.settings.units import format_size

PAGE_MEMBERS = 500  # A larger collection is read in pages of this many.
GUESSED_MEMBER_BYTES = 100
GONE = -2  # From PTTL.


class Reader(NamedTuple):
    type: Type
    length: str
    whole: tuple[Any, ...]  # The command, and what follows the key.
    scan: str = ""
    width: int = 1  # Items for each member.


READERS = {
    b"string": Reader("string", "STRLEN", ("GET",)),
    b"hash": Reader("hash", "HLEN", ("HGETALL",), "HSCAN", 2),
    b"list": Reader("list", "LLEN", ("LRANGE", 0, -1)),
    b"set": Reader("set", "SCARD", ("SMEMBERS",), "SSCAN"),
    b"zset": Reader("zset", "ZCARD", ("ZRANGE", 0, -1, "WITHSCORES"), "ZSCAN", 2),
}


class Found(NamedTuple):
    key: bytes
    reader: Reader
    length: int

    @property
    def weight(self) -> int:
        return self.length * (1 if self.reader.type == "string" else GUESSED_MEMBER_BYTES)


class Unreadable(Exception):
    pass


def import_redis(url: str, remote: Remote) -> Tally:
    source = Source(url)
    info = source.call("INFO")
    sizes = {int(n): int(keys) for n, keys in re.findall(rb"(?m)^db(\d+):keys=(\d+)", info)}
    if source.database is not None:
        sizes = {source.database: sizes.get(source.database, 0)}
    loader = Loader(Gateway(remote))
    if b"cluster_enabled:1" in info:
        loader.tally.notes.append("That is one node of a Redis Cluster: import each primary.")
    with progress("Importing", sum(sizes.values())) as advance:
        for number in sizes:
            DatabaseImport(source, loader, number).run(advance)
    return loader.finish()


class DatabaseImport:
    def __init__(self, source: Source, loader: Loader, number: int) -> None:
        self._source, self._loader, self._number = source, loader, number
        self._store = str(number)
        # A TTL becomes a deadline on the cluster's clock, whatever this machine's says.
        self._skew_ms = loader.gateway.contents().now_ms - _monotonic_ms()

    def run(self, advance: Advance) -> None:
        if self._number:
            self._source.call("SELECT", self._number)
        has_a_place = not self._number or any(
            store.name == self._store for store in self._loader.target.stores
        )
        cursor = None
        while cursor != b"0":
            cursor, keys = self._source.call("SCAN", cursor or 0, "COUNT", PAGE_KEYS - 50)
            if has_a_place:
                self._copy(keys)
            for key in () if has_a_place else keys:
                self._leave_out(key, "Murmur has only the databases 0 to 15")
            advance(len(keys))

    def _copy(self, keys: list[bytes]) -> None:
        small, most = [], self._loader.target.max_value_bytes
        for found in self._measure(keys):
            if found.reader.type == "string" and found.length > most:
                self._leave_out(
                    found.key, f"it is over limits.max_value_size ({format_size(most)})"
                )
            elif found.reader.type == "string" or found.length <= PAGE_MEMBERS:
                small.append(found)
            else:
                self._copy_in_parts(found.key, found.reader)
        for page in in_pages(small, lambda found: found.weight):
            self._copy_whole(page)

    def _measure(self, keys: list[bytes]) -> Iterator[Found]:
        known = []
        for key, name in zip(keys, self._source.pipeline(("TYPE", k) for k in keys), strict=True):
            if isinstance(name, Exception):
                self._leave_out(key, self._refusal(name))
            elif name in READERS:
                known.append((key, READERS[name]))
            elif name != b"none":
                self._leave_out(key, f"Murmur has no type {name.decode(errors='replace')}")
        lengths = self._source.pipeline((reader.length, key) for key, reader in known)
        for (key, reader), length in zip(known, lengths, strict=True):
            if isinstance(length, Exception):
                self._leave_out(key, self._refusal(length))
            else:
                yield Found(key, reader, length)

    def _copy_whole(self, page: list[Found]) -> None:
        commands: list[tuple[Any, ...]] = []
        for key, reader, _ in page:
            commands += (reader.whole[0], key, *reader.whole[1:]), ("PTTL", key)
        now_ms, replies = self._now_ms(), self._source.pipeline(commands)
        records = []
        for (key, reader, _), value, ttl_ms in zip(page, replies[::2], replies[1::2], strict=True):
            if errors := [reply for reply in (value, ttl_ms) if isinstance(reply, Exception)]:
                self._leave_out(key, self._refusal(errors[0]))
            elif value in (None, []) or ttl_ms == GONE:
                continue
            elif reader.type == "string":
                records.append(Record(key, "string", _deadline(now_ms, ttl_ms), value))
            elif len(value) <= PART_ITEMS:
                records.append(_collection(key, reader, _deadline(now_ms, ttl_ms), value))
            else:  # It has grown since it was measured.
                self._copy_in_parts(key, reader)
        self._loader.load(self._store, records)

    def _copy_in_parts(self, key: bytes, reader: Reader) -> None:
        try:
            self._loader.load_parts(self._store, self._parts(key, reader))
        except Unreadable as reason:
            self._leave_out(key, str(reason))

    def _parts(self, key: bytes, reader: Reader) -> Iterator[Record]:
        deadline_ms, width = _deadline(self._now_ms(), self._ask("PTTL", key)), reader.width
        for items in self._pages(key, reader):
            members = (items[at : at + width] for at in range(0, len(items), width))
            for some in in_pages(members, lambda pair: sum(map(len, pair)), PART_ITEMS // width):
                yield _collection(key, reader, deadline_ms, [i for pair in some for i in pair])
        if self._ask("PTTL", key) == GONE:
            raise Unreadable("it expired or was deleted while it was read")

    def _pages(self, key: bytes, reader: Reader) -> Iterator[list[bytes]]:
        if not reader.scan:
            for start in range(0, self._ask(reader.length, key), PAGE_MEMBERS):
                yield self._ask("LRANGE", key, start, start + PAGE_MEMBERS - 1)
            return
        cursor = None
        while cursor != b"0":
            cursor, items = self._ask(reader.scan, key, cursor or 0, "COUNT", PAGE_MEMBERS)
            yield items

    def _ask(self, *command: Any) -> Any:
        [reply] = self._source.pipeline([command])
        if isinstance(reply, Exception):
            raise Unreadable(self._refusal(reply))
        return reply

    def _refusal(self, error: Exception) -> str:
        return f"Redis answered {self._source.without_password(error)}"

    def _leave_out(self, key: bytes, reason: str) -> None:
        self._loader.tally.leave_out(self._store, key, reason)

    def _now_ms(self) -> int:
        return _monotonic_ms() + self._skew_ms


def _collection(key: bytes, reader: Reader, deadline_ms: int, items: list[Any]) -> Record:
    if reader.type == "zset":
        items[1::2] = map(float, items[1::2])
    return Record(key, reader.type, deadline_ms, items=items)


def _deadline(now_ms: int, ttl_ms: int) -> int:
    return min(now_ms + ttl_ms, 2**63 - 1) if ttl_ms >= 0 else 0


def _monotonic_ms() -> int:
    return time.monotonic_ns() // 1_000_000
