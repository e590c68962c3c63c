"""A script's text: its `#!lua` line, its size, and one change to the code made from it."""

import re
import shlex
import struct
from array import array

from node.errors import Refusal

MAX_SOURCE_BYTES = 2**20
MAX_SHEBANG_BYTES = 1024
MAX_BRANCHES = 10_000  # Lua compiles a chain of them in quadratic time, and cannot be stopped.
FLAGS = {b"no-writes", b"allow-oom", b"allow-stale", b"no-cluster", b"allow-cross-slot-keys"}

_BRANCH = re.compile(rb"(?:and|or|elseif|break)\b(?<!for)(?<!error)")
_HEADER_BYTES = 12
_OPCODE_MASK, _C_MASK = 0x3F, 0x1FF << 14
_CALL, _TAIL_CALL, _SET_LIST = 28, 29, 34


def split_shebang(source: bytes) -> tuple[frozenset[bytes], bytes]:
    """The declared flags, and the code, in which lines keep their numbers."""
    if not source.startswith(b"#!"):
        return frozenset(), source
    end = source.find(b"\n", 0, MAX_SHEBANG_BYTES)
    if end < 0:
        raise Refusal("ERR", "Invalid script shebang")
    try:
        engine, *options = shlex.split(source[:end].decode(errors="replace"))
    except ValueError:
        raise Refusal("ERR", "Invalid engine in script shebang") from None
    if engine != "#!lua":
        raise Refusal("ERR", f"Unexpected engine in script shebang: {engine}")
    flags = set()
    for option in options:
        if not option.startswith("flags="):
            raise Refusal("ERR", f"Unknown lua shebang option: {option}")
        names = option.removeprefix("flags=")
        for name in names.split(",") if names else ():
            if name.encode() not in FLAGS:
                raise Refusal("ERR", f"Unexpected flag in script shebang: {name}")
            flags.add(name.encode())
    return frozenset(flags), source[end:]


def objection(code: bytes) -> bytes | None:
    """Why this must not be given to the compiler, if there is a reason."""
    if code.startswith(b"\x1b"):  # Bytecode can reach any memory of the process.
        return b"unexpected symbol near 'char(27)'"
    if len(code) > MAX_SOURCE_BYTES:
        return b"the script is longer than %d bytes" % MAX_SOURCE_BYTES
    if len(_BRANCH.findall(code)) > MAX_BRANCHES:
        return b"the script has more than %d of 'and', 'or', 'elseif' and 'break'" % MAX_BRANCHES
    return None


def without_outer_tail_calls(bytecode: bytes) -> bytes:
    """Make plain calls of the top level's tail calls.

    `redis.call` is written in Lua here, so `return redis.call(...)` would drop the script's frame,
    and with it the line that an error names. Inner functions keep theirs, as they may recurse.
    """
    (name_bytes,) = struct.unpack_from("N", bytecode, _HEADER_BYTES)
    shape = struct.Struct("ii4Bi")  # First and last line, four counts, number of instructions.
    shape_at = _HEADER_BYTES + struct.calcsize("N") + name_bytes
    start = shape_at + shape.size
    end = start + 4 * shape.unpack_from(bytecode, shape_at)[-1]
    code = array("I", bytecode[start:end])
    for index, instruction in enumerate(code):
        if instruction & _OPCODE_MASK == _TAIL_CALL and not _is_data(code, index):
            code[index] += _CALL - _TAIL_CALL
    return bytecode[:start] + code.tobytes() + bytecode[end:]


def _is_data(code: "array[int]", index: int) -> bool:
    """A SETLIST whose C operand is 0 keeps that operand in the next word."""
    return code[index - 1] & (_OPCODE_MASK | _C_MASK) == _SET_LIST
