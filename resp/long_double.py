"""The 80-bit floats in which Redis on x86 counts, so that 0.1 + 0.2 prints as 0.3 here too."""

import re
from decimal import Decimal
from fractions import Fraction

from node.errors import Refusal

MAX_TEXT_BYTES = 5 * 1024 - 1
_MANTISSA_BITS = 64
_LOWEST_BIT = -16445
_TOO_LARGE = 2**16384
_PLACES = 17
_MAX_EXPONENT = 40_000  # Far out of range whatever the digits, yet cheap to compute with.

_DECIMAL = re.compile(rb"([+-]?(?:\d++\.?\d*+|\.\d++))(?:e([+-]?\d++))?")
_HEXADECIMAL = re.compile(rb"([+-]?)0x(?=\.?[\da-f])([\da-f]*+)\.?([\da-f]*+)(?:p([+-]?\d++))?")
_INFINITY = re.compile(rb"[+-]?inf(inity)?")


def add(left: bytes, right: bytes) -> bytes:
    first, second = parse(left), parse(right)
    total = None if first is None or second is None else _round(first + second)
    if total is None or abs(total) >= _TOO_LARGE:
        raise Refusal("ERR", "increment would produce NaN or Infinity")
    scaled = round(total * 10**_PLACES)
    digits = str(Decimal(abs(scaled))).rjust(_PLACES + 1, "0")  # `str` refuses very long ints.
    text = f"{digits[:-_PLACES]}.{digits[-_PLACES:]}".rstrip("0").removesuffix(".")
    return (f"-{text}" if scaled < 0 else text).encode()


def parse(text: bytes, complaint: str = "value is not a valid float") -> Fraction | None:
    """The nearest long double, or None for an infinity."""
    if len(text) <= MAX_TEXT_BYTES:
        text = text.lower()
        if _INFINITY.fullmatch(text):
            return None
        exact = _exact(text)
        if exact is not None:
            rounded = _round(exact)
            if abs(rounded) < _TOO_LARGE and bool(rounded) == bool(exact):
                return rounded
    raise Refusal("ERR", complaint)


def _exact(text: bytes) -> Fraction | None:
    if match := _DECIMAL.fullmatch(text):
        return Fraction(Decimal(match[1].decode())) * Fraction(10) ** _exponent(match[2])
    if match := _HEXADECIMAL.fullmatch(text):
        sign, whole, fraction, exponent = match.groups()
        scale = Fraction(2) ** (_exponent(exponent) - 4 * len(fraction))
        return int(sign + whole + fraction, 16) * scale
    return None


def _exponent(text: bytes | None) -> int:
    return int(max(-_MAX_EXPONENT, min(float(text or 0), _MAX_EXPONENT)))


def _round(number: Fraction) -> Fraction:
    top_bit = number.numerator.bit_length() - number.denominator.bit_length()
    top_bit -= abs(number) < Fraction(2) ** top_bit
    step = Fraction(2) ** max(top_bit + 1 - _MANTISSA_BITS, _LOWEST_BIT)
    return round(number / step) * step
