"""How long this node's commands take, and the slowest of them."""

import math
import time
from collections import deque
from typing import Any, Final, NamedTuple

from node.traffic import Tally
from resp.arguments import Request
from resp.excerpt import excerpt
from resp.session import Session
from resp.table import Handler

UNTIMED: Final = "get"  # Reading the clock would be a noticeable part of its cost.
TIMES_ALL_BELOW_US: Final = 100  # Whoever asks for a threshold this low wants to see GET too.
MAX_ENTRIES: Final = 10_000
MAX_WORDS, MAX_WORD_BYTES = 32, 128
MAX_SPIKES: Final = 160


class Entry(NamedTuple):
    id: int
    unix_s: int
    took_us: int
    words: Request
    address: bytes
    client_name: bytes


class Slowlog:
    def __init__(self) -> None:
        self.entries: deque[Entry] = deque(maxlen=128)  # The latest first.
        self.spikes_ms: dict[int, int] = {}  # The slowest of each second that had an entry.
        self.worst_ms = 0
        self._next_id = 0
        self.set_threshold(10_000)

    def set_threshold(self, microseconds: int) -> None:
        """A negative one turns the log off."""
        self.threshold_us = microseconds
        self.threshold_s = math.inf if microseconds < 0 else microseconds / 1e6
        self.times_all = 0 <= microseconds < TIMES_ALL_BELOW_US

    def set_length(self, length: int) -> None:
        self.entries = deque(list(self.entries)[:length], maxlen=length)

    def note(self, session: Session, request: Request, tally: Tally, started_s: float) -> None:
        took_s = time.perf_counter() - started_s
        tally.seconds += took_s
        if took_s >= self.threshold_s:
            self.add(session, request, took_s)

    async def timed(
        self, handler: Handler, tally: Tally, session: Session, request: Request
    ) -> Any:
        """For work that goes on over several batches, or on other nodes."""
        started_s = time.perf_counter()
        try:
            return await handler(session, request)
        finally:
            self.note(session, request, tally, started_s)

    def add(self, session: Session, request: Request, took_s: float) -> None:
        now_s, words = int(time.time()), excerpt(request, MAX_WORDS, MAX_WORD_BYTES)
        client = session.address.encode(), session.name
        self.entries.appendleft(Entry(self._next_id, now_s, int(took_s * 1e6), words, *client))
        self._next_id += 1
        self.spikes_ms[now_s] = max(self.spikes_ms.get(now_s, 0), int(took_s * 1000))
        self.worst_ms = max(self.worst_ms, self.spikes_ms[now_s])
        if len(self.spikes_ms) > MAX_SPIKES:
            del self.spikes_ms[next(iter(self.spikes_ms))]
