"""Results into RESP2 or RESP3.

Operations return plain data: `bytes` is a bulk string, `str` a status such as OK, and `int`,
`float`, `None`, `list` and `dict` are what they seem; `resp.shapes` has the rest.
"""

from itertools import chain
from typing import Any, Final

from node.errors import Refusal
from resp.shapes import Encoded, Members, Text

MAX_REPLY_BYTES: Final = 512 * 2**20
OK: Final = "OK"

NULLS: Final = {2: b"$-1\r\n", 3: b"_\r\n"}
TABLED_SIZES: Final = 4096  # Looking a header up is quicker than formatting it.
BULK_HEADERS: Final = [b"$%d\r\n" % size for size in range(TABLED_SIZES)]
_COUNTS: Final[list[bytes]] = [b":%d\r\n" % count for count in range(TABLED_SIZES)]


def encode(result: Any, protocol: int) -> bytes:
    kind = type(result)
    if kind is bytes:
        return b"$%d\r\n%b\r\n" % (len(result), result)
    if kind is int or kind is bool:
        number: int = result
        return _COUNTS[number] if 0 <= number < TABLED_SIZES else b":%d\r\n" % number
    if result is None:
        return NULLS[protocol]
    if kind is str:
        return b"+OK\r\n" if result == OK else b"+%b\r\n" % _one_line(result)
    if kind is list or kind is tuple:
        return _aggregate(b"*", result, protocol)
    if kind is float:
        return b",%.17g\r\n" % result if protocol == 3 else encode(b"%.17g" % result, 2)
    if kind is dict:
        name = next(iter(result), None)
        if type(name) is str:
            return _encode_shape(name, result[name], protocol)
        return _encode_shape("map", list(chain.from_iterable(result.items())), protocol)
    if kind is Members:
        return _encode_shape("set", list(result), protocol)
    if kind is Text:
        return _encode_shape("text", bytes(result), protocol)
    if kind is Encoded:
        return bytes(result)
    if isinstance(result, Refusal):
        return _encode_shape("error", [result.code, result.message], protocol)
    raise TypeError(f"a {kind.__name__} has no form in RESP")


def encode_each(results: Any, protocol: int) -> bytes:
    return b"".join([encode(result, protocol) for result in results])


def encode_push(items: list[Any], protocol: int) -> bytes:
    return _aggregate(b">" if protocol == 3 else b"*", items, protocol)


def check_reply_size(size: int) -> None:
    if size > MAX_REPLY_BYTES:
        raise Refusal("ERR", f"the reply would be larger than {MAX_REPLY_BYTES} bytes")


def _aggregate(marker: bytes, items: Any, protocol: int) -> bytes:
    return b"%b%d\r\n%b" % (marker, len(items), encode_each(items, protocol))


def _encode_shape(name: str, content: Any, protocol: int) -> bytes:
    if name == "error":
        return b"-%b\r\n" % _one_line(" ".join(content) if content[1] else content[0])
    if protocol == 2:
        return b"*-1\r\n" if name == "nothing" else encode(content, 2)
    if name == "map":
        return b"%%%d\r\n%b" % (len(content) // 2, encode_each(content, 3))
    if name == "pairs":
        return encode(list(zip(content[::2], content[1::2], strict=True)), 3)
    if name == "set":
        return _aggregate(b"~", content, 3)
    if name == "text":
        return b"=%d\r\ntxt:%b\r\n" % (len(content) + 4, content)
    if name == "bool":
        return b"#t\r\n" if content else b"#f\r\n"
    if name == "big":
        return b"(%b\r\n" % content.replace(b"\r", b" ").replace(b"\n", b" ")
    return NULLS[3]


def _one_line(text: str) -> bytes:
    """A line break in a quoted argument would otherwise forge a second reply."""
    return text.encode(errors="backslashreplace").replace(b"\r", b" ").replace(b"\n", b" ")
