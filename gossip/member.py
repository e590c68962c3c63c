"""What is said about a member, and which of two sayings is the later."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

Address = tuple[str, int]


class State(IntEnum):
    """At one incarnation, a higher state overrules a lower."""

    ALIVE = 0
    SUSPECT = 1
    DEAD = 2
    LEFT = 3


class Update(NamedTuple):
    name: str
    host: str
    port: int
    generation: int  # Rises at each start, so that no notice from an earlier run can win.
    incarnation: int  # Rises when the member refutes a rumour or changes its metadata.
    state: State
    accuser: str
    metadata: dict[str, str]

    @property
    def address(self) -> Address:
        return self.host, self.port

    @property
    def rank(self) -> tuple[int, int, int]:
        return self.generation, self.incarnation, self.state

    @property
    def is_up(self) -> bool:
        return self.state <= State.SUSPECT


@dataclass(slots=True)
class Member:
    latest: Update
    encoded: bytes
    joined_s: float
    changed_s: float
    heard_s: float
