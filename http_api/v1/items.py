"""What may be written, and how a stored entry is described."""

import base64
import time

from http_api.errors import HttpError
from http_api.messages import Document
from http_api.v1.errors import draining, invalid
from http_api.v1.limits import MAX_KEY_CHARACTERS
from node.cluster.roster import ACTIVE, NODES
from node.core import Node
from node.store.clock import time_of
from node.store.entry import deadline_of, stamp_of, value_of, writer_number

_LAST_DATE_S = 253_402_300_799  # The end of the year 9999. RESP can set a later deadline.

Writers = dict[int, str]


def checked_key(key: bytes) -> bytes:
    if not key:
        raise invalid("missing key")
    limit = MAX_KEY_CHARACTERS
    if len(key) > limit and len(key.decode(errors="surrogateescape")) > limit:
        raise invalid(f"a key may have at most {limit} characters")
    return key


def checked_value(node: Node, value: bytes) -> bytes:
    limit = node.settings.limits.max_value_size
    if len(value) > limit:
        message = f"the value has {len(value)} bytes; limits.max_value_size is {limit}"
        raise HttpError(413, "VALUE_TOO_LARGE", message)
    return value


def check_not_draining(node: Node) -> None:
    cluster = node.cluster
    if cluster.stopping or cluster.roster.state_of(cluster.node_id) != ACTIVE:
        raise draining()


def owners_of(node: Node, key: bytes) -> list[str]:
    return node.owners_of(node.database.default, key)


def writers_of(node: Node) -> Writers:
    """Every node that has ever been on the roster, by the number that it signs entries with."""
    return {writer_number(node_id): node_id for node_id, _ in node.cluster.ledger.under(NODES)}


def metadata(node: Node, key: bytes, entry: bytes, writers: Writers) -> Document:
    version, signature = stamp_of(entry)
    fields: Document = {"version": version, "last_updated": _date(time_of(version))}
    if origin := writers.get(signature >> 32):
        fields["origin"] = origin
    if deadline_ms := deadline_of(entry):
        fields["ttl_ms"] = max(deadline_ms - node.clock.now_ms, 1)  # Zero would mean no expiry.
        fields["expires_at"] = _date(deadline_ms)
    fields["owners"] = owners_of(node, key)
    return fields


def value_fields(entry: bytes) -> Document:
    return {"value": base64.b64encode(value_of(entry)).decode(), "value_encoding": "base64"}


def _date(unix_ms: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(min(unix_ms // 1000, _LAST_DATE_S)))
