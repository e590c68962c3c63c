"""Replies that plain data cannot spell, in a form that can still come from another node.

A shape is a dict with one `str` key. A map that a command returns has `bytes` keys.
"""

from typing import Any, Final

from node.errors import Refusal

Shape = dict[str, Any]

NOTHING: Final[Shape] = {"nothing": None}  # A null array.


def pairs(flat: list[Any]) -> Shape:
    """Flat in RESP2, and two by two in RESP3."""
    return {"pairs": flat}


def members(items: list[Any]) -> Shape:
    return {"set": items}


def error(refusal: Refusal) -> Shape:
    return {"error": [refusal.code, refusal.message]}


def has_shape(result: Any, name: str) -> bool:
    return type(result) is dict and name in result


def unwrapped(result: Any) -> Any:
    """The `Refusal` that an error stands for, or else the result itself."""
    return Refusal(*result["error"]) if has_shape(result, "error") else result


# For results that are made on the client's own node:


class Text(bytes):
    """Lines for a person to read: a verbatim string in RESP3."""


class Members(list[Any]):
    """A set in RESP3."""


class Encoded(bytes):
    """A reply that is in wire form already."""
