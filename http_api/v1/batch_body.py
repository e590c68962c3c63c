"""Reads the bodies of batches. One of the wrong shape is refused before any item runs."""

from typing import TypeVar

import msgspec
from msgspec import Raw

from http_api.errors import bad_request
from http_api.json_body import decode, decode_body, is_array, is_longer
from http_api.v1.errors import invalid
from http_api.v1.limits import MAX_BATCH_ITEMS

Element = TypeVar("Element")


class Item(msgspec.Struct):
    key: str = ""
    value: str | None = None
    value_encoding: str | None = None
    ttl_ms: float | None = None


class _Keys(msgspec.Struct):
    keys: Raw


class _Items(msgspec.Struct):
    items: Raw


def keys_in(body: bytes) -> list[str]:
    return _elements("keys", decode_body(body, _Keys).keys, list[str])


def items_in(body: bytes) -> list[Item]:
    return _elements("items", decode_body(body, _Items).items, list[Item])


def _elements(name: str, array: Raw, shape: type[list[Element]]) -> list[Element]:
    if not is_array(array):
        raise invalid(f"`{name}` must be an array")
    if is_longer(array, MAX_BATCH_ITEMS):
        raise bad_request("BATCH_TOO_LARGE", f"a batch may have at most {MAX_BATCH_ITEMS} {name}")
    return decode(array, shape)
