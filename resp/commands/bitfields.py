"""Strings as rows of integers of any width."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from node.errors import Refusal
from node.store import editing
from node.store.entry import HEADER_SIZE
from node.store.store import Store
from resp.arguments import Request, integer, syntax_error
from resp.commands.bitmaps import (
    MAX_BITS,
    Bits,
    bit_offset,
    family,
    read_bits,
    with_bits,
    write_bits,
)
from resp.table import FAST, GROWS, READS, always
from resp.values import as_string

MAX_SEPARATE_WRITES = 16  # Each copies the string, so more are logged as one that covers them.
_WORDS_AFTER = {b"get": 2, b"set": 3, b"incrby": 3, b"overflow": 1}
_TYPE = re.compile(rb"([iu])([1-9][0-9]?)")


@dataclass(frozen=True)
class _Step:
    action: bytes
    is_signed: bool
    width: int
    offset: int
    amount: int
    overflow: bytes

    def read(self, entry: Bits) -> int:
        return self._wrapped(read_bits(entry, self.offset, self.width))

    def fitted(self, number: int) -> int | None:
        least = self._least
        if self.overflow == b"sat":
            return min(max(number, least), least + (1 << self.width) - 1)
        wrapped = self._wrapped(number)
        return None if wrapped != number and self.overflow == b"fail" else wrapped

    @property
    def _least(self) -> int:
        return -(1 << self.width - 1) if self.is_signed else 0

    def _wrapped(self, number: int) -> int:
        return (number - self._least) % (1 << self.width) + self._least


@family.keyed(
    "BITFIELD key [GET type offset] [SET|INCRBY type offset value] [OVERFLOW WRAP|SAT|FAIL] ...",
    -2,
    GROWS,
    sized=True,
    reveals=always,
)
def bitfield(store: Store, argument: tuple[Request, int]) -> list[int | None]:
    """Read, write and add to integers within a string."""
    (_, key, *words), limit = argument
    steps, entry = _steps(words, 8 * limit), as_string(store.find(key))
    length = max(((s.offset + s.width + 7) // 8 for s in steps if s.action != b"get"), default=0)
    if length > (len(entry) - HEADER_SIZE if entry else 0):
        editing.patch(store, key, entry, length - 1, b"\0")  # So that no step can be refused.
    written = [step for step in steps if step.action != b"get"]
    if len(written) <= MAX_SEPARATE_WRITES:
        return [_take(store.find(key), step, partial(write_bits, store, key)) for step in steps]
    draft = bytearray(entry := store.find(key) or b"")
    results = [_take(draft, step, partial(_write_into, draft)) for step in steps]
    if draft != entry:
        first = min(step.offset for step in written) // 8
        span = bytes(draft[HEADER_SIZE + first : HEADER_SIZE + length])
        editing.patch(store, key, entry, first, span)
    return results


@family.keyed("BITFIELD_RO key [GET type offset] ...", -2, READS | FAST)
def bitfield_ro(store: Store, request: Request) -> list[int]:
    """Read integers within a string."""
    steps = _steps(request[2:], MAX_BITS)
    if any(step.action != b"get" for step in steps):
        raise Refusal("ERR", "BITFIELD_RO only supports the GET subcommand")
    entry = as_string(store.read(request[1]))
    return [step.read(entry) for step in steps]


def _write_into(entry: bytearray, start: int, count: int, bits: int) -> None:
    at, data = HEADER_SIZE + start // 8, with_bits(entry, start, count, bits)
    entry[at : at + len(data)] = data


def _take(entry: Bits, step: _Step, write: Callable[[int, int, int], None]) -> int | None:
    before = step.read(entry)
    if step.action == b"get":
        return before
    given = step.amount if step.is_signed else step.amount % 2**64
    after = step.fitted(given if step.action == b"set" else before + step.amount)
    if after is None:
        return None
    write(step.offset, step.width, after % (1 << step.width))
    return before if step.action == b"set" else after


def _steps(words: list[bytes], limit: int) -> list[_Step]:
    steps, overflow, at = [], b"wrap", 0
    while at < len(words):
        action = words[at].lower()
        rest = words[at + 1 : at + 1 + _WORDS_AFTER.get(action, 0)]
        if len(rest) != _WORDS_AFTER.get(action):
            raise syntax_error()
        at += 1 + len(rest)
        if action == b"overflow":
            if (overflow := rest[0].lower()) not in (b"wrap", b"sat", b"fail"):
                raise Refusal("ERR", "Invalid OVERFLOW type specified")
            continue
        kind = _TYPE.fullmatch(rest[0])
        if kind is None or (width := int(kind[2])) > 63 + (kind[1] == b"i"):
            raise Refusal(
                "ERR",
                "Invalid bitfield type. Use something like i16 u8. "
                "Note that u64 is not supported but i64 is.",
            )
        unit = width if rest[1].startswith(b"#") else 1
        offset = bit_offset(rest[1].removeprefix(b"#"), limit, unit)
        amount = integer(rest[2]) if len(rest) == 3 else 0
        steps.append(_Step(action, kind[1] == b"i", width, offset, amount, overflow))
    return steps
