"""Keeps the parsing of large metadata from holding up the batch loop."""

from collections.abc import Callable
from typing import Any, TypeVar

import trio

T = TypeVar("T")

INLINE_BYTES = 2048

_one_at_a_time = trio.CapacityLimiter(1)  # More would only take the GIL from the loop more often.


async def in_thread(work: Callable[..., T], *arguments: Any) -> T:
    return await trio.to_thread.run_sync(work, *arguments, limiter=_one_at_a_time)


async def by_size(size: int, work: Callable[..., T], *arguments: Any) -> T:
    """Work on few bytes costs less than the trip to a thread."""
    return work(*arguments) if size <= INLINE_BYTES else await in_thread(work, *arguments)
