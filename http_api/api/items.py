"""Keys, values and lifetimes, between their JSON form and the form in which they are stored."""

import base64
from typing import Literal, NamedTuple

import msgspec
from msgspec import Raw

from http_api.api import limits
from http_api.errors import HttpError, bad_request
from http_api.json_body import check_depth, compact, decode, is_string
from http_api.messages import Document, Request
from http_api.operations import Found
from node.store.entry import Kind
from node.store.store import Store

MS_PER_HOUR = 3_600_000


class Submission(msgspec.Struct):
    """The body of a PUT."""

    value: Raw
    ttl_hours: float | None = None
    encoding: Literal["base64"] | None = None


class Write(NamedTuple):
    """The argument of `operations.write`."""

    key: bytes
    kind: int
    value: bytes
    ttl_ms: int


def store_of(request: Request) -> Store:
    node, name = request.runtime.node, request.params.get("store")
    return node.catalogue.find(name.decode(errors="replace")) if name else node.database.default


def is_replicated(request: Request, key: bytes) -> bool:
    return request.runtime.node.copies_of(store_of(request), key) > 1


def key_not_found() -> HttpError:
    return HttpError(404, "KEY_NOT_FOUND", "Key not found")


def checked_key(key: bytes) -> bytes:
    if not key:
        raise bad_request("INVALID_KEY", "The key is empty")
    limit = limits.MAX_KEY_CHARACTERS
    if len(key) > limit and len(key.decode(errors="surrogateescape")) > limit:
        raise bad_request("KEY_TOO_LONG", f"A key may have at most {limit} characters")
    return key


def key_text(key: bytes) -> str:
    return key.decode(errors="backslashreplace")


def checked_write(store: Store, key: bytes, submission: Submission) -> Write:
    ttl_ms = store.spec.default_ttl_ms or _ttl_ms(limits.DEFAULT_TTL_HOURS)
    if submission.ttl_hours is not None:
        ttl_ms = _ttl_ms(submission.ttl_hours)
    return Write(checked_key(key), *_stored_form(submission), ttl_ms)


def value_fields(kind: int, value: bytes) -> Document:
    if kind == Kind.JSON:
        return {"value": Raw(value)}
    try:
        return {"value": value.decode()}
    except UnicodeDecodeError:
        return {"value": base64.b64encode(value).decode(), "encoding": "base64"}


def found_fields(found: Found) -> tuple[Document, Document]:
    """The fields for a value that was read, and those for its lifetime."""
    kind, value, ttl_ms = found
    if value is None:
        raise bad_request("VALUE_TOO_LARGE", "The value is over 1MB; read it with a single GET")
    remaining = None if ttl_ms is None else f"{-(-ttl_ms // 1000)}s"
    return value_fields(kind, value), {"ttl_remaining": remaining}


def _stored_form(submission: Submission) -> tuple[int, bytes]:
    kind = Kind.STRING
    if submission.encoding is not None:
        value = _from_base64(submission.value)
    elif is_string(submission.value):
        value = decode(submission.value, str).encode()
    else:
        kind, value = Kind.JSON, compact(submission.value)
    if len(value) > limits.MAX_VALUE_BYTES:
        message = f"The value has {len(value)} bytes; the limit is {limits.MAX_VALUE_BYTES} (1MB)"
        raise bad_request("VALUE_TOO_LARGE", message)
    if kind is Kind.JSON:
        check_depth(value)
    return int(kind), value


def _from_base64(value: Raw) -> bytes:
    try:
        return base64.b64decode(decode(value, str), validate=True)
    except (HttpError, ValueError):
        raise bad_request("INVALID_REQUEST", "The value is not a base64 string") from None


def _ttl_ms(hours: float) -> int:
    if not 0 < hours <= limits.MAX_TTL_HOURS or round(hours * MS_PER_HOUR) < limits.MIN_TTL_MS:
        message = "ttl_hours must be from 0.000278 (1 second) to 8760 (365 days)"
        raise bad_request("INVALID_TTL", message)
    return round(hours * MS_PER_HOUR)
