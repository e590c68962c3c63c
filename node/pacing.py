"""Sleeping between rounds of periodic work."""

import trio


async def next_beat(period_s: float) -> None:
    """Until the next multiple of the period. Tasks then wake together, and disturb less."""
    await trio.sleep_until((trio.current_time() // period_s + 1) * period_s + 1e-6)
