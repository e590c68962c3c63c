"""Reads query strings as bytes, since a key in one need not be text."""

from urllib.parse import unquote_to_bytes

from http_api.messages import Request
from http_api.v1.errors import invalid

_MAX_DIGITS = 18


def parameter(request: Request, name: str) -> bytes:
    """Empty if it is absent."""
    wanted = name.encode()
    pairs = (pair.partition(b"=") for pair in request.query.split(b"&"))
    values = [value for given, _, value in pairs if given == wanted]
    if len(values) > 1:
        raise invalid(f"{name} is given more than once")
    return unquote_to_bytes(values[0].replace(b"+", b" ")) if values else b""


def whole_number(request: Request, name: str, default: int, least: int, cap: int) -> int:
    """A number past `cap` counts as `cap`."""
    text = parameter(request, name)
    if not text:
        return default
    if text.isdigit():
        digits = text.lstrip(b"0") or b"0"
        number = cap if len(digits) > _MAX_DIGITS else int(digits)
        if number >= least:
            return min(number, cap)
    raise invalid(f"invalid {name}: it must be a whole number of at least {least}")
