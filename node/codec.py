"""CBOR as the log and the peers use it: plain data only."""

from collections.abc import Callable
from typing import Any

import cbor2

MAX_DEPTH = 256
_BIG_INTEGERS_AND_SETS = (2, 3, 258)

encode: Callable[[Any], bytes] = cbor2.dumps


def _refuse(*_: Any) -> Any:
    raise ValueError("this tag is not allowed")


class _NoTags(dict[int, Any]):
    """cbor2's own tags would compile patterns, parse mail and build cycles."""

    def __missing__(self, tag: int) -> Any:
        if tag in _BIG_INTEGERS_AND_SETS:
            raise KeyError(tag)
        return _refuse


_NO_TAGS = _NoTags()


def decode(data: bytes) -> Any:
    """Raises `ValueError` on anything else."""
    try:
        return cbor2.loads(
            data, semantic_decoders=_NO_TAGS, max_depth=MAX_DEPTH, allow_indefinite=False
        )
    except cbor2.CBORError as error:
        raise ValueError(f"not valid CBOR: {error}") from error
