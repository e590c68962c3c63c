"""Lifetimes in the syntax of Go's `time.ParseDuration`, and in milliseconds."""

import math
import re
from functools import lru_cache

from http_api.v1.errors import invalid
from http_api.v1.limits import MAX_DURATION_CHARACTERS, MAX_TTL_NS

_NS_PER_MS = 10**6
_NS_PER_UNIT = {"ns": 1, "us": 10**3, "µs": 10**3, "μs": 10**3, "ms": _NS_PER_MS}
_NS_PER_UNIT |= {"s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9}
_TERM = re.compile(r"([0-9]*)(?:\.([0-9]*))?([^0-9.]*)")


@lru_cache(maxsize=256)
def parse_ttl_ms(given: bytes) -> int:
    """Zero means no expiry, so anything above zero is at least a millisecond."""
    text = given.decode(errors="replace")
    if len(text) > MAX_DURATION_CHARACTERS:
        raise invalid(f"invalid ttl: it is longer than {MAX_DURATION_CHARACTERS} characters")
    try:
        ns = _nanoseconds(text) if text else 0
    except ValueError as error:
        raise invalid(f'invalid ttl: time: {error} "{text}"') from None
    if ns and text.startswith("-"):
        raise invalid(f'invalid ttl: "{text}" is negative')
    return -(-ns // _NS_PER_MS)


def checked_ttl_ms(ttl_ms: float) -> int:
    if not 0 <= ttl_ms * _NS_PER_MS <= MAX_TTL_NS:
        raise invalid(f"invalid ttl_ms: it must be from 0 to {MAX_TTL_NS // _NS_PER_MS}")
    return math.ceil(ttl_ms)


def _nanoseconds(text: str) -> int:
    """Without the sign. Fails in Go's words, which clients of this API may look for."""
    terms = text[1:] if text[0] in "+-" else text
    if terms == "0":
        return 0
    total = 0
    for whole, fraction, unit in _TERM.findall(terms)[:-1] or [("", "", "")]:
        if not whole and not fraction:
            raise ValueError("invalid duration")
        if not unit:
            raise ValueError("missing unit in duration")
        if unit not in _NS_PER_UNIT:
            raise ValueError(f'unknown unit "{unit}" in duration')
        total += int(whole + fraction) * _NS_PER_UNIT[unit] // 10 ** len(fraction)
    if total > MAX_TTL_NS:
        raise ValueError("invalid duration")
    return total
