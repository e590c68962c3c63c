"""All that the Lua library can ask of Python during one run, each by the name of its method."""

import hashlib
import logging
import math
import struct
from collections.abc import Callable
from functools import cache
from typing import Any

from node.errors import Refusal
from resp.lua.limits import Budget, LimitPassed
from resp.lua.source import objection
from resp.lua.values import ToLua, error_line

MAX_LOG_LINES = 100
MAX_LOG_LINE_BYTES = 1024
LOG_LEVELS = (logging.DEBUG, logging.DEBUG, logging.INFO, logging.WARNING)

logger = logging.getLogger(__name__)
_warn_once = cache(logger.warning)


class Requests:
    def __init__(
        self,
        lua: Any,
        budget: Budget,
        call: Callable[[list[bytes]], Any],
        may_call: Callable[[list[bytes]], bool],
    ) -> None:
        self.budget, self.protocol = budget, 2
        self._lua, self._call, self._may_call = lua, call, may_call
        self._sent_bytes = self._logged_lines = 0

    def command(self, *words: bytes | float) -> tuple[Any, bytes | None]:
        """The reply, or the line of an error."""
        request = _as_request(words)
        self._sent_bytes += sum(map(len, request))  # The batch holds every write until it commits.
        self.budget.check(self._sent_bytes)
        try:
            return ToLua(self._lua, self.budget, self.protocol).value(self._call(request)), None
        except LimitPassed:
            raise
        except Refusal as refusal:
            return None, error_line(refusal.code, refusal.message)

    def permission(self, *words: bytes | float) -> tuple[bool, bytes | None]:
        try:
            return self._may_call(_as_request(words)), None
        except Refusal as refusal:
            return False, error_line(refusal.code, refusal.message)

    def set_protocol(self, protocol: int) -> None:
        self.protocol = protocol

    def log(self, level: int, line: bytes) -> None:
        self._logged_lines += 1
        if self._logged_lines <= MAX_LOG_LINES:
            text = line[:MAX_LOG_LINE_BYTES].decode(errors="replace")
            logger.log(LOG_LEVELS[level], "A script says %r", text)

    def ignore_set_repl(self) -> None:
        _warn_once("redis.set_repl has no effect: every write is logged and replicated")

    def sha1(self, data: bytes) -> bytes:
        return hashlib.sha1(data, usedforsecurity=False).hexdigest().encode()

    def objection(self, code: bytes) -> bytes | None:
        return objection(code)

    def pack_float(self, layout: bytes, digits: bytes) -> bytes:
        """The number comes as text, since lupa would make an integer of -0."""
        number = float(digits)
        try:
            return struct.pack(layout, number)
        except OverflowError:
            return struct.pack(layout, math.copysign(math.inf, number))

    def unpack_float(self, layout: bytes, data: bytes) -> Any:
        return struct.unpack(layout, data)[0]


def _as_request(words: tuple[bytes | float, ...]) -> list[bytes]:
    return [word if isinstance(word, bytes) else b"%.17g" % word for word in words]
