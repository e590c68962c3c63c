"""One Lua state, with the library loaded and the scripts that it has compiled.

Lua reports a failed allocation by a long jump, which must never cross Python's frames. The memory
limit is therefore in force only while Lua code runs, and is lifted whenever Python has control.
"""

import hashlib
from collections import OrderedDict
from dataclasses import dataclass
from importlib.resources import files
from time import monotonic
from typing import Any, NoReturn

from lupa.lua51 import LuaError, LuaRuntime

from node.errors import Refusal
from resp.lua.requests import Requests
from resp.lua.source import objection, split_shebang, without_outer_tail_calls
from resp.lua.values import FromLua, ToLua, error_parts

MAX_COMPILED_SCRIPTS = 500
MAX_COMPILED_SOURCE_BYTES = 4 * 2**20
TOLERATED_GARBAGE_BYTES = 2**20


@dataclass(frozen=True)
class Script:
    function: Any
    sha: bytes
    flags: frozenset[bytes]
    size_bytes: int


class Machine:
    def __init__(self) -> None:
        self.lua = LuaRuntime(
            encoding=None,
            register_eval=False,
            register_builtins=False,
            attribute_filter=_deny,
            unpack_returned_tuples=True,
            max_memory=0,  # No limit yet, but only now can lupa be told to count.
        )
        self._scripts: OrderedDict[bytes, Script] = OrderedDict()
        self._source_bytes = self._ceiling_bytes = 0
        self._requests: Requests
        self._interruption: BaseException | None = None
        self._dump, self._load, self._run, self._collect = self.lua.execute(
            _library_file(b"main"), _library_file, monotonic, self._answer, self._limit_memory
        )

    def close(self) -> None:
        """Free the state now: it refers back to this object, where no collector can see."""
        vars(self).clear()

    def compiled(self, source: bytes) -> Script:
        if script := self._scripts.get(source):
            self._scripts.move_to_end(source)
            return script
        script = self._scripts[source] = self._compile(source)
        self._source_bytes += len(source)
        while (
            len(self._scripts) > MAX_COMPILED_SCRIPTS
            or self._source_bytes > MAX_COMPILED_SOURCE_BYTES
        ):
            self._source_bytes -= self._scripts.popitem(last=False)[1].size_bytes
        return script

    def run(
        self, script: Script, keys: list[bytes], arguments: list[bytes], requests: Requests
    ) -> Any:
        before_bytes = self.lua.get_memory_used(total=True)
        self._ceiling_bytes = before_bytes + requests.budget.memory_limit_bytes
        self._requests = requests
        try:
            result = self._result(script, keys, arguments, before_bytes)
        finally:
            del self._requests
        if self.lua.get_memory_used(total=True) > before_bytes + TOLERATED_GARBAGE_BYTES:
            self._collect()
        if type(result) is dict and "error" in result:
            raise Refusal(*result["error"])
        return result

    def _compile(self, source: bytes) -> Script:
        flags, code = split_shebang(source)
        if reason := objection(code):
            _refuse_to_compile(b"user_script:1: " + reason)
        bytecode, error = self._dump(code)
        if error:
            _refuse_to_compile(error)
        sha = hashlib.sha1(source, usedforsecurity=False).hexdigest().encode()
        return Script(self._load(without_outer_tail_calls(bytecode)), sha, flags, len(source))

    def _result(
        self, script: Script, keys: list[bytes], arguments: list[bytes], before_bytes: int
    ) -> Any:
        budget = self._requests.budget
        inputs = ToLua(self.lua, budget, 2)
        try:
            outcome, value = self._run(
                script.function,
                script.sha,
                inputs.array(keys),
                inputs.array(arguments),
                budget.deadline_s,
                budget.memory_limit_bytes,
                before_bytes - script.size_bytes,
            )
        except LuaError:  # A limit struck in the few instructions around the script.
            outcome = b"time" if monotonic() > budget.deadline_s else b"memory"
        finally:
            self.lua.set_max_memory(0)
        if self._interruption is not None:
            try:
                raise self._interruption
            finally:
                self._interruption = None
        if outcome == b"returned":
            return FromLua(self.lua, budget, self._requests.protocol).result(value)
        if outcome == b"failed":
            return {"error": error_parts(value)}
        raise budget.out_of_time() if outcome == b"time" else budget.out_of_memory()

    def _answer(self, name: bytes, *arguments: Any) -> tuple[Any, ...]:
        """Whether the script may go on, and the answer. An exception would be an object in Lua."""
        self.lua.set_max_memory(0)
        try:
            answer = getattr(self._requests, name.decode())(*arguments)
        except BaseException as error:
            self._interruption = error
            return (False,)
        return (True, *answer) if type(answer) is tuple else (True, answer)

    def _limit_memory(self, in_force: bool) -> None:
        self.lua.set_max_memory(self._ceiling_bytes if in_force else 0, total=True)


def _library_file(name: bytes) -> bytes:
    return (files("resp.lua") / "library" / f"{name.decode()}.lua").read_bytes()


def _deny(*_: object) -> NoReturn:
    raise AttributeError("scripts have no access to Python")


def _refuse_to_compile(reason: bytes) -> NoReturn:
    text = reason.decode(errors="replace")
    raise Refusal("ERR", f"Error compiling script (new function): {text}")
