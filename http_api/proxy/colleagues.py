"""What nodes ask each other about their proxies. A node with none still reports its memory."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from typing import Any

from node.runtime import Runtime

MAX_RECENT = 2000  # Warm-up puts about this many of each node's last used pages first.
_REPORT, _VOLUNTEER, _RECENT = "proxy.report", "proxy.volunteer", "proxy.recent"


@dataclass
class Durations:
    count: int = 0
    sum_ms: float = 0
    min_ms: float = 0
    max_ms: float = 0

    @contextmanager
    def measuring(self) -> Iterator[None]:
        started_s = time.monotonic()
        try:
            yield
        finally:
            took_ms = (time.monotonic() - started_s) * 1000
            self.min_ms = min(self.min_ms, took_ms) if self.count else took_ms
            self.max_ms = max(self.max_ms, took_ms)
            self.count, self.sum_ms = self.count + 1, self.sum_ms + took_ms


@dataclass(frozen=True)
class Report:
    resident_bytes: int
    used_bytes: int
    durations: Durations


class Colleagues:
    """Its coroutines run in the batch loop."""

    def __init__(self, runtime: Runtime, site: bytes) -> None:
        self.durations = Durations()
        self.chores: set[str] = set()  # The background work that this node is set up for.
        self._runtime, self._post, self._site = runtime, runtime.node.post, site
        self._used_s: dict[bytes, float] = {}
        self._post.answer(_REPORT, self._report)
        self._post.answer(_VOLUNTEER, self._volunteers)
        self._post.answer(_RECENT, lambda _: self._used_s.copy())

    def note_use(self, key: bytes, now_s: float) -> None:
        self._used_s.pop(key, None)
        self._used_s[key] = now_s
        if len(self._used_s) > 2 * MAX_RECENT:
            self._used_s = dict(list(self._used_s.items())[-MAX_RECENT:])

    async def recently_used(self) -> list[bytes]:
        """The latest first."""
        answers = await self._post.ask_all(_RECENT, None)
        uses = sorted((at_s, key) for used in answers.values() for key, at_s in used.items())
        return list(dict.fromkeys(key for _, key in reversed(uses)))

    async def falls_to_me(self, chore: str) -> bool:
        """A chore falls to the first by name of the nodes in reach that are set up for it."""
        answers = await self._post.ask_all(_VOLUNTEER, [self._site, chore])
        volunteers = [node_id for node_id, is_willing in answers.items() if is_willing]
        return min(volunteers, default=None) == self._runtime.settings.node.id

    async def reports(self) -> list[Report]:
        answers = await self._post.ask_all(_REPORT, self._site)
        return [Report(rss, used, Durations(*times)) for rss, used, times, *_ in answers.values()]

    def _report(self, site: bytes) -> list[Any]:
        status = self._runtime.status()
        durations = self.durations if site == self._site else Durations()
        return [status.resident_bytes, status.used_bytes, astuple(durations)]

    def _volunteers(self, question: list[Any]) -> bool:
        site, chore = question
        is_staying = not self._runtime.node.cluster.stopping
        return site == self._site and chore in self.chores and is_staying
