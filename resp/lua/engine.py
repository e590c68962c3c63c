"""Compiles and runs scripts as Redis 7.0 does. Commands and routing are the caller's business."""

from collections.abc import Callable
from functools import cache
from typing import Any

from resp.lua.limits import Budget, LimitPassed
from resp.lua.machine import Machine
from resp.lua.requests import Requests

_machine = cache(Machine)


def check(source: bytes) -> None:
    """Refuse a script that does not compile."""
    _machine().compiled(source)


def run(
    source: bytes,
    keys: list[bytes],
    arguments: list[bytes],
    call: Callable[[list[bytes]], Any],
    *,
    read_only: Callable[[], None],
    started_s: float,
    time_limit_s: float,
    memory_limit_bytes: int,
    may_call: Callable[[list[bytes]], bool],
) -> Any:
    """The script's result.

    The script can catch a `Refusal` from `call` or `may_call`. Any other exception ends it, and
    is raised from here. `read_only` is called first if the script declares `no-writes`. The time
    limit counts from `started_s`, a reading of `time.monotonic`.
    """
    budget = Budget(started_s, time_limit_s, memory_limit_bytes)
    budget.check(0)
    machine = _machine()
    script = machine.compiled(source)
    if b"no-writes" in script.flags:
        read_only()
    try:
        return machine.run(script, keys, arguments, Requests(machine.lua, budget, call, may_call))
    except LimitPassed:
        _machine.cache_clear()  # Gives back its memory, and whatever state it was stopped in.
        machine.close()
        raise
