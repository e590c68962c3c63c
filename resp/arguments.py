"""Reading a command's arguments as Redis does, and Redis's words for getting them wrong."""

import re

from node.errors import Refusal

Request = list[bytes]  # The command's name, then its arguments.

MIN_INTEGER, MAX_INTEGER = -(2**63), 2**63 - 1
MAX_QUOTED_BYTES = 128

_is_plain_decimal = re.compile(rb"-?[1-9][0-9]{0,18}|0").fullmatch


def integer_or_none(text: bytes) -> int | None:
    """A 64-bit integer in its one spelling: no plus sign, spaces or leading zeros."""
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
