"""Writing records that have passed their checks. Run the coroutines in the batch loop."""

from collections import defaultdict
from typing import Any

from node.backup.types import KINDS
from node.backup.wire import EXPIRED, Outcome, Record, Rejection
from node.blobs.reference import Blob, put_blob
from node.core import Node
from node.errors import Refusal
from node.operation import operation
from node.pending import gather, settle
from node.store import editing
from node.store.changes import body_of
from node.store.collections import COLLECTIONS
from node.store.entry import HEADER, value_of, version_of
from node.store.store import Store

# What one batch is given. A record counts as its items, a few more for itself, and its kilobytes.
WORK_PER_TURN = 2000
_WORK_PER_RECORD = 12


async def load(node: Node, store: Store, records: list[Record], follows: int) -> list[Outcome]:
    """Raises only if the cluster is in trouble; one record's refusal is its outcome."""
    groups: defaultdict[int, list[int]] = defaultdict(list)
    for place, record in enumerate(records):
        groups[store.partition_of(record.key)].append(place)
    asked, work = [], 0
    for partition, places in groups.items():
        rows = []
        for place in places:
            record = records[place]
            kind = KINDS[record.type]
            rows.append(
                [record.key, kind, record.deadline_ms, record.value, record.items, record.blob]
            )
            work += _WORK_PER_RECORD + len(record.items) + len(record.value) // 1024
            if work >= WORK_PER_TURN or place == places[-1]:
                asked.append(node.submit_to(partition, _load, store, [rows, follows]))
                rows = []
            if work >= WORK_PER_TURN:
                work = 0
                await node.next_turn()
    answers = (answer for some in await gather(asked) for answer in some)
    order = (place for places in groups.values() for place in places)
    by_place = sorted(zip(order, answers, strict=True))
    return [answer if isinstance(answer, int) else Rejection(*answer) for _, answer in by_place]


async def abandon(node: Node, store: Store, key: bytes) -> None:
    await settle(node.submit(_abandon, store, key, key))


@operation("backup.load", writes=True)
def _load(store: Store, request: tuple[list[list[Any]], int]) -> list[Any]:
    rows, follows = request
    answers: list[Any] = []
    for row in rows:
        try:
            answers.append(_write(store, follows, *row))
        except Refusal as refusal:
            answers.append([refusal.code, refusal.message])
    return answers


def _write(
    store: Store,
    follows: int,
    key: bytes,
    kind: int,
    deadline_ms: int,
    value: bytes,
    items: list[Any],
    blob: tuple[bytes, int] | None,
) -> int:
    if 0 < deadline_ms < store.clock.now_ms:
        raise Refusal(EXPIRED, "its deadline has passed")
    if follows:
        if (old := store.find(key)) is None or version_of(old) != follows:
            raise Refusal("CONFLICT", "it was evicted or changed while its parts were loaded")
        editing.edit(store, key, COLLECTIONS[kind], COLLECTIONS[kind].filling, items)
    elif kind in COLLECTIONS:
        editing.restore(store, key, _whole(kind, deadline_ms, items))
    elif blob is not None:
        put_blob(store, key, Blob(*blob), value, deadline_ms)
    elif not _would_lower_a_fence(store, key, value):
        store.put(key, value, deadline_ms, kind)
    return version_of(store.shard_of(key).entries[key])


def _whole(kind: int, deadline_ms: int, items: list[Any]) -> bytes:
    header = HEADER.pack(0, 0, deadline_ms, kind)
    return header + body_of(COLLECTIONS[kind].filling, items)


def _would_lower_a_fence(store: Store, key: bytes, value: bytes) -> bool:
    """Fences are counters, which keep order only while they rise."""
    old = store.find(key) if store.spec.name == "_fences" else None
    return old is not None and int(value_of(old)) > int(value)


@operation("backup.abandon", writes=True)
def _abandon(store: Store, key: bytes) -> None:
    store.delete(key)
