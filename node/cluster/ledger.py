"""Small facts that every node holds: the roster and the stores. The later entry wins."""

from collections.abc import Callable, Iterator
from typing import Any

from node.store.clock import Clock

Entries = dict[str, list[Any]]  # A key's version, writer and value.


class Ledger:
    def __init__(self, node_id: str, clock: Clock, changed: Callable[[Entries], None]) -> None:
        self.entries: Entries = {}
        self._node_id = node_id
        self._clock = clock
        self._changed = changed

    def get(self, key: str) -> Any:
        return self.entries[key][2] if key in self.entries else None

    def under(self, prefix: str) -> Iterator[tuple[str, Any]]:
        for key, (_, _, value) in sorted(self.entries.items()):
            if key.startswith(prefix):
                yield key.removeprefix(prefix), value

    def put(self, key: str, value: Any) -> None:
        self.merge({key: [self._clock.next_version(), self._node_id, value]})

    def merge(self, entries: Entries) -> None:
        if newer := self.absorb(entries):
            self._changed(newer)

    def absorb(self, entries: Entries) -> Entries:
        """Take in the entries that are later than ours, and tell nobody."""
        newer = {
            key: entry
            for key, entry in entries.items()
            if key not in self.entries or entry[:2] > self.entries[key][:2]
        }
        for key, entry in newer.items():
            self.entries[key] = entry
            self._clock.observe(entry[0])
        return newer
