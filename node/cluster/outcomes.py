"""The results of forwarded writes, which a primary sends its replicas along with the writes.

If it is lost before it has answered, the replica that takes over can answer for it.
"""

from collections import deque
from typing import Any, Final

KEPT_BATCHES: Final = 64
MAX_BYTES_PER_BATCH: Final = 256 * 1024
UNKNOWN: Final = object()


class Outcomes:
    """What one link has brought lately."""

    def __init__(self) -> None:
        # Each is flat: a term, the node that sent a call, its id and its result, then the next.
        self.batches: deque[list[Any]] = deque(maxlen=KEPT_BATCHES)
        self._found: dict[tuple[Any, ...], Any] = {}

    def find(self, term: int, sender: str, call_id: int) -> Any:
        """For a link that has closed."""
        while self.batches:
            flat = self.batches.pop()
            for at in range(0, len(flat), 4):
                self._found[flat[at], flat[at + 1], flat[at + 2]] = flat[at + 3]
        return self._found.get((term, sender, call_id), UNKNOWN)


def weight(result: Any) -> int:
    """About how many bytes it takes."""
    if type(result) is bytes:
        return len(result)
    if type(result) is dict:
        return weight(list(result.items()))
    if type(result) is list or type(result) is tuple:
        return sum([weight(item) for item in result])
    return 8
