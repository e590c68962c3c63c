"""Bytes in, requests out. Memory follows the bytes received, never a length that they announce."""

import re
from typing import Final

from resp.arguments import Request, integer_or_none, quoted
from resp.inline import split_words

MAX_LINE_BYTES: Final = 64 * 1024
MAX_ARGUMENTS: Final = 1024 * 1024
REQUEST_SLACK_BYTES: Final = 64 * 2**20  # A request may be this much larger than the largest value.

_UNUSUAL: Final = -1
_LONG_NUMBER: Final = 10**9
_STAR: Final = ord("*")
_DOLLAR: Final = ord("$")
_ZERO: Final = ord("0")
_CR: Final = ord("\r")
_LF: Final = ord("\n")
_is_http = re.compile(rb"(?i)(\S+ (/|\*|http)|(GET|POST|CONNECT) )\S* HTTP/\d|host:").match


class _Malformed(Exception):
    pass


def _header(data: bytes, at: int, marker: int) -> tuple[int, int]:
    """The number in a line such as `$12`, and where the next line starts."""
    number = data[at + 1] - _ZERO
    if data[at] != marker or not 0 <= number <= 9:
        return _UNUSUAL, at
    at += 2
    while 0 < number < _LONG_NUMBER and 0 <= (digit := data[at] - _ZERO) <= 9:
        number = number * 10 + digit
        at += 1
    return (number if data[at] == _CR and data[at + 1] == _LF else _UNUSUAL), at + 2


def _cut_request(data: bytes, at: int, request: Request, max_value_bytes: int) -> int:
    """Fill `request` and return where it ends. Raises `IndexError` if `data` ends first."""
    count, at = _header(data, at, _STAR)
    if not 0 < count <= MAX_ARGUMENTS:
        return _UNUSUAL
    for _ in range(count):
        size, at = _header(data, at, _DOLLAR)
        end = at + size
        if not 0 <= size <= max_value_bytes or data[end] != _CR or data[end + 1] != _LF:
            return _UNUSUAL
        request.append(data[at:end])
        at = end + 2
    return at


class Parser:
    """After malformed input `error` says what was wrong, and nothing more is parsed."""

    def __init__(self, max_value_bytes: int) -> None:
        self.error: str | None = None
        self.max_value_bytes = max_value_bytes
        self._buffer = bytearray()
        self._between_requests = True
        self._request: Request = []
        self._missing = 0  # Arguments that `_request` still lacks.
        self._allowance = 0  # Bytes that they may add up to.
        self._bulk_size: int | None = None

    @property
    def is_midway(self) -> bool:
        return not self._between_requests

    def feed(self, data: bytes) -> list[Request]:
        """Whole, well-formed requests are cut straight from `data`. The rest is buffered."""
        if not self._between_requests:
            return self._finish_request(data)
        requests: list[Request] = []
        at = 0
        while at < len(data):
            request: Request = []
            try:
                end = _cut_request(data, at, request, self.max_value_bytes)
            except IndexError:
                end = _UNUSUAL
            if end == _UNUSUAL:
                self._buffer += data[at:]
                return requests + self._feed_slowly(only_one=False)
            requests.append(request)
            at = end
        return requests

    def _finish_request(self, data: bytes) -> list[Request]:
        if self.error is not None:
            return []
        self._buffer += data
        requests = self._feed_slowly(only_one=True)
        if requests and self._buffer:
            rest = bytes(self._buffer)
            self._buffer.clear()
            self._between_requests = True
            requests += self.feed(rest)
        return requests

    def _feed_slowly(self, *, only_one: bool) -> list[Request]:
        requests = []
        try:
            while (request := self._next_request()) is not None:
                if request:
                    requests.append(request)
                    if only_one:
                        break
        except _Malformed as malformed:
            self.error = f"Protocol error: {malformed}"
            self._buffer.clear()
            self._request = []
        self._between_requests = not (self._buffer or self._missing or self.error)
        return requests

    def _next_request(self) -> Request | None:
        """None if more bytes are needed. A blank line or an empty array is an empty request."""
        if not self._missing:
            if not self._buffer:
                return None
            if self._buffer[0] != _STAR:
                return self._inline_request()
            line = self._line(b"\r\n", "too big mbulk count string")
            if line is None:
                return None
            count = integer_or_none(line[1:])
            if count is None or count > MAX_ARGUMENTS:
                raise _Malformed("invalid multibulk length")
            self._missing = max(count, 0)
            self._allowance = self.max_value_bytes + REQUEST_SLACK_BYTES
        while self._missing:
            argument = self._argument()
            if argument is None:
                return None
            self._request.append(argument)
            self._missing -= 1
        request, self._request = self._request, []
        return request

    def _argument(self) -> bytes | None:
        buffer, size = self._buffer, self._bulk_size
        if size is None:
            line = self._line(b"\r\n", "too big bulk count string")
            if line is None:
                return None
            if not line or line[0] != _DOLLAR:
                raise _Malformed(f"expected '$', got '{quoted(line, 1) or ' '}'")
            size = integer_or_none(line[1:])
            if size is None or not 0 <= size <= self.max_value_bytes:
                raise _Malformed("invalid bulk length")
            self._allowance -= size
            if self._allowance < 0:
                raise _Malformed("too big request")
        if len(buffer) < size + 2:
            self._bulk_size = size
            return None
        if not buffer.startswith(b"\r\n", size):
            raise _Malformed("expected CRLF after bulk data")
        argument = bytes(memoryview(buffer)[:size])
        del buffer[: size + 2]
        self._bulk_size = None
        return argument

    def _inline_request(self) -> Request | None:
        line = self._line(b"\n", "too big inline request")
        if line is None:
            return None
        if _is_http(line):  # Or a web page could have a browser post commands to this port.
            raise _Malformed("this port speaks the Redis protocol, not HTTP")
        words = split_words(line)
        if words is None:
            raise _Malformed("unbalanced quotes in request")
        if any(len(word) > self.max_value_bytes for word in words):
            raise _Malformed("too big inline request")
        return words

    def _line(self, ending: bytes, too_long: str) -> bytes | None:
        end = self._buffer.find(ending, 0, MAX_LINE_BYTES)
        if end < 0:
            if len(self._buffer) >= MAX_LINE_BYTES:
                raise _Malformed(too_long)
            return None
        line = bytes(self._buffer[:end])
        del self._buffer[: end + len(ending)]
        return line
