"""Plain counters that the doors keep and that are read only when someone asks."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Final

LATENCY_BOUNDS_S: Final[tuple[float, ...]] = (
    0.0001,
    0.00025,
    0.0005,
    0.001,
    0.0025,
    0.005,
    0.01,
    0.025,
    0.1,
    0.5,
    2.5,
    10,
)


@dataclass(slots=True)
class Histogram:
    counts: list[int] = field(default_factory=lambda: [0] * (len(LATENCY_BOUNDS_S) + 1))
    sum_s: float = 0

    def observe(self, seconds: float, times: int = 1) -> None:
        bucket = 0
        while bucket < len(LATENCY_BOUNDS_S) and seconds > LATENCY_BOUNDS_S[bucket]:
            bucket += 1
        self.counts[bucket] += times
        self.sum_s += seconds * times


@dataclass(slots=True)
class Tally:
    calls: int = 0
    errors: int = 0
    seconds: float = 0.0


@dataclass(slots=True)
class DoorTraffic:
    # Keyed by names from a door's own table, never by a client's text.
    commands: defaultdict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    latency: Histogram = field(default_factory=Histogram)
    connections: int = 0
    connections_accepted: int = 0
    connections_refused: int = 0
    bytes_in: int = 0
    bytes_out: int = 0

    @property
    def calls(self) -> int:
        return sum(tally.calls for tally in self.commands.values())
