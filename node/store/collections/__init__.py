"""Hashes, lists, sets and sorted sets. Each changes only through `apply`, on every copy alike."""

from node.store.collections.base import Collection, Verb
from node.store.collections.keyed import Hash, Keyed, Set
from node.store.collections.lists import List
from node.store.collections.ordered import SortedSet
from node.store.entry import Kind

__all__ = ["COLLECTIONS", "Collection", "Hash", "Keyed", "List", "Set", "SortedSet", "Verb"]

COLLECTIONS: dict[int, type[Collection]] = {
    int(Kind.HASH): Hash,
    int(Kind.LIST): List,
    int(Kind.SET): Set,
    int(Kind.SORTED_SET): SortedSet,
}
