"""What a store tells its eviction policy, and asks of it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from node.store.store import Store


class Policy:
    """Chooses which key of a store goes next. This base class lets none go."""

    bytes_per_key = 0  # Counted against the cap.

    def __init__(self, store: "Store") -> None:
        self.store = store

    def added(self, key: bytes) -> None:
        """A key has come."""

    def used(self, keys: list[bytes]) -> None:
        """These keys were read or overwritten, in this order. Some may be gone by now."""

    def removed(self, key: bytes) -> None:
        """A key has gone that the policy did not choose."""

    def victim(self) -> bytes | None:
        """Choose a key and forget it."""
        return None

    def frequency(self, key: bytes) -> int | None:
        """How much a key is used, if the policy ranks by that."""
        return None

    def tidy(self) -> Iterator[None]:
        """Do any housekeeping, a step at a time."""
        yield from ()
