"""What hashes, sets and sorted sets share: scans and random picks."""

from typing import Any

from node.errors import Refusal
from node.pattern import matcher
from node.store import editing
from node.store.collections import Keyed
from node.store.store import Store
from resp import shapes
from resp.arguments import MAX_INTEGER, Request, integer, integer_in, syntax_error
from resp.commands.keys import cursor_from, scan_options
from resp.encoder import check_reply_size

MAX_REPEATS = 1_000_000


def scan(store: Store, request: Request, kind: type[Keyed]) -> tuple[bytes, list[bytes], Keyed]:
    cursor, collection = cursor_from(request[2]), editing.read(store, request[1], kind)
    if not collection:
        return b"0", [], collection
    count, pattern, _ = scan_options(request[3:], takes_type=False)
    cursor, found = collection.page(cursor, count)
    if pattern is not None:
        found = list(filter(matcher(pattern), found))
    return b"%d" % cursor, found, collection


def pick(store: Store, request: Request, kind: type[Keyed], with_option: bytes | None) -> Any:
    """HRANDFIELD and its like. `with_option` is the word that asks for the values too."""
    if len(request) == 2:
        collection = editing.read(store, request[1], kind)
        return collection.choices(1)[0] if collection else None
    if with_option is None and len(request) > 3:
        raise syntax_error()
    integer(request[2])
    count = integer_in(request[2], -MAX_INTEGER, MAX_INTEGER)
    if [word.lower() for word in request[3:]] not in ([], [with_option]):
        raise syntax_error()
    collection = editing.read(store, request[1], kind)
    if not collection:
        return []
    if count < -MAX_REPEATS:
        raise Refusal("ERR", "value is out of range")
    chosen = collection.sample(count) if count >= 0 else collection.choices(-count)
    items = with_values(collection, chosen) if len(request) == 4 else chosen
    check_sizes(items)
    return shapes.pairs(items) if len(request) == 4 else items


def with_values(collection: Keyed, chosen: list[bytes]) -> list[Any]:
    return [item for member in chosen for item in (member, collection.members[member])]


def check_sizes(items: list[Any]) -> None:
    """For a reply that can hold one large value many times."""
    check_reply_size(sum(len(item) for item in items if type(item) is bytes))
