"""Warnings about other machines, which can cause any number of them."""

import logging
import time

logger = logging.getLogger(__name__)

INTERVAL_S = 60.0
MAX_COMPLAINTS = 100  # Different ones in each interval.


class Complaints:
    def __init__(self) -> None:
        self._made_s: dict[str, float] = {}

    def make(self, text: str) -> None:
        now_s = time.monotonic()
        recent = {said: at_s for said, at_s in self._made_s.items() if now_s - at_s < INTERVAL_S}
        if text not in recent and len(recent) < MAX_COMPLAINTS:
            recent[text] = now_s
            logger.warning("%s", text)
        self._made_s = recent
