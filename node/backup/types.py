"""How the types of a record and the kinds of an entry correspond."""

from node.backup.wire import Type
from node.store.entry import Kind

TYPES: dict[int, Type] = {
    Kind.STRING: "string",
    Kind.JSON: "json",
    Kind.BLOB: "blob",
    Kind.HASH: "hash",
    Kind.LIST: "list",
    Kind.SET: "set",
    Kind.SORTED_SET: "zset",
}
KINDS = {name: int(kind) for kind, name in TYPES.items()}
# The items that one member of a collection takes.
WIDTHS: dict[int, int] = {Kind.HASH: 2, Kind.LIST: 1, Kind.SET: 1, Kind.SORTED_SET: 2}
