"""Thrift's four encodings of a bare struct. Reading raises `ValueError` on anything malformed.

thriftpy2's readers believe every length and count, so they are used in their plain Python form,
over a source that makes each step consume real bytes and that allows only so many steps.
"""

from collections.abc import Callable
from functools import partial
from io import BytesIO
from typing import Any, NamedTuple

from thriftpy2.protocol import apache_json, binary, compact
from thriftpy2.thrift import TType

from http_api.buck import limits
from http_api.buck.hybrid import json_forms

_MAX_VARINT_RUN = 64  # The library's time for one number grows with the square of its length.
_TYPES = frozenset(compact.CTYPES) - {TType.STOP}


class Encoding(NamedTuple):
    read: Callable[[Any, bytes], Any]
    write: Callable[[Any], bytes]


class _Source:
    def __init__(self, section: bytes) -> None:
        self.left = len(section)
        self._read = BytesIO(section).read
        self._tokens = self._run = 0

    def read(self, size: int) -> bytes:
        if not 0 <= size <= self.left:
            raise ValueError("a length or a count runs past its end")
        self.left -= size
        self._tokens += 1
        if self._tokens > limits.MAX_SECTION_TOKENS:
            raise ValueError(f"it has more than {limits.MAX_SECTION_TOKENS} tokens")
        taken = self._read(size)
        self._run = self._run + 1 if size == 1 and taken >= b"\x80" else 0
        if self._run > _MAX_VARINT_RUN:
            raise ValueError("a number is too long")
        return taken


def _check_skippable(ttype: int) -> None:
    """The library skips an unknown type by reading nothing, as often as a list's count says."""
    if ttype not in _TYPES:
        raise ValueError(f"there is no type {ttype}")


class _Compact(compact.TCompactProtocol):  # type: ignore[misc]
    _depth = 0

    def skip(self, ttype: int) -> None:
        _check_skippable(ttype)
        self._depth += 1
        if self._depth > limits.MAX_SECTION_DEPTH:
            raise RecursionError
        if ttype in binary.BIN_TYPES:
            self._read_binary()
        else:
            super().skip(ttype)
        self._depth -= 1

    def _read_int(self) -> int:
        return json_forms.checked_integer(super()._read_int())


def _skip_binary(source: _Source, ttype: int, budget: int, skip: Any = binary.skip) -> None:
    _check_skippable(ttype)
    skip(source, ttype, budget)


binary.skip = _skip_binary  # This reader is made of functions, so there is no method to override.


def _read(protocol: Any, struct: Any, section: bytes) -> Any:
    source, value = _Source(section), struct()
    try:
        protocol(source, strict_decode=True).read_struct(value)
    except KeyError as error:
        raise ValueError(f"there is no type {error}") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if source.left:
        raise ValueError("bytes follow the struct")
    return value


def _write(protocol: Any, value: Any) -> bytes:
    sink = BytesIO()
    protocol(sink).write_struct(value)
    return sink.getvalue()


def _write_tagged_json(value: Any) -> bytes:
    """The library writes only whole messages, which end in the struct."""
    sink = BytesIO()
    protocol = apache_json.TApacheJSONProtocol(sink)
    protocol.write_message_begin("", 0, 0)
    protocol.write_struct(value)
    message = sink.getvalue()
    return message[message.index(b"{") : -1]


ENCODINGS = {
    "compact": Encoding(partial(_read, _Compact), partial(_write, _Compact)),
    "binary": Encoding(
        partial(_read, binary.TBinaryProtocol), partial(_write, binary.TBinaryProtocol)
    ),
    "json": Encoding(partial(json_forms.read, is_tagged=True), _write_tagged_json),
    "simple_json": Encoding(partial(json_forms.read, is_tagged=False), json_forms.write_simple),
}
