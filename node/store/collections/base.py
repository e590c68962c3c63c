"""What every collection offers to the store."""

from collections.abc import Iterable
from typing import Any, ClassVar, Final


class Verb:
    """A change is a verb and a flat list of items. These numbers are part of the file format."""

    KEEP: Final = 0  # Only the deadline changes.
    PUT: Final = 1  # Members, each with its value or score.
    ADD: Final = 2  # Members.
    DROP: Final = 3  # Members.
    PREPEND: Final = 4  # Elements.
    APPEND: Final = 5  # Elements.
    TRIM: Final = 6  # How many go from the left, and how many from the right.
    REPLACE: Final = 7  # An index and an element.
    INSERT: Final = 8  # An index and an element.
    REMOVE: Final = 9  # An element, and how many times: from the right if negative, 0 for all.


class Collection:
    kind: ClassVar[int] = 0
    filling: ClassVar[int] = Verb.PUT  # The verb that rebuilds it from its `items`.
    item_bytes: ClassVar[int] = 0  # What an item costs beyond its length.

    def __init__(self, empty_bytes: int = 0) -> None:
        self.size_bytes = empty_bytes
        self.counted_bytes = 0  # Its part of its store's `used_bytes`.

    def __len__(self) -> int:
        raise NotImplementedError

    def apply(self, verb: int, items: list[Any]) -> int:
        """Returns how many members came or went."""
        raise NotImplementedError

    def items(self) -> Iterable[Any]:
        """All of it as it is now, whatever happens to it while they are read."""
        raise NotImplementedError
