"""LCS, the longest common subsequence of two strings."""

from typing import Any

from node.errors import Refusal
from node.store.store import Store
from resp.arguments import Request, integer, syntax_error
from resp.commands.strings import family
from resp.table import READS, Keys

MAX_STRING_BYTES = 8192  # The work is quadratic and cannot be sliced.


@family.keyed("LCS key key [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]", -3, READS, Keys(1, 2))
def lcs(store: Store, request: Request) -> Any:
    """The longest common subsequence of two strings."""
    left, right = store.string(request[1]) or b"", store.string(request[2]) or b""
    options, shortest = set(), 0
    words = iter(request[3:])
    for option in map(bytes.lower, words):
        if option in (b"len", b"idx", b"withmatchlen"):
            options.add(option)
        elif option == b"minmatchlen" and (amount := next(words, None)) is not None:
            shortest = integer(amount)
        else:
            raise syntax_error()
    if {b"len", b"idx"} <= options:
        raise Refusal("ERR", "If you want both the length and indexes, please just use IDX.")
    if max(len(left), len(right)) > MAX_STRING_BYTES:
        raise Refusal("ERR", f"LCS takes strings of at most {MAX_STRING_BYTES} bytes")
    runs = _common_runs(left, right)
    common = b"".join(left[start : start + length] for start, _, length in reversed(runs))
    if b"idx" not in options:
        return len(common) if b"len" in options else common
    fields = 3 if b"withmatchlen" in options else 2
    matches = [
        [[start, start + length - 1], [other, other + length - 1], length][:fields]
        for start, other, length in runs
        if length >= shortest
    ]
    return {b"matches": matches, b"len": len(common)}


def _common_runs(left: bytes, right: bytes) -> list[tuple[int, int, int]]:
    """Each unbroken run as its start in both strings and its length, last run first."""
    places = [0] * 256
    for at, byte in enumerate(right):
        places[byte] |= 1 << at
    # A row of the usual table is one integer, with a zero bit wherever the row steps up.
    every = (1 << len(right)) - 1
    rows = [every]
    for byte in left:
        matched = rows[-1] & places[byte]
        rows.append((rows[-1] + matched | rows[-1] - matched) & every)

    runs: list[tuple[int, int, int]] = []
    i, j = len(left), len(right)
    while i and j:
        if left[i - 1] == right[j - 1]:
            length = runs.pop()[2] if runs and runs[-1][:2] == (i, j) else 0
            i, j = i - 1, j - 1
            runs.append((i, j, length + 1))
        elif rows[i] >> (j - 1) & 1:  # Dropping this byte of `right` loses nothing.
            j -= 1
        else:
            i -= 1
    return runs
