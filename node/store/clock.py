"""The hybrid logical clock that gives every write its version."""

from typing import Final

# With 42 bits of milliseconds, a version fits a JSON number until 2109.
COUNTER_BITS: Final = 11


class Clock:
    __slots__ = ("now_ms", "version")

    def __init__(self) -> None:
        self.now_ms = 0
        self.version = 0

    def advance(self, now_ms: int) -> None:
        self.now_ms = now_ms
        self.observe(now_ms << COUNTER_BITS)

    def observe(self, version: int) -> None:
        if version > self.version:
            self.version = version

    def next_version(self) -> int:
        self.version += 1
        return self.version


def time_of(version: int) -> int:
    """When a version was written, in Unix milliseconds."""
    return version >> COUNTER_BITS
