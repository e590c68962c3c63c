"""Bytes in, requests out. Memory follows the bytes received, never a length that they announce."""

import re
from functools import cache
from typing import Final

from resp.arguments import Request, integer_or_none, quoted
from resp.inline import split_words

MAX_LINE_BYTES: Final = 64 * 1024
MAX_ARGUMENTS: Final = 1024 * 1024
REQUEST_SLACK_BYTES: Final = 64 * 2**20  # A request may be this much larger than the largest value.

_MAX_PLAIN_BYTES: Final = 16 * 1024
_LINES_BY_HEADER: Final = {b"*%d" % count: 2 * count + 1 for count in range(1, 1025)}
_STAR, _DOLLAR = b"*$"
_is_http = re.compile(rb"(?i)(\S+ (/|\*|http)|(GET|POST|CONNECT) )\S* HTTP/\d|host:").match


class _Malformed(Exception):
    pass


@cache
def _bulk_headers(longest: int) -> list[bytes]:
    return [b"$%d" % size for size in range(longest + 1)]


class Parser:
    """After malformed input `error` says what was wrong, and nothing more is parsed."""

    def __init__(self, max_value_bytes: int) -> None:
        self.error: str | None = None
        self.set_limit(max_value_bytes)
        self._buffer = bytearray()
        self._between_requests = True
        self._request: Request = []
        self._missing = 0  # Arguments that `_request` still lacks.
        self._allowance = 0  # Bytes that they may add up to.
        self._bulk_size: int | None = None

    def set_limit(self, max_value_bytes: int) -> None:
        self._max_value_bytes = max_value_bytes
        self._headers = _bulk_headers(min(max_value_bytes, _MAX_PLAIN_BYTES))

    @property
    def is_midway(self) -> bool:
        return not self._between_requests

    def feed(self, data: bytes) -> list[Request]:
        """Nearly all traffic is whole requests with no CRLF inside an argument.

        For those, one `split` finds every argument, and a line is the whole argument exactly
        when the header before it spells its length. Anything else goes to `_feed_slowly`.
        """
        if not self._between_requests:
            return self._finish_request(data)
        requests: list[Request] = []
        headers = self._headers
        lines = data.split(b"\r\n")
        unfinished = lines.pop()
        at, count = 0, len(lines)
        try:
            while at < count:
                width = _LINES_BY_HEADER[lines[at]]
                if width == 5:
                    name, key = request = [lines[at + 2], lines[at + 4]]
                    if lines[at + 1] != headers[len(name)] or lines[at + 3] != headers[len(key)]:
                        break
                elif width == 7:
                    name, key, value = request = [lines[at + 2], lines[at + 4], lines[at + 6]]
                    if (
                        lines[at + 1] != headers[len(name)]
                        or lines[at + 3] != headers[len(key)]
                        or lines[at + 5] != headers[len(value)]
                    ):
                        break
                else:
                    request = lines[at + 2 : at + width : 2]
                    expected = [headers[len(word)] for word in request]
                    if at + width > count or lines[at + 1 : at + width : 2] != expected:
                        break
                requests.append(request)
                at += width
        except LookupError:
            pass  # Not an array, not all here yet, or larger than the tables go.
        if unfinished or at < count:
            self._buffer += data[sum(map(len, lines[:at])) + 2 * at :]
            requests += self._feed_slowly(only_one=False)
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
            self._allowance = self._max_value_bytes + REQUEST_SLACK_BYTES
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
            if size is None or not 0 <= size <= self._max_value_bytes:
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
        if any(len(word) > self._max_value_bytes for word in words):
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
