"""Whether one key's history could have come from a single server (after Wing and Gong, 1993)."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass
class Event:
    """A request. One of unknown fate never ends: it took effect at any later time, or never."""

    kind: str  # get, put, put_if_absent, increment or delete
    argument: Any
    start: float
    end: float = math.inf
    result: Any = None


def _step(value, event):
    """The value after the event, and the result that the event would have."""
    match event.kind:
        case "get":
            return value, value
        case "put":
            return event.argument, None
        case "put_if_absent":
            return (event.argument, True) if value is None else (value, False)
        case "increment":
            number = int(value or 0) + 1
            return b"%d" % number, number
        case "delete":
            return None, value is not None


def is_linearizable(history):
    known = sorted((e for e in history if e.end < math.inf), key=lambda e: e.start)
    unknown = sorted((e for e in history if e.end == math.inf and e.kind != "get"), key=_start)
    everything = (1 << len(known)) - 1
    # For each set of placed events and value, the sets of unknown events used to get there.
    visited = {}
    stack = [(0, 0, None)]
    while stack:
        placed, used, value = stack.pop()
        if placed == everything:
            return True
        earlier = visited.setdefault((placed, value), [])
        if any(used & other == other for other in earlier):
            continue
        earlier.append(used)
        candidates, horizon = [], math.inf
        for index in range((~placed & placed + 1).bit_length() - 1, len(known)):
            if known[index].start > horizon:
                break
            if not placed >> index & 1:
                candidates.append(index)
                horizon = min(horizon, known[index].end)
        tried = set()
        for index, event in enumerate(unknown):
            alike = event.kind, event.argument
            if event.start <= horizon and not used >> index & 1 and alike not in tried:
                tried.add(alike)
                stack.append((placed, used | 1 << index, _step(value, event)[0]))
        for index in candidates:
            after, result = _step(value, known[index])
            if result == known[index].result:
                stack.append((placed | 1 << index, used, after))
    return False


def _start(event):
    return event.start
