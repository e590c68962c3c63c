"""Operations: the only way in which a door reads or changes data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from node.store.store import Store

Body = Callable[[Store, Any], Any]


@dataclass(frozen=True, slots=True)
class Operation:
    """A named, synchronous function over keys of one partition.

    It may run on another node, so its argument and its result are plain CBOR data (a tuple comes
    back as a list) and its name is part of the peer protocol. It fails by raising a `Refusal`,
    which it must do before its first change.
    """

    name: str
    run: Body
    writes: bool


OPERATIONS: dict[str, Operation] = {}


def operation(name: str, *, writes: bool) -> Callable[[Body], Operation]:
    def register(run: Body) -> Operation:
        assert name not in OPERATIONS, f"two operations are named {name}"
        OPERATIONS[name] = Operation(name, run, writes)
        return OPERATIONS[name]

    return register
