"""Writing to a user's own space, within the user's quota."""

from typing import NamedTuple

from http_api.verdant.records import name_for
from http_api.verdant.turns import Turns
from http_api.verdant.usage import holdings
from node.blobs.reference import Blob, put_blob
from node.core import Node
from node.operation import operation
from node.pending import settle
from node.store.store import Store


class Write(NamedTuple):
    key: bytes
    space: bytes
    size: int
    quota: int | None
    record: bytes
    blob: Blob | None = None


class Receipt(NamedTuple):
    bytes_used: int
    version: int | None  # None if the quota had no room.


class PrivateSpaces:
    def __init__(self, node: Node, store: Store) -> None:
        self._node, self._store = node, store
        self._turns = Turns(node, store, "verdant.write", self._write_in_turn)

    async def write(self, write: Write) -> Receipt:
        if write.quota is not None:
            return Receipt(*await self._turns.take(write.space, list(write)))
        version = await self._put(write)
        [held] = await holdings(self._node, self._store, [write.space])
        return Receipt(held.size, version)

    async def weigh(self, write: Write) -> tuple[int, int | None]:
        """The bytes used now, and after the write if it fits. One that adds nothing always does."""
        [held] = await holdings(self._node, self._store, [write.space], write.key)
        after = held.size - held.size_at_key + write.size
        fits = write.quota is None or after <= max(write.quota, held.size)
        return held.size, after if fits else None

    async def _write_in_turn(self, sent: Write) -> list[int | None]:
        write = Write(*sent)
        before, after = await self.weigh(write)
        return [before, None] if after is None else [after, await self._put(write)]

    async def _put(self, write: Write) -> int:
        name = name_for(write.key, write.space)
        argument = [name, write.record, write.blob and list(write.blob)]
        version: int = await settle(self._node.submit(_put, self._store, name, argument))
        return version


def put_record(store: Store, name: bytes, record: bytes, blob: Blob | None) -> None:
    if blob is None:
        store.put(name, record, 0)
    else:
        put_blob(store, name, blob, record)


@operation("verdant.put", writes=True)
def _put(store: Store, request: tuple[bytes, bytes, tuple[bytes, int] | None]) -> int:
    name, record, blob = request
    put_record(store, name, record, None if blob is None else Blob(*blob))
    return store.clock.version
