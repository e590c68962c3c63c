"""Reads both JSON encodings by the IDL, and writes `simple_json`.

    json          {"1": {"lst": ["rec", 1, {"1": {"str": "abcd"}}]}}
    simple_json   {"ruleKeys": [{"hashString": "abcd"}]}

thriftpy2 has no `simple_json`, and its reader of `json` fails on a field that it does not know.
"""

import base64
from typing import Any, TypeVar

import msgspec
from thriftpy2.protocol.apache_json import CTYPES
from thriftpy2.thrift import TPayload, TType

from http_api.buck import limits

T = TypeVar("T")


def read(struct: Any, section: bytes, is_tagged: bool) -> Any:
    if sum(map(section.count, b"{[,")) > limits.MAX_SECTION_TOKENS:
        raise ValueError(f"it has more than {limits.MAX_SECTION_TOKENS} tokens")
    try:
        document = msgspec.json.decode(section)
    except msgspec.DecodeError as error:
        raise ValueError(str(error)) from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    return _struct(struct, document, is_tagged)


def write_simple(value: Any) -> bytes:
    return msgspec.json.encode(value, enc_hook=_fields_of)


def checked_integer(number: int) -> int:
    if not -(2**63) <= number < 2**63:
        raise ValueError("a number does not fit in 64 bits")
    return number


def _fields_of(struct: TPayload) -> dict[str, Any]:
    """Thrift's own writers give a boolean as 1 or 0."""
    fields = vars(struct).items()
    return {name: int(v) if type(v) is bool else v for name, v in fields if v is not None}


def _struct(struct: Any, document: Any, is_tagged: bool) -> Any:
    value, fields = struct(), _expect(dict, document)
    for number, (ttype, name, inner, *_) in struct.thrift_spec.items():
        given = fields.get(str(number) if is_tagged else name)
        if is_tagged and given is not None:
            given = _expect(dict, given).get(CTYPES[ttype])
        if given is not None:
            setattr(value, name, _value((ttype, inner), given, is_tagged))
    return value


def _value(spec: Any, given: Any, is_tagged: bool) -> Any:
    ttype, inner = spec if isinstance(spec, tuple) else (spec, None)
    match ttype:
        case TType.STRUCT:
            return _struct(inner, given, is_tagged)
        case TType.LIST:
            items = _expect(list, given)
            if is_tagged and items[1:2] != [len(items) - 2]:
                raise ValueError("a list is not of its stated length")
            return [_value(inner, item, is_tagged) for item in (items[2:] if is_tagged else items)]
        case TType.MAP:
            pairs = _expect(dict, _untagged_map(given) if is_tagged else given)
            return {name: _value(inner[1], item, is_tagged) for name, item in pairs.items()}
        case TType.STRING:
            return _expect(str, given)
        case TType.BINARY:
            text = _expect(str, given)
            return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
        case TType.BOOL:
            return given if type(given) is bool else bool(_expect(int, given))
        case _:
            return checked_integer(_expect(int, given))


def _untagged_map(given: Any) -> Any:
    match given:
        case [_, _, count, dict(pairs)] if count == len(pairs):
            return pairs
    raise ValueError("a map is not of its stated length")


def _expect(kind: type[T], given: Any) -> T:
    if type(given) is not kind:
        raise ValueError(f"a value is of type {type(given).__name__}, not {kind.__name__}")
    return given
