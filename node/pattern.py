"""Redis's glob patterns, as KEYS and SCAN take them."""

import re
from collections.abc import Callable
from functools import lru_cache

from node.errors import Refusal

MAX_PATTERN_BYTES = 1024  # A match costs at most this many steps for each byte of the key.

_STAR, _QUESTION, _OPEN, _CLOSE, _CARET, _DASH, _BACKSLASH = b"*?[]^-\\"


@lru_cache(maxsize=8192)
def matcher(pattern: bytes) -> Callable[[bytes], bool]:
    """A test of whole keys against `pattern`. Every pattern within the size limit is valid."""
    if len(pattern) > MAX_PATTERN_BYTES:
        raise Refusal("ERR", f"pattern is longer than {MAX_PATTERN_BYTES} bytes")
    if pattern == b"*":
        return lambda key: True
    first, *rest = _runs(pattern)
    # A run between two stars is best matched at its first place, so atomic groups lose nothing.
    middle = b"".join(b"(?>.*?%b)" % run for run in rest[:-1] if run)
    last = b".*" + rest[-1] if rest else b""
    not_empty = b"(?=.)" if pattern else b""  # In Redis, `**` does not match the empty key.
    match = re.compile(not_empty + first + middle + last, re.DOTALL).fullmatch
    return lambda key: match(key) is not None


def _runs(pattern: bytes) -> list[bytes]:
    """A regular expression of fixed width for each stretch between stars."""
    runs, at = [b""], 0
    while at < len(pattern):
        byte = pattern[at]
        at += 1
        if byte == _STAR:
            runs.append(b"")
        elif byte == _QUESTION:
            runs[-1] += b"."
        elif byte == _OPEN:
            members, at = _bracket(pattern, at)
            runs[-1] += _one_of(members)
        else:
            if byte == _BACKSLASH and at < len(pattern):
                byte = pattern[at]
                at += 1
            runs[-1] += b"\\x%02x" % byte
    return runs


def _bracket(pattern: bytes, at: int) -> tuple[set[int], int]:
    """The bytes that a class admits, and where it ends. The pattern's end also closes it."""
    negated = at < len(pattern) and pattern[at] == _CARET
    at += negated
    members: set[int] = set()
    while at < len(pattern) and pattern[at] != _CLOSE:
        if pattern[at] == _BACKSLASH and at + 1 < len(pattern):
            members.add(pattern[at + 1])
            at += 2
        elif at + 2 < len(pattern) and pattern[at + 1] == _DASH:
            # Redis on x86 orders the ends of a range as signed bytes.
            low, high = sorted((end ^ 128) - 128 for end in (pattern[at], pattern[at + 2]))
            members.update(byte % 256 for byte in range(low, high + 1))
            at += 3
        else:
            members.add(pattern[at])
            at += 1
    return (set(range(256)) - members if negated else members), at + 1


def _one_of(members: set[int]) -> bytes:
    starts = sorted(byte for byte in members if byte - 1 not in members)
    ends = sorted(byte for byte in members if byte + 1 not in members)
    spans = b"".join(b"\\x%02x-\\x%02x" % span for span in zip(starts, ends, strict=True))
    return b"[%b]" % spans if spans else b"(?!)"
