"""Policies made of plain queues, which cost one pointer for each key."""

from array import array
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, Final

from node.store.eviction.policy import Policy

if TYPE_CHECKING:
    from node.store.store import Store

KEYS_PER_STEP: Final = 1000
DEPARTED_TABLES: Final = 64  # One dict of a million keys would stall the node as it grew.
DEPARTED_SHARE: Final = 1 / 16  # Of a policy's keys; past this, the queues are swept.

SMALL_SHARE: Final = 0.2  # The paper's tenth does worse on traffic that favours recency.
MOST_USES: Final = 3
MIN_TABLE_SLOTS: Final = 2**16
USE_SLOTS_PER_KEY: Final = 4


class KeyQueue:
    """A key that leaves keeps its place until it is reached, and is then skipped."""

    def __init__(self, departed: list[dict[bytes, int]]) -> None:
        self._departed = departed
        self._swept: deque[bytes] = deque()  # The front of the queue, during a sweep.
        self._keys: deque[bytes] = deque()
        self.push = self._keys.append

    def __len__(self) -> int:
        return len(self._swept) + len(self._keys)

    def pop(self) -> bytes | None:
        while source := self._swept or self._keys:
            key = source.popleft()
            if not self._skips(key):
                return key
        return None

    def sweep(self) -> Iterator[None]:
        keys, swept = self._keys, self._swept
        for count in range(len(keys)):
            if keys and not self._skips(key := keys.popleft()):
                swept.append(key)
            if count % KEYS_PER_STEP == 0:
                yield
        while swept:
            keys.extendleft([swept.pop() for _ in range(min(len(swept), KEYS_PER_STEP))])
            yield

    def _skips(self, key: bytes) -> bool:
        departed = self._departed[hash(key) % DEPARTED_TABLES]
        places = departed.pop(key, 0)
        if places > 1:
            departed[key] = places - 1
        elif places and not departed:
            departed.clear()  # Gives the table's memory back.
        return places > 0


class Fifo(Policy):
    bytes_per_key = 8

    def __init__(self, store: "Store") -> None:
        super().__init__(store)
        self._departed: list[dict[bytes, int]] = [{} for _ in range(DEPARTED_TABLES)]
        self._departures = 0
        self._entrance = KeyQueue(self._departed)
        self._queues = [self._entrance]

    def added(self, key: bytes) -> None:
        self._entrance.push(key)

    def removed(self, key: bytes) -> None:
        departed = self._departed[hash(key) % DEPARTED_TABLES]
        departed[key] = departed.get(key, 0) + 1
        self._departures += 1

    def victim(self) -> bytes | None:
        return self._entrance.pop()

    def tidy(self) -> Iterator[None]:
        if self._departures > sum(map(len, self._queues)) * DEPARTED_SHARE:
            self._departures = 0
            for queue in self._queues:
                yield from queue.sweep()


class S3Fifo(Fifo):
    """S3-FIFO (Yang, Zhang, Qiu, Yue and Vinayak, 2023).

    A new key gets a short trial in a small queue, so a scan passes through without touching the
    main queue. A key that is used during its trial, or that comes back soon after failing it,
    enters the main queue, where each use buys it another round. Uses and failed trials are kept
    in tables indexed by hash: a collision costs a little accuracy, and a key costs no object.
    """

    bytes_per_key = 25

    def __init__(self, store: "Store") -> None:
        super().__init__(store)
        self._main = KeyQueue(self._departed)
        self._queues.append(self._main)
        self._uses = bytearray(1)
        self._ghosts = array("I")  # A hash's high bits, above the age of its failed trial.
        self._failed = 0.0  # Failed trials, in sixteenths of the main queue's length.

    def added(self, key: bytes) -> None:
        hashed = hash(key)
        if len(self._uses) < MIN_TABLE_SLOTS:  # Not before, as most databases stay empty.
            self._uses = bytearray(MIN_TABLE_SLOTS)
        self._uses[hashed % len(self._uses)] = 0
        (self._main if self._ghosts and self._is_ghost(hashed) else self._entrance).push(key)

    def used(self, keys: list[bytes]) -> None:
        uses, mask = self._uses, len(self._uses) - 1
        for key in keys:
            slot = hash(key) & mask
            if (count := uses[slot]) < MOST_USES:
                uses[slot] = count + 1

    def victim(self) -> bytes | None:
        small, main, uses = self._entrance, self._main, self._uses
        looked_at = 0
        while total := len(small) + len(main):
            on_trial = len(small) > total * SMALL_SHARE or not main
            if (key := (small if on_trial else main).pop()) is None:
                continue
            slot = hash(key) % len(uses)
            looked_at += 1
            if uses[slot] and looked_at < KEYS_PER_STEP:  # The bound keeps one eviction short.
                uses[slot] = 0 if on_trial else uses[slot] - 1
                main.push(key)
            else:
                if on_trial:
                    self._remember(hash(key), total)
                return key
        return None

    def tidy(self) -> Iterator[None]:
        while len(self._uses) < (len(self._entrance) + len(self._main)) * USE_SLOTS_PER_KEY:
            self._uses *= 2  # Both slots that a key can now land on have its count.
            yield
        yield from super().tidy()

    def _remember(self, hashed: int, keys: int) -> None:
        if (slots := len(self._uses) // 2) > len(self._ghosts):
            self._ghosts = array("I", [0]) * slots
        self._failed += 16 / keys
        self._ghosts[hashed % len(self._ghosts)] = hashed >> 32 & 0xFFFFF000 | self._now()

    def _is_ghost(self, hashed: int) -> bool:
        ghost = self._ghosts[hashed % len(self._ghosts)]
        return ghost >> 12 == hashed >> 44 & 0xFFFFF and (self._now() - ghost) & 0xFFF <= 16

    def _now(self) -> int:
        return int(self._failed) & 0xFFF
