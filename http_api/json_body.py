"""Reads JSON bodies. A `Raw` part stays text, so no number is rounded and no tree is built."""

import json
import re
from functools import cache
from typing import TypeVar

import msgspec

from http_api.errors import HttpError, bad_request

Shape = TypeVar("Shape")

MAX_DEPTH = 128
_SQUARE_BRACKETS = bytes.maketrans(b"{}", b"[]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_LONE_SURROGATE = re.compile(rb"\\ud[89ab]..(?!\\ud[c-f])", re.IGNORECASE)


def decode_body(body: bytes, shape: type[Shape]) -> Shape:
    """Content-Type is not consulted, since `curl -d` calls every body a form."""
    encoding = json.detect_encoding(body)
    try:
        text = body.decode(encoding)
    except UnicodeDecodeError as error:
        name = encoding.removesuffix("-sig").upper()
        message = f"The body is not valid {name} at byte {error.start}; send it as UTF-8"
        raise bad_request("INVALID_JSON", message) from None
    if not text or text.isspace():
        raise bad_request("INVALID_JSON", "The body is empty; send a JSON object")
    return decode(body if encoding == "utf-8" else text.encode(), shape)


def decode(document: bytes | msgspec.Raw, shape: type[Shape]) -> Shape:
    try:
        return msgspec.json.decode(document, type=shape)
    except msgspec.ValidationError as error:
        raise bad_request("INVALID_REQUEST", str(error)) from None
    except msgspec.DecodeError as error:
        cause = str(error).removeprefix("JSON is malformed: ")
        if lone := _LONE_SURROGATE.search(bytes(document)):
            cause = f"half of a surrogate pair (byte {lone.start()}), or else: {cause}"
        raise bad_request("INVALID_JSON", f"Invalid JSON: {cause}") from None
    except RecursionError:
        raise _too_deep() from None


def is_string(document: msgspec.Raw) -> bool:
    return memoryview(document)[0] == ord('"')


def is_array(document: msgspec.Raw) -> bool:
    return memoryview(document)[0] == ord("[")


def is_longer(array: msgspec.Raw, most: int) -> bool:
    """Skips all but the start of the array, so one of millions costs no memory."""
    return bool(getattr(decode(array, _start_of_array(most + 1)), f"at_{most}"))


@cache
def _start_of_array(length: int) -> type[msgspec.Struct]:
    fields = [(f"at_{n}", msgspec.Raw, msgspec.Raw()) for n in range(length)]
    return msgspec.defstruct("Start", fields, array_like=True)


def compact(document: msgspec.Raw) -> bytes:
    """The same tokens without the space between them."""
    return msgspec.json.format(bytes(document), indent=-1)


def check_depth(document: bytes) -> None:
    """Refuse valid JSON that nests deeper than the parsers of its readers may follow."""
    unescaped = document.replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = unescaped.translate(_SQUARE_BRACKETS, _NOT_STRUCTURE)
    brackets = b"".join(structure.split(b'"')[::2])
    for _ in range(MAX_DEPTH):
        brackets = brackets.replace(b"[]", b"")  # Takes off the innermost level.
        if not brackets:
            return
    raise _too_deep()


def _too_deep() -> HttpError:
    return bad_request("VALUE_TOO_DEEP", f"A value may nest at most {MAX_DEPTH} levels deep")
