"""Inline commands: a line of words, as typed into telnet."""

import re

_SPACE = re.compile(rb"\s*")
_WORD = re.compile(
    rb"""([^ \t\r\n"']*+)
    (?: "((?:\\.|[^"\\])*+)"(?!\S) | '((?:\\'|[^'])*+)'(?!\S) | (?!["']) )""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(rb"\\(x[0-9a-fA-F]{2}|.)", re.DOTALL)
_CONTROLS = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"b": b"\b", b"a": b"\a"}


def split_words(line: bytes) -> list[bytes] | None:
    """The words of a line, or None if a quote is left open or is not followed by a space."""
    words, at = [], 0
    while (space := _SPACE.match(line, at)) and space.end() < len(line):
        word = _WORD.match(line, space.end())
        if word is None:
            return None
        bare, double, single = word.groups(b"")
        words.append(bare + _ESCAPE.sub(_unescape, double) + single.replace(b"\\'", b"'"))
        at = word.end()
    return words


def _unescape(escape: re.Match[bytes]) -> bytes:
    code = escape[1]
    return bytes([int(code[1:], 16)]) if len(code) > 1 else _CONTROLS.get(code, code)
