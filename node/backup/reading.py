"""Reading whole keys, a bounded amount at a time. Run the coroutines in the batch loop."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from node.backup.types import TYPES, WIDTHS
from node.backup.wire import PAGE_BYTES, PART_ITEMS, Part, PartRequest, Reading, Record
from node.blobs.reference import Blob, blob_of, note_of
from node.core import Node
from node.errors import Refusal
from node.operation import operation
from node.pending import gather, settle, spawn
from node.store.entry import deadline_of, kind_of
from node.store.store import Store

CALLS_PER_TURN = 128
MAX_FROZEN = 8
FROZEN_IDLE_S = 60.0
_IN_PARTS = -1


@dataclass
class _Frozen:
    """A large collection as it was when its first part was read. It shares its members."""

    entry: bytes
    items: Iterator[Any]
    length: int
    offset: int = 0
    is_in_use: bool = True


_frozen: dict[str, _Frozen] = {}  # By ticket, the oldest first.


async def read(node: Node, store: Store, keys: list[bytes]) -> Reading:
    """Each key gets an equal share of the page, and one that is alone gets all that it needs."""
    share = PAGE_BYTES // len(keys) if len(keys) > 1 else None
    groups: defaultdict[int, list[bytes]] = defaultdict(list)
    for key in keys:
        groups[store.partition_of(key)].append(key)
    asked = []
    for group in groups.values():
        asked.append(node.submit(_read, store, group[0], [group, share], in_turn=False))
        if len(asked) % CALLS_PER_TURN == 0:
            await node.next_turn()
    reading = Reading()
    for group, answers in zip(groups.values(), await gather(asked), strict=True):
        for key, answer in zip(group, answers, strict=True):
            if answer == _IN_PARTS:
                reading.in_parts.append(key)
            elif isinstance(answer, int):
                reading.postponed.append((answer, key))
            elif answer is not None:
                reading.records.append(_record(key, *answer))
    return reading


async def read_part(node: Node, store: Store, asked: PartRequest) -> Part:
    argument = [asked.key, asked.ticket, asked.offset]
    answer = await settle(node.submit(_read_part, store, asked.key, argument, in_turn=False))
    if answer is None:
        return Part(None)
    entry, items, is_last = answer
    if not (asked.offset or is_last):
        spawn(_thaw_when_idle(node, store, asked.key, asked.ticket))
    return Part(_record(asked.key, entry, items), is_last)


async def blob_at(node: Node, store: Store, key: bytes) -> Blob | None:
    fields = await settle(node.submit(_blob_at, store, key, key, in_turn=False))
    return None if fields is None else Blob(*fields)


def _record(key: bytes, entry: bytes, items: list[Any]) -> Record:
    name = TYPES[kind_of(entry)]
    return Record(key, name, deadline_of(entry), note_of(entry), items, blob_of(entry))


async def _thaw_when_idle(node: Node, store: Store, key: bytes, ticket: str) -> None:
    """For a backup that is broken off in the middle of a collection."""
    with suppress(Refusal):
        while await settle(node.submit(_thaw_if_idle, store, key, ticket, in_turn=False)):
            await node.sleep(FROZEN_IDLE_S)


@operation("backup.read", writes=False)
def _read(store: Store, request: tuple[list[bytes], int | None]) -> list[Any]:
    keys, share = request
    return [_whole_or_size(store, key, share) for key in keys]


def _whole_or_size(store: Store, key: bytes, share: int | None) -> Any:
    if (entry := store.find(key)) is None:
        return None
    size, collection = len(entry), store.shard_of(key).collections.get(key)
    if collection is not None:
        size = collection.size_bytes
        if size > PAGE_BYTES or len(collection) * WIDTHS[collection.kind] > PART_ITEMS:
            return _IN_PARTS
    if share is not None and size > share:
        return size
    return [entry, [] if collection is None else list(collection.items())]


@operation("backup.read_part", writes=False)
def _read_part(store: Store, request: tuple[bytes, str, int]) -> list[Any] | None:
    key, ticket, offset = request
    if not offset:
        _freeze(store, key, ticket)
    frozen = _frozen.pop(ticket, None)
    if frozen is None or frozen.offset != offset:
        return None
    items: list[Any] = []
    size, width = 0, WIDTHS[kind_of(frozen.entry)]
    for item in islice(frozen.items, PART_ITEMS):
        items.append(item)
        size += len(item) if type(item) is bytes else 0
        if size >= PAGE_BYTES and len(items) % width == 0:
            break
    frozen.offset, frozen.is_in_use = offset + len(items), True
    if frozen.offset < frozen.length:
        _frozen[ticket] = frozen
    return [frozen.entry, items, frozen.offset == frozen.length]


def _freeze(store: Store, key: bytes, ticket: str) -> None:
    entry = store.find(key)
    if entry is not None and (collection := store.shard_of(key).collections.get(key)) is not None:
        if len(_frozen) >= MAX_FROZEN:
            del _frozen[next(iter(_frozen))]
        length = len(collection) * WIDTHS[collection.kind]
        _frozen[ticket] = _Frozen(entry, iter(collection.items()), length)


@operation("backup.thaw_if_idle", writes=False)
def _thaw_if_idle(_: Store, ticket: str) -> bool:
    """Returns whether it is still frozen."""
    frozen = _frozen.get(ticket)
    if frozen is None or not frozen.is_in_use:
        _frozen.pop(ticket, None)
        return False
    frozen.is_in_use = False
    return True


@operation("backup.blob_at", writes=False)
def _blob_at(store: Store, key: bytes) -> list[Any] | None:
    entry = store.find(key)
    blob = None if entry is None else blob_of(entry)
    return None if blob is None else list(blob)
