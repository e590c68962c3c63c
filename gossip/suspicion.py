"""Lifeguard's suspicion timer, which shortens as other members confirm it."""

import math

from gossip.timing import Timing


class Suspicion:
    def __init__(self, accuser: str, now_s: float, members: int, timing: Timing) -> None:
        self.started_s = now_s
        self._accusers = {accuser}
        self._wanted = min(timing.confirmations, members - 2)
        self._shortest_s = timing.shortest_suspicion_s(members)
        self._longest_s = self._shortest_s * timing.longest_suspicion_multiplier

    def confirm(self, accuser: str) -> bool:
        """Whether this is news worth passing on."""
        if accuser in self._accusers or len(self._accusers) > self._wanted:
            return False
        self._accusers.add(accuser)
        return True

    @property
    def ends_s(self) -> float:
        if self._wanted < 1:
            return self.started_s + self._shortest_s
        progress = math.log(len(self._accusers)) / math.log(self._wanted + 1)
        return self.started_s + self._longest_s - (self._longest_s - self._shortest_s) * progress
