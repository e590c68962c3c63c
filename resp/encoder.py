"""Results into RESP2 or RESP3.

Operations return plain data: `bytes` is a bulk string, `str` a status such as OK, and `int`,
`None`, `list` and `dict` are what they seem. The three classes here are for results that are
made on the client's own node.
"""

from typing import Any

from node.errors import Refusal

MAX_REPLY_BYTES = 512 * 2**20

OK = "OK"
NULLS = {2: b"$-1\r\n", 3: b"_\r\n"}
TABLED_SIZES = 4096  # Looking a header up is quicker than formatting it.
BULK_HEADERS = [b"$%d\r\n" % size for size in range(TABLED_SIZES)]


class Text(bytes):
    """Lines for a person to read: a verbatim string in RESP3."""


class Members(list[Any]):
    """A set in RESP3."""


class Encoded(bytes):
    """A reply that is in wire form already."""


def encode(result: Any, protocol: int) -> bytes:
    kind = type(result)
    if kind is bytes:
        return b"$%d\r\n%b\r\n" % (len(result), result)
    if kind is int or kind is bool:
        return b":%d\r\n" % result
    if result is None:
        return NULLS[protocol]
    if kind is str:
        return b"+%b\r\n" % _one_line(result)
    if kind is list or kind is tuple or kind is Members:
        marker = b"~" if kind is Members and protocol == 3 else b"*"
        return b"%b%d\r\n%b" % (marker, len(result), encode_each(result, protocol))
    if kind is dict:
        header = b"%%%d\r\n" % len(result) if protocol == 3 else b"*%d\r\n" % (2 * len(result))
        return header + b"".join([encode_each(pair, protocol) for pair in result.items()])
    if kind is Text:
        if protocol == 3:
            return b"=%d\r\ntxt:%b\r\n" % (len(result) + 4, result)
        return encode(bytes(result), protocol)
    if kind is Encoded:
        return bytes(result)
    if isinstance(result, Refusal):
        return b"-%b\r\n" % _one_line(f"{result.code} {result.message}")
    raise TypeError(f"a {kind.__name__} has no form in RESP")


def encode_each(results: Any, protocol: int) -> bytes:
    return b"".join([encode(result, protocol) for result in results])


def check_reply_size(size: int) -> None:
    if size > MAX_REPLY_BYTES:
        raise Refusal("ERR", f"the reply would be larger than {MAX_REPLY_BYTES} bytes")


def _one_line(text: str) -> bytes:
    """A line break in a quoted argument would otherwise forge a second reply."""
    return text.encode(errors="backslashreplace").replace(b"\r", b" ").replace(b"\n", b" ")
