"""verdant's requests and failures, as JSON."""

import binascii
import re
from typing import NamedTuple

import msgspec

from http_api.errors import as_http_error, bad_request
from http_api.json_body import decode, decode_body
from http_api.messages import Request, Response, json_response
from node.core import Node
from node.errors import Refusal
from node.settings.types import MB
from node.settings.units import format_size

MAX_TOOL_KIND_CHARACTERS = 1024
MAX_UPSTREAM_KEYS = 4096
MAX_LIST_BYTES = 8 * MB  # Of `file_roots` or `upstream_keys`, as JSON.
BASE64_SLICE = 256 * 1024

REJECTED = "REJECTED"  # The code of a refusal that is answered with `rejected`.
_KEY = re.compile("[0-9a-f]{64}")
_KEY_RULE = "must be 64 lowercase hex characters"
_ERROR_TYPES = {
    401: "auth_error",
    403: "permission_error",
    404: "not_found_error",
    429: "rate_limit_error",
    503: "unavailable_error",
}


class KeyRequest(msgspec.Struct):
    key: str

    def checked_key(self) -> bytes:
        if not _KEY.fullmatch(self.key):
            raise bad_request("INVALID_KEY", f"key {_KEY_RULE}")
        return self.key.encode()


class LookupRequest(KeyRequest):
    allow_shared: bool = True


class _FileRoot(msgspec.Struct, gc=False):
    path: str
    expected_hash: str


class _PersistRequest(msgspec.Struct):
    key: str
    tool_kind: str
    payload: str
    # These are measured before they are parsed.
    file_roots: msgspec.Raw = msgspec.Raw(b"[]")
    upstream_keys: msgspec.Raw = msgspec.Raw(b"[]")
    promote_to_shared: bool = False


class Submission(NamedTuple):
    """A persist request that has passed every check."""

    key: bytes
    tool_kind: str
    size: int
    upstreams: bytes
    offers_to_share: bool  # It asks for promotion, and has a file root.
    fields: list[bytes]  # In pieces: the end of the JSON of every hit on it.


async def read_submission(node: Node, body: bytes) -> Submission:
    asked = decode_body(body, _PersistRequest)
    if max(len(asked.file_roots), len(asked.upstream_keys)) > MAX_LIST_BYTES:
        limit = format_size(MAX_LIST_BYTES)
        raise _rejected(f"file_roots and upstream_keys may each take at most {limit} as JSON")
    roots = decode(asked.file_roots, list[_FileRoot])
    upstreams = decode(asked.upstream_keys, list[str])
    if not _KEY.fullmatch(asked.key):
        raise _rejected(f"key {_KEY_RULE}")
    if len(asked.tool_kind) > MAX_TOOL_KIND_CHARACTERS:
        raise _rejected(f"tool_kind may have at most {MAX_TOOL_KIND_CHARACTERS} characters")
    if len(upstreams) > MAX_UPSTREAM_KEYS:
        raise _rejected(f"an entry may have at most {MAX_UPSTREAM_KEYS} upstream_keys")
    if not all(map(_KEY.fullmatch, upstreams)):
        raise _rejected(f"each of upstream_keys {_KEY_RULE}")
    size, payload = await _checked_payload(node, asked.payload)
    rest = {
        "tool_kind": asked.tool_kind,
        "bytes": size,
        "file_roots": roots,
        "upstream_keys": upstreams,
    }
    return Submission(
        asked.key.encode(),
        asked.tool_kind,
        size,
        "".join(sorted(set(upstreams))).encode(),
        asked.promote_to_shared and bool(roots),
        [b'"payload":"', *payload, b'",', msgspec.json.encode(rest)[1:]],
    )


async def _checked_payload(node: Node, text: str) -> tuple[int, list[bytes]]:
    """The decoded size, and the text in pieces. Only the one form that all decoders take passes."""
    size, pieces = 0, []
    invalid = _rejected("payload is not valid base64 (standard alphabet, padded, no line breaks)")
    for start in range(0, len(text), BASE64_SLICE):
        if start:
            await node.next_turn()
        piece = text[start : start + BASE64_SLICE].encode()
        try:
            decoded = binascii.a2b_base64(piece)
        except binascii.Error:
            raise invalid from None
        follows_padding = size % 3 != 0
        if follows_padding or binascii.b2a_base64(decoded, newline=False) != piece:
            raise invalid
        size += len(decoded)
        pieces.append(piece)
    return size, pieces


def _rejected(reason: str) -> Refusal:
    return Refusal(REJECTED, reason)


def error_reply(_: Request, refusal: Refusal) -> Response:
    error = as_http_error(refusal)
    usual = "invalid_request_error" if error.status < 500 else "server_error"
    body = {
        "message": error.message,
        "type": _ERROR_TYPES.get(error.status, usual),
        "details": {"code": error.code},
    }
    response = json_response({"error": body}, error.status)
    response.headers += error.headers
    return response
