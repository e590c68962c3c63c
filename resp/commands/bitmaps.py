"""Strings as rows of bits."""

import operator
from functools import reduce

from node.errors import Refusal
from node.store import editing
from node.store.entry import HEADER_SIZE
from node.store.store import Store
from resp.arguments import Request, choice, integer, integer_or_none, syntax_error
from resp.table import FAST, GROWS, READS, Family, Keys, always
from resp.values import as_string

family = Family("bitmap")

Bits = bytes | bytearray | None  # A string's entry, or a draft of one.

MAX_BITS = 2**32
_OPERATORS = {b"and": operator.and_, b"or": operator.or_, b"xor": operator.xor}


@family.keyed("SETBIT key offset value", 4, GROWS, sized=True, reveals=always)
def setbit(store: Store, argument: tuple[Request, int]) -> int:
    """Write a bit, and return the one before."""
    (_, key, position, bit), limit = argument
    offset = bit_offset(position, 8 * limit)
    if bit not in (b"0", b"1"):
        raise Refusal("ERR", "bit is not an integer or out of range")
    before = read_bits(as_string(store.find(key)), offset, 1)
    write_bits(store, key, offset, 1, int(bit))
    return before


@family.keyed("GETBIT key offset", 3, READS | FAST)
def getbit(store: Store, request: Request) -> int:
    """Read a bit."""
    offset = bit_offset(request[2], MAX_BITS)
    return read_bits(as_string(store.read(request[1])), offset, 1)


@family.keyed("BITCOUNT key [start end [BYTE|BIT]]", -2, READS)
def bitcount(store: Store, request: Request) -> int:
    """Count the bits that are set."""
    entry, words = as_string(store.read(request[1])), request[2:]
    if entry is None:
        return 0
    if len(words) not in (0, 2, 3):
        raise syntax_error()
    if words and integer(words[1]) < integer(words[0]) < 0:
        return 0
    start, stop = _span(entry, words)
    return read_bits(entry, start, stop - start).bit_count()


@family.keyed("BITPOS key bit [start [end [BYTE|BIT]]]", -3, READS)
def bitpos(store: Store, request: Request) -> int:
    """Find the first bit that is set, or clear."""
    bit, words = integer(request[2]), request[3:]
    if bit not in (0, 1):
        raise Refusal("ERR", "The bit argument must be 1 or 0.")
    entry = as_string(store.read(request[1]))
    if entry is None:
        return -bit
    if len(words) > 3:
        raise syntax_error()
    if len(words) == 3:
        integer(words[0])
        choice(words[2], (b"bit", b"byte"))
    start, stop = _span(entry, words)
    wanted = read_bits(entry, start, stop - start) ^ (0 if bit else (1 << stop - start) - 1)
    if wanted:
        return stop - wanted.bit_length()
    return stop if not bit and len(words) < 2 and start < stop else -1


@family.keyed(
    "BITOP AND|OR|XOR|NOT destination key [key ...]", -4, GROWS, Keys(2, -1), reveals=always
)
def bitop(store: Store, request: Request) -> int:
    """Store a bitwise combination of strings."""
    name, destination = choice(request[1], (*_OPERATORS, b"not")), request[2]
    if name == b"not" and len(request) != 4:
        raise Refusal("ERR", "BITOP NOT must be called with a single source key.")
    entries = [as_string(store.read(key)) for key in request[3:]]
    length = max(len(entry) - HEADER_SIZE if entry else 0 for entry in entries)
    if not length:
        store.delete(destination)
        return 0
    numbers = (read_bits(entry, 0, 8 * length) for entry in entries)
    if name == b"not":
        result = next(numbers) ^ (1 << 8 * length) - 1
    else:
        result = reduce(_OPERATORS[name], numbers)
    store.put(destination, result.to_bytes(length))
    return length


def bit_offset(text: bytes, limit: int, unit: int = 1) -> int:
    offset = integer_or_none(text)
    if offset is None or not 0 <= offset * unit < limit:
        raise Refusal("ERR", "bit offset is not an integer or out of range")
    return offset * unit


def read_bits(entry: Bits, start: int, count: int) -> int:
    """Past the end of the string they are zero."""
    first, stop = start // 8, (start + count + 7) // 8
    covering = (entry or b"")[HEADER_SIZE + first : HEADER_SIZE + stop].ljust(stop - first, b"\0")
    return int.from_bytes(covering) >> 8 * stop - start - count & (1 << count) - 1


def with_bits(entry: Bits, start: int, count: int, bits: int) -> bytes:
    """The bytes that cover a run of bits, as they would be once it is written."""
    first, stop = start // 8, (start + count + 7) // 8
    before, shift = read_bits(entry, 8 * first, 8 * (stop - first)), 8 * stop - start - count
    return (before & ~((1 << count) - 1 << shift) | bits << shift).to_bytes(stop - first)


def write_bits(store: Store, key: bytes, start: int, count: int, bits: int) -> None:
    entry = store.find(key)
    data = with_bits(entry, start, count, bits)
    if entry is None or not entry.startswith(data, HEADER_SIZE + start // 8):
        editing.patch(store, key, entry, start // 8, data)


def _span(entry: bytes, words: list[bytes]) -> tuple[int, int]:
    """The bits that a range means, the second just past its end."""
    ends = [*map(integer, words[:2]), *(0, -1)[len(words) :]]
    unit = 1 if len(words) == 3 and choice(words[2], (b"bit", b"byte")) == b"bit" else 8
    length = (len(entry) - HEADER_SIZE) * 8 // unit
    first, last = (max(end + length, 0) if end < 0 else end for end in ends)
    stop = min(last + 1, length)
    return (first * unit, stop * unit) if first < stop else (0, 0)
