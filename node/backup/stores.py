"""Which stores a backup takes, and making them again."""

from contextlib import suppress

from pydantic import ValidationError

from node import keyspace
from node.backup.wire import Contents, StoreListing, StoreOptions
from node.core import Node
from node.errors import Refusal
from node.everywhere import SURVEY
from node.operation import operation
from node.settings.model import StoreSettings
from node.store.store import Store


def find(node: Node, name: str) -> Store:
    """Any store, the internal ones included."""
    return node.database.stores.get(name) or node.catalogue.find(name)


async def contents(node: Node, counts_keys: bool) -> Contents:
    named, listings = node.catalogue.named[1:], []
    for store in list(node.database.stores.values()):
        keys = (await keyspace.census(node, store)).keys if counts_keys else 0
        options = _options_of(store) if store in named else None
        listings.append(StoreListing(store.spec.name, keys, options))
        await node.next_turn()
    answers = await node.post.ask_all(SURVEY, [_evictions.name, 0, [], None])
    return Contents(
        cluster=node.settings.cluster.name,
        now_ms=node.clock.now_ms,
        max_value_bytes=node.settings.limits.max_value_size,
        max_blob_bytes=node.settings.blobs.max_size,
        evictions={node_id: count for node_id, (count, _) in answers.items()},
        stores=listings,
    )


async def ensure(node: Node, name: str, options: StoreOptions) -> StoreOptions:
    """Returns the options that the store has: one that exists keeps its own."""
    with suppress(Refusal):
        return _options_of(node.catalogue.find(name))
    given = {
        "name": name,
        "max_memory": options.max_memory,
        "default_ttl": options.default_ttl_ms / 1000,
        "eviction_policy": options.eviction_policy,
        "cuckoo_filter": options.cuckoo_filter,
        "persistence": "hybrid" if options.persistent or node.cluster.quorum else "disabled",
        "pinned": options.pinned,
    }
    try:
        wanted = StoreSettings.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        raise Refusal("INVALID", ": ".join([*map(str, first["loc"]), first["msg"]])) from None
    return _options_of(await node.catalogue.create(wanted))


def _options_of(store: Store) -> StoreOptions:
    return StoreOptions(*(getattr(store.spec, name) for name in StoreOptions.__struct_fields__))


@operation("backup.evictions", writes=False)
def _evictions(store: Store, _: object) -> int:
    return sum(each.evicted for each in store.database.stores.values())
