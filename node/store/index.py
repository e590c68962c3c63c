"""Indexes that follow a store's entries, on every copy."""

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from node.store.shard import Shard


class Index(Protocol):
    """Hears of every change, however it arrives, so it needs no storage and no repair.

    An overwrite is a removal and then an addition. Neither call may raise.
    """

    bytes_per_key: int  # Counted against the cap.

    def added(self, shard: "Shard", key: bytes, entry: bytes) -> None: ...

    def removed(self, shard: "Shard", key: bytes, entry: bytes) -> None: ...
