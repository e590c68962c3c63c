"""Writes the heads of HTTP/1.1 replies."""

from email.utils import formatdate
from http import HTTPStatus
from time import time
from typing import Final

_STATUS_LINES: Final = {
    int(status): f"HTTP/1.1 {int(status)} {status.phrase}\r\n" for status in list(HTTPStatus)
}


class _Calendar:
    def __init__(self) -> None:
        self._second = 0
        self._line = ""

    def last_line(self) -> str:
        second = int(time())
        if second != self._second:
            self._second, self._line = second, f"Date: {formatdate(second, usegmt=True)}\r\n\r\n"
        return self._line


_calendar: Final = _Calendar()


def reply_head(status: int, headers: list[tuple[str, str]], verbatim: bytes | None = None) -> bytes:
    lines = [_STATUS_LINES.get(status) or f"HTTP/1.1 {status} \r\n"]
    for name, value in headers:
        if "\n" in value or "\r" in value:
            raise ValueError(f"the header {name} has a line break in it")
        lines.append(f"{name}: {value}\r\n")
    lines.append(_calendar.last_line())
    if verbatim:
        return lines[0].encode() + verbatim + "".join(lines[1:]).encode()
    return "".join(lines).encode()
