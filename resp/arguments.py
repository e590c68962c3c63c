"""Reading a command's arguments as Redis does, and Redis's words for getting them wrong."""

import math
import re
from typing import Final

from node.errors import Refusal

Request = list[bytes]  # The command's name, then its arguments.

MIN_INTEGER: Final = -(2**63)
MAX_INTEGER: Final = 2**63 - 1
MAX_QUOTED_BYTES: Final = 128

_is_plain_decimal = re.compile(rb"-?[1-9][0-9]{0,18}|0").fullmatch
_is_decimal = re.compile(rb"(?i)[+-]?((\d++\.?\d*+|\.\d++)(e[+-]?\d++)?|inf(inity)?)").fullmatch
_is_hexadecimal = re.compile(
    rb"(?i)[+-]?0x(?=\.?[\da-f])[\da-f]*+\.?[\da-f]*+(p[+-]?\d++)?"
).fullmatch


def integer_or_none(text: bytes) -> int | None:
    """A 64-bit integer in its one spelling: no plus sign, spaces or leading zeros."""
    if text.isdigit() and len(text) < 19 and not text.startswith(b"0"):
        return int(text)
    if _is_plain_decimal(text) and MIN_INTEGER <= (number := int(text)) <= MAX_INTEGER:
        return number
    return None


def integer(text: bytes, complaint: str = "value is not an integer or out of range") -> int:
    number = integer_or_none(text)
    if number is None:
        raise Refusal("ERR", complaint)
    return number


def quoted(text: bytes, limit: int = MAX_QUOTED_BYTES) -> str:
    """A client's bytes, cut down for an error message. The encoder removes line breaks."""
    return text[:limit].partition(b"\0")[0].decode(errors="backslashreplace")


def syntax_error() -> Refusal:
    return Refusal("ERR", "syntax error")


def wrong_arity(name: str) -> Refusal:
    return Refusal("ERR", f"wrong number of arguments for '{name}' command")


def integer_in(text: bytes, least: int, most: int) -> int:
    if not least <= (number := integer(text)) <= most:
        raise Refusal("ERR", f"value is out of range, value must between {least} and {most}")
    return number


def at_least(text: bytes, least: int, complaint: str) -> int:
    if (number := integer(text, complaint)) < least:
        raise Refusal("ERR", complaint)
    return number


def pop_count(text: bytes) -> int:
    return at_least(text, 0, "value is out of range, must be positive")


def double_or_none(text: bytes) -> float | None:
    """As C's `strtod` reads it, but never NaN."""
    if text.isdigit() or _is_decimal(text):
        return float(text)
    try:
        return float.fromhex(text.decode()) if _is_hexadecimal(text) else None
    except OverflowError:
        return None


def double(text: bytes, complaint: str = "value is not a valid float") -> float:
    number = double_or_none(text)
    if number is None or (math.isinf(number) and text[-1:].isdigit()):
        raise Refusal("ERR", complaint)
    return number


def timeout_from(text: bytes) -> float:
    """Seconds, where 0 is for ever."""
    seconds = double(text, "timeout is not a float or out of range")
    if seconds * 1000 > MAX_INTEGER:
        raise Refusal("ERR", "timeout is out of range")
    if seconds < 0:
        raise Refusal("ERR", "timeout is negative")
    return seconds


def choice(word: bytes, allowed: tuple[bytes, ...]) -> bytes:
    if (lowered := word.lower()) not in allowed:
        raise syntax_error()
    return lowered


def index_range(first: int, last: int, length: int) -> tuple[int, int]:
    """A start and a stop, from two inclusive positions that may count from the end."""
    start = max(first + length, 0) if first < 0 else first
    stop = min((last + length if last < 0 else last) + 1, length)
    return (start, stop) if start < stop else (0, 0)


def multi_pop_options(
    words: list[bytes], ends: tuple[bytes, ...]
) -> tuple[list[bytes], bytes, int]:
    """From `numkeys key ... end [COUNT count]`."""
    keys = at_least(words[0], 1, "numkeys should be greater than 0")
    if keys + 1 >= len(words):
        raise syntax_error()
    end, rest, count = choice(words[keys + 1], ends), words[keys + 2 :], 1
    if len(rest) >= 2 and rest[0].lower() == b"count":
        count, rest = at_least(rest[1], 1, "count should be greater than 0"), rest[2:]
    if rest:
        raise syntax_error()
    return words[1 : keys + 1], end, count
