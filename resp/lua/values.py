"""Results into Lua values and back, by Redis's rules. Both ways keep to the script's budget."""

from collections.abc import Iterable, Iterator
from itertools import chain, count
from typing import Any

from lupa.lua51 import lua_type

from node.errors import Refusal
from resp.lua.limits import Budget

MAX_REPLY_DEPTH = 100
ITEM_BYTES = 32  # What a value counts for, besides its text.
ITEMS_PER_CHECK = 128
LONG_MIN = -(2**63)


def error_parts(line: bytes) -> tuple[str, str]:
    text = line.decode(errors="replace")
    code, _, message = text.partition(" ")
    return (code, message) if message else (text, "")


def error_line(code: str, message: str) -> bytes:
    return f"{code} {message}".encode(errors="backslashreplace")


class _Conversion:
    def __init__(self, lua: Any, budget: Budget, protocol: int) -> None:
        self.lua, self.budget, self.protocol = lua, budget, protocol
        self.size_bytes = 0

    def charge(self, value: Any) -> None:
        self.size_bytes += ITEM_BYTES + (len(value) if type(value) is bytes else 0)
        self.budget.check(self.size_bytes)


class ToLua(_Conversion):
    """`protocol` is the one that the script chose with `redis.setresp`."""

    def value(self, result: Any) -> Any:
        self.charge(result)
        if type(result) is bytes:
            return result
        if isinstance(result, int):
            return float(result)
        if result is None:
            return False if self.protocol == 2 else None
        if isinstance(result, str):
            return self._field(b"ok", result.encode(errors="backslashreplace"))
        if isinstance(result, float):
            return b"%.17g" % result if self.protocol == 2 else self._field(b"double", result)
        if isinstance(result, list | tuple):
            return self.array(result)
        shape = next(iter(result), None)
        if isinstance(shape, str):
            return self._shaped(shape, result[shape])
        return self._shaped("map", list(chain.from_iterable(result.items())))

    def array(self, items: Any) -> Any:
        if len(items) <= ITEMS_PER_CHECK:
            return self.lua.table_from([self.value(item) for item in items])
        # Lua 5.1 hashes only a sample of a long string, so many alike can take quadratic time.
        return self._table(zip(count(1), map(self.value, items)))

    def _shaped(self, shape: str, content: Any) -> Any:
        if shape == "error":
            return self._field(b"err", error_line(*content))
        if shape == "big" and not isinstance(content, bytes):
            content = str(content).encode()
        if shape == "nothing" or self.protocol == 2:
            return self.value(content)
        match shape:
            case "pairs":
                return self.array(list(_in_twos(content)))
            case "map":
                return self._field(b"map", self._table(_in_twos(map(self.value, content))))
            case "set":
                return self._field(b"set", self._table((self.value(m), True) for m in content))
            case "big":
                return self._field(b"big_number", content)
            case "text":
                text = self._table([(b"format", b"txt"), (b"string", self.value(content))])
                return self._field(b"verbatim_string", text)
            case "bool":
                return bool(content)
        raise TypeError(f"a result of shape {shape!r} has no form in Lua")

    def _field(self, name: bytes, value: Any) -> Any:
        return self.lua.table_from({name: value})

    def _table(self, pairs: Iterable[tuple[Any, Any]]) -> Any:
        table = self.lua.table()
        for key, value in pairs:
            table[key] = value
        return table


class FromLua(_Conversion):
    """Tables are only iterated, never indexed, so that no metamethod runs."""

    def result(self, value: Any, depth: int = 0) -> Any:
        if type(value) is bytes or value is None:
            return value
        if type(value) is bool:
            return {"bool": value} if self.protocol == 3 else (1 if value else None)
        if isinstance(value, int | float):
            return int(value) if LONG_MIN <= value < -LONG_MIN else LONG_MIN
        if lua_type(value) != "table":
            return None
        if depth >= MAX_REPLY_DEPTH:
            raise Refusal("ERR", f"the script's reply is nested more than {MAX_REPLY_DEPTH} deep")
        return self._table(self._fields(value), depth + 1)

    def _table(self, fields: dict[Any, Any], depth: int) -> Any:
        if type(error := fields.get(b"err")) is bytes:
            return {"error": list(error_parts(_one_line(error)))}
        if type(status := fields.get(b"ok")) is bytes:
            return _one_line(status).decode(errors="replace")
        if type(fields.get(b"double")) in (int, float):
            return float(fields[b"double"])
        if type(digits := fields.get(b"big_number")) is bytes:
            return {"big": _one_line(digits)}
        if verbatim := self._fields(fields.get(b"verbatim_string")):
            text = verbatim.get(b"string")
            if type(text) is bytes and type(verbatim.get(b"format")) is bytes:
                return {"text": text}
        if lua_type(pairs := fields.get(b"map")) == "table":
            return {"map": [self.result(v, depth) for pair in self._pairs(pairs) for v in pair]}
        if lua_type(members := fields.get(b"set")) == "table":
            return {"set": [self.result(member, depth) for member, _ in self._pairs(members)]}
        items: list[Any] = []
        while (item := fields.get(len(items) + 1)) is not None:
            items.append(self.result(item, depth))
        return items

    def _fields(self, table: Any) -> dict[Any, Any]:
        if lua_type(table) != "table":
            return {}
        return {key: value for key, value in self._pairs(table) if type(key) in (int, bytes)}

    def _pairs(self, table: Any) -> Iterator[tuple[Any, Any]]:
        self.charge(table)
        for key, value in table.items():
            if type(key) is bytes:
                self.charge(key)
            self.charge(value)
            yield key, value


def _in_twos(flat: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    items = iter(flat)
    return zip(items, items, strict=True)


def _one_line(text: bytes) -> bytes:
    return text.partition(b"\0")[0].replace(b"\r", b" ").replace(b"\n", b" ")
