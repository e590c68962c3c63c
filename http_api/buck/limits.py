"""The limits of both protocols."""

from collections.abc import Sized

from http_api.errors import HttpError, bad_request
from node.settings.types import MB
from node.settings.units import format_size

MAX_KEY_BYTES = 1024
MAX_STORED_KEYS = 256  # That name one artifact. Buck gives a handful.
MAX_ASKED_KEYS = 5000
MAX_METADATA_BYTES = MB
MAX_METADATA_PAIRS = 10_000
MAX_METADATA_TOTAL_BYTES = 8 * MB  # Of one store, which gives each key a copy, or one reply.
MAX_HITS = 256  # In one reply, for each holds a file open.
MAX_MANIFEST_BYTES = 2 * MB
MAX_MANIFEST_VALUES = 10_000

MAX_SECTION_BYTES = 4 * MB  # The Thrift struct at the start of a body.
MAX_SECTION_TOKENS = 100_000
MAX_SECTION_DEPTH = 64


def check_size(what: str, size: int, most: int) -> None:
    if size < 0:
        raise bad_request("INVALID_REQUEST", f"{what} has a negative length")
    if size > most:
        raise HttpError(413, "TOO_LARGE", f"{what} is over the limit of {format_size(most)}")


def check_count(what: str, count: int, most: int) -> None:
    if not 0 <= count <= most:
        raise bad_request("INVALID_REQUEST", f"There may be at most {most} {what}, not {count}")


def check_key(key: Sized) -> None:
    if not 0 < len(key) <= MAX_KEY_BYTES:
        raise bad_request("INVALID_KEY", f"A key has 1 to {MAX_KEY_BYTES} bytes")
