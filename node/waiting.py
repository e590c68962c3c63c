"""Waiting, through any node, for a key to become a collection. Its primary keeps the list."""

from typing import TYPE_CHECKING, Any

from node.errors import unavailable
from node.pending import Pending, resolved
from node.store.entry import EXPIRES, FLAGS
from node.store.store import Store

if TYPE_CHECKING:
    from node.core import Node

PATIENCE_S = 10.0  # Then the asker is told no, so that a wait that nobody wants does not last.
PATROL_S = 0.25
_TOPIC = "keys.filled"


class Waiting:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self._filled = node.database.filled
        self._stores: set[Store] = set()
        self._patrol_at_s = 0.0
        node.post.answer(_TOPIC, self._on_question)

    def until_filled(self, store: Store, key: bytes, kind: int) -> Pending:
        """True once the key is of this kind, or False after a while. Fails if its primary does."""
        leader = self._node.leader_of(store, key)
        if leader is None:
            return resolved(unavailable("the key's partition has no primary at the moment"))
        return self._node.post.ask(leader, _TOPIC, [store.spec.number, key, kind])

    def wake(self) -> None:
        """Between operations."""
        while self._filled:
            store, key = self._filled.pop(0)
            for kind, _, pending in store.awaited.pop(key, ()):
                pending.resolve(_is_of_kind(store, key, kind))

    def tick(self) -> None:
        now_s = self._node.cluster.now_s
        if now_s < self._patrol_at_s:
            return
        self._patrol_at_s = now_s + PATROL_S
        self._stores = {store for store in self._stores if store.awaited}
        for store in list(self._stores):
            for key, waits in list(store.awaited.items()):
                is_ours = self._leads(store, key) and not store.dropped
                if store.awaited.get(key) is waits and (not is_ours or waits[0][1] < now_s):
                    del store.awaited[key]
                    for _, _, pending in waits:
                        pending.resolve(False if is_ours else unavailable("its primary changed"))

    def _on_question(self, question: list[Any]) -> Any:
        number, key, kind = question
        store = self._node.database.numbered.get(number)
        if store is None or not self._leads(store, key):
            raise unavailable("its primary changed")
        if _is_of_kind(store, key, kind):
            return True
        pending = Pending()
        self._stores.add(store)
        until_s = self._node.cluster.now_s + PATIENCE_S
        store.awaited.setdefault(key, []).append((kind, until_s, pending))
        return pending

    def _leads(self, store: Store, key: bytes) -> bool:
        return self._node.cluster.partitions[store.partition_of(key)].lead is not None


def _is_of_kind(store: Store, key: bytes, kind: int) -> bool:
    entry = store.find(key)
    return entry is not None and entry[FLAGS] & ~EXPIRES == kind
