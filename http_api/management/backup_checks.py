"""What a record must be for its store to take it: something that a door could have written."""

import hashlib
import math
import re
from collections.abc import Callable
from typing import Annotated

import msgspec

from http_api.api.limits import MAX_VALUE_BYTES as MAX_JSON_BYTES
from http_api.buck import block
from http_api.buck import limits as buck_limits
from http_api.buck.records import FORMAT as BUCK_FORMAT
from http_api.buck.records import Note
from http_api.json_body import check_depth
from http_api.proxy import page as pages
from http_api.proxy.headers import MAX_TAGS
from http_api.verdant import records as verdant
from http_api.verdant.wire import MAX_UPSTREAM_KEYS
from node import codec
from node.backup.types import KINDS, WIDTHS
from node.backup.wire import Record
from node.errors import Refusal
from node.settings.units import format_size
from node.store.entry import HEADER, Kind
from node.store.store import Store

_AS_ENTRY = HEADER.pack(0, 0, 0, Kind.STRING)  # The doors' readers take an entry.
_VERDANT_NAME = re.compile(rb"\{[0-9a-f]{64}\}(s|a|~.{16}|u.+)", re.DOTALL)
_VERDANT_ROLES = {
    verdant.SHARED: (verdant.Role.RESULT, verdant.Role.INVALIDATED),
    verdant.LAST_USE: (verdant.Role.LAST_USE,),
    verdant.TRAIL: (verdant.Role.TRAIL,),
}
_HEX = re.compile(rb"[0-9a-f]*")
_PAGE_GROUP = re.compile(rb"\{[0-9a-f]{16}\}")
_HEADER_LINES = re.compile(rb"(?:[!#-'*+\-.0-9A-Z^-z|~]++: [^\r\n\0]*+\r\n)*+")
_FRAMING = re.compile(rb"(?im)^(?:content-length|transfer-encoding):")
_MAX_SCRIPT_BYTES = 2**20
_Int64 = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]


def check_record(record: Record, store: Store, max_value_bytes: int, is_later_part: bool) -> None:
    _require(record.type in ("hash", "list", "set", "zset") or not is_later_part, "a collection")
    _check_shape(record)
    try:
        if not store.spec.is_internal:
            _check_value(record, max_value_bytes)
        else:
            _require(store.spec.name in INTERNAL_CHECKS, "for a store that can be restored")
            _require(record.type in ("string", "blob"), "a string or a blob")
            INTERNAL_CHECKS[store.spec.name](record)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise Refusal("INVALID", f"it is malformed: {error}") from None


def _require(holds: object, expectation: str) -> None:
    if not holds:
        raise Refusal("INVALID", f"it is malformed: expected {expectation}")


def _check_shape(record: Record) -> None:
    items, width = record.items, WIDTHS.get(KINDS[record.type])
    _require((record.type == "blob") == (record.blob is not None), "a hash only with a blob")
    if width is None:
        _require(not items, "no members")
        return
    _require(items and len(items) % width == 0 and not record.value, "whole members")
    members, scores = (items[::2], items[1::2]) if record.type == "zset" else (items, [])
    _require(set(map(type, members)) == {bytes}, "members that are strings")
    _require(all(type(s) is float and not math.isnan(s) for s in scores), "scores that are numbers")


def _check_value(record: Record, max_bytes: int) -> None:
    _require(record.blob is None, "no blob in this store")
    members = (item for item in record.items if isinstance(item, bytes))
    if max(len(record.key), len(record.value), *map(len, members)) > max_bytes:
        raise Refusal("TOOLARGE", f"it is over limits.max_value_size ({format_size(max_bytes)})")
    if record.type == "json":
        _require(len(record.value) <= MAX_JSON_BYTES, "JSON of at most 1MB")
        _check_json(record.value)
        check_depth(record.value)


def _check_json(document: bytes) -> None:
    """It goes into replies as it is."""
    msgspec.json.decode(document.decode(), type=msgspec.Raw)


def _check_buck(record: Record) -> None:
    sort, _, key = record.key.partition(b":")
    buck_limits.check_key(key)
    _require(len(record.value) <= buck_limits.MAX_SECTION_BYTES, "a smaller note")
    fields = codec.decode(record.value)
    _require(type(fields) is list and fields[:1] == [BUCK_FORMAT], "a known format")
    if sort == b"manifest":
        _require(record.blob is None and all(type(v) is bytes for v in fields[1:]), "a manifest")
        return
    _require(sort == b"artifact" and record.blob, "an artifact")
    _require(list(map(type, fields[1:])) == [bytes, int, str, dict], "an artifact's note")
    note = Note(*fields[1:])
    block.unpack(note.block)
    _require(0 <= note.checksum < 2**32 and re.fullmatch("[0-9a-f]{32}", note.md5), "checksums")
    msgspec.convert(note.details, _BuckDetails)


class _BuckDetails(msgspec.Struct, forbid_unknown_fields=True, rename="camel"):
    """The fields of Thrift's ArtifactMetadata that a note keeps."""

    build_target: str = ""
    repository: str = ""
    artifact_payload_crc32: str = ""
    schedule_type: str = ""
    distributed_build_mode_enabled: bool = False
    producer_id: str = ""
    build_time_ms: _Int64 = 0
    producer_hostname: str = ""
    size_bytes: _Int64 = 0
    configuration: str = ""


def _check_verdant(record: Record) -> None:
    _require(_VERDANT_NAME.fullmatch(record.key), "a key and a space")
    space, held = verdant.space_in(record.key), verdant.record_of(_AS_ENTRY + record.value)
    _require(held is not None and held.pack() == record.value, "a known format and true lengths")
    assert held is not None
    roles = _VERDANT_ROLES.get(space[:1], _VERDANT_ROLES[verdant.SHARED])
    _require(held.role in roles, "a role that fits its space")
    _require(held.upstream_count <= MAX_UPSTREAM_KEYS, "fewer upstreams")
    are_keys = _HEX.fullmatch(held.upstreams) and not len(held.upstreams) % verdant.KEY_BYTES
    _require(are_keys and len(set(held.upstream_keys())) == held.upstream_count, "upstream keys")
    if held.role != verdant.Role.RESULT:
        _require(not (record.blob or held.size or held.fields), "no payload")
        return
    if space == verdant.SHARED:
        _check_json(held.provenance)
    if record.blob is None:
        stated = msgspec.json.decode((b"{" + held.fields).decode(), type=_VerdantHit).bytes
        _require(held.size == stated <= len(held.fields), "the payload's true size")
    else:
        _require(not held.fields and held.size <= record.blob[1], "the payload's true size")


class _VerdantHit(msgspec.Struct):
    payload: str
    bytes: int


def _check_page(record: Record) -> None:
    page = pages.page_of(_AS_ENTRY + record.value)
    _require(page is not None and _PAGE_GROUP.match(record.key), "a page under its group")
    assert page is not None
    _require(len(page.tags) <= MAX_TAGS and 0 <= page.size < 2**63, "sizes within their limits")
    _require(0 <= page.stored_s < 2**35 and 0 <= (page.max_age_s or 0) < 2**35, "real times")
    _require(_HEADER_LINES.fullmatch(page.head) and not _FRAMING.search(page.head), "header lines")
    if page.sort is pages.Sort.PAGE:
        _require(200 <= page.status < 300 and not (page.body and record.blob), "a stored reply")
    else:
        _require(not (page.body or record.blob), "no body")


def _check_fence(record: Record) -> None:
    _require(record.blob is None and re.fullmatch(rb"\d{1,18}", record.value), "a number")


def _check_script(record: Record) -> None:
    _require(record.blob is None and len(record.value) <= _MAX_SCRIPT_BYTES, "a script")
    _require(record.key == hashlib.sha1(record.value).hexdigest().encode(), "its SHA-1 for a name")


INTERNAL_CHECKS: dict[str, Callable[[Record], None]] = {
    "_buck": _check_buck,
    "_verdant": _check_verdant,
    "_pages": _check_page,
    "_fences": _check_fence,
    "_scripts": _check_script,
}
