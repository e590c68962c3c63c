"""How much a space holds across the cluster, counting each entry once."""

from typing import NamedTuple

from http_api.verdant.indexes import Usage
from http_api.verdant.records import name_for, result_of
from node.core import Node
from node.everywhere import everywhere
from node.operation import operation
from node.store.store import Store


class Holding(NamedTuple):
    size: int
    entries: int
    size_at_key: int  # Of the entry that a write to the given key would replace.
    entries_at_key: int


async def holdings(
    node: Node, store: Store, spaces: list[bytes], key: bytes | None = None
) -> list[Holding]:
    parts = await everywhere(node, _holdings, store, [spaces, key])
    return [Holding(*map(sum, zip(*rows, strict=True))) for rows in zip(*parts, strict=True)]


@operation("verdant.holdings", writes=False)
def _holdings(
    store: Store, request: tuple[list[int], tuple[list[bytes], bytes | None]]
) -> list[list[int]]:
    partitions, (spaces, key) = request
    rows = []
    for space in spaces:
        at_key = None
        if key is not None and store.partition_of(name := name_for(key, space)) in partitions:
            at_key = result_of(store.find(name))
        own = (0, 0) if at_key is None else (at_key.size, 1)
        rows.append([*store.index(Usage).of(space, partitions), *own])
    return rows
