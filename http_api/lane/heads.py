"""Reads the heads of plain HTTP/1.1 requests. Whatever could be read in two ways is not plain."""

from typing import Final

import httptools

from http_api import limits

_VERSION: Final = b" HTTP/1.1\r\n"
_METHODS: Final = {name.encode(): name for name in ("GET", "HEAD", "PUT", "POST", "DELETE")}
_SPECIAL: Final = frozenset(
    (b"content-length", b"connection", b"transfer-encoding", b"upgrade", b"expect")
)
_MAX_LENGTH_DIGITS: Final = 18


class HeadReader:
    """After `read` has said yes, the attributes describe the request. A no is final."""

    def __init__(self) -> None:
        self.method = ""
        self.target = b""
        self.headers: dict[bytes, bytes] = {}
        self.body_bytes = 0
        self.closes = False
        self._is_plain = True
        self._parser = httptools.HttpRequestParser(self)

    def read(self, head: bytes) -> bool:
        """`head` ends with its first empty line."""
        if len(head) > limits.MAX_HEAD_BYTES:
            return False
        self.headers, self.body_bytes = {}, 0
        try:
            self._parser.feed_data(head)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            return False
        self.method = _METHODS.get(self._parser.get_method(), "")
        return (
            self._is_plain
            and head.startswith(_VERSION, len(self.method) + 1 + len(self.target))
            and head.count(b"\n") == len(self.headers) + 2  # None is folded or given twice.
            and self.target.isascii()
            and b"host" in self.headers
        )

    def pass_over(self, body: bytes) -> None:
        self._parser.feed_data(body)

    def on_url(self, target: bytes) -> None:
        self.target = target

    def on_header(self, name: bytes, value: bytes) -> None:
        name, value = name.lower(), value.strip(b" \t")
        self.headers[name] = value
        if name not in _SPECIAL:
            return
        if name == b"content-length" and value.isdigit() and len(value) <= _MAX_LENGTH_DIGITS:
            self.body_bytes = int(value)
        elif name == b"connection" and value.lower() in (b"close", b"keep-alive"):
            self.closes = value.lower() == b"close"
        else:
            self._is_plain = False


def may_become_plain(start: bytes) -> bool:
    """Whether to wait for the rest of a head."""
    return (
        len(start) <= limits.MAX_HEAD_BYTES
        and start[:1].isupper()
        and start.count(b"\n") == start.count(b"\r\n")
    )
