"""Which stores exist: the built-in ones, and the named ones that the ledger records."""

import logging
from dataclasses import asdict, fields, replace
from typing import Any

import mmh3

from node.cluster.cluster import Cluster
from node.errors import Refusal
from node.settings.model import Settings, StoreSettings
from node.store.database import Part
from node.store.entry import HEADER, Kind
from node.store.eviction import DEFAULT_POLICY
from node.store.store import Store, StoreSpec

logger = logging.getLogger(__name__)

STORES = "store/"
DEFAULT = "default"
DATABASES = 16
# The doors' own stores, which no client can name. Their numbers are part of the file format.
_INTERNAL = (
    StoreSpec("_buck", 16, cuckoo_filter=False),
    StoreSpec("_verdant", 17, cuckoo_filter=False),
    StoreSpec("_pages", 18, cuckoo_filter=False),
    StoreSpec("_fences", 19, cuckoo_filter=False, eviction_policy="noeviction"),
    StoreSpec("_scripts", 20, 64 * 2**20, cuckoo_filter=False, eviction_policy="lru", pinned=True),
)
_WITH_BLOBS = ("_buck", "_verdant", "_pages")
_FIRST_NAMED_NUMBER = 2**20
_DECLARED_BELOW = 2**51  # Versions from the clock have been above this since 2004.
_REVISION_BITS = 8
_EMPTYING = HEADER.pack(0, 0, 0, Kind.FLUSH)
_FIELDS = {field.name for field in fields(StoreSpec)}


def spec_from(settings: Settings, store: StoreSettings, number: int) -> StoreSpec:
    quorum = settings.cluster.consistency_level == "quorum"
    usual_policy = settings.cache.eviction_policy or ("noeviction" if quorum else DEFAULT_POLICY)
    return StoreSpec(
        name=store.name,
        number=number,
        max_memory=store.max_memory,
        default_ttl_ms=round(store.default_ttl * 1000),
        eviction_policy=store.eviction_policy or usual_policy,
        cuckoo_filter=store.cuckoo_filter,
        persistent=store.is_persistent,
        pinned=store.pinned,
    )


def default_spec(settings: Settings) -> StoreSpec:
    cache = settings.cache
    given = {"default_ttl": cache.default_ttl, "cuckoo_filter": cache.cuckoo_filter}
    for store in settings.stores:
        if store.name == DEFAULT:
            given |= store.model_dump(exclude_unset=True)
    return spec_from(settings, StoreSettings.model_validate({**given, "name": DEFAULT}), 0)


class Catalogue:
    def __init__(self, settings: Settings, cluster: Cluster) -> None:
        self._settings = settings
        self._cluster = cluster
        self._database, self._ledger = cluster.database, cluster.ledger
        self._declared = {store.name: store for store in settings.stores if store.name != DEFAULT}
        default = self._database.default.spec
        for number in range(1, DATABASES):
            self._database.open_store(
                replace(default, name=str(number), number=number, pinned=True)
            )
        for spec in _INTERNAL:
            store = self._database.open_store(spec)
            if spec.name in _WITH_BLOBS:
                store.attach(cluster.holdings)

    @property
    def named(self) -> list[Store]:
        """`default` and the named stores. The numbered databases are always there, unlisted."""
        stores = self._database.stores
        return [stores[DEFAULT], *(stores[n] for n, spec in self._ledger.under(STORES) if spec)]

    @property
    def visible(self) -> list[Store]:
        """Every store that a client can select."""
        return [*self.named, *(self._database.numbered[n] for n in range(1, DATABASES))]

    def find(self, name: str) -> Store:
        store = self._database.stores.get(DEFAULT if name == "0" else name)
        if store is None or store.spec.is_internal:
            raise Refusal("NOTFOUND", "no store has that name")
        return store

    def internal(self, name: str) -> Store:
        return self._database.stores[name]

    async def create(self, wanted: StoreSettings) -> Store:
        """Returns once every node in reach has it."""
        cluster, most = self._cluster, self._settings.cache.max_stores
        if wanted.name in self._database.stores:
            raise Refusal("CONFLICT", f"the store {wanted.name} exists already")
        if len(self.named) >= most:
            raise Refusal("TOOMANY", f"there are {most} stores already (cache.max_stores)")
        if cluster.quorum and not wanted.is_persistent:
            raise Refusal("INVALID", "in quorum mode every store is persistent")
        self._check_may_change()
        self._ledger.put(STORES + wanted.name, self._new_entry(wanted))
        store = self._database.stores[wanted.name]
        await cluster.stream.everyone_logged()
        return store

    async def drop(self, name: str) -> None:
        if self.find(name).spec.number < DATABASES:
            raise Refusal(
                "FORBIDDEN", "the default store and the numbered databases cannot be dropped"
            )
        self._check_may_change()
        self._ledger.put(STORES + name, None)
        await self._cluster.stream.everyone_logged()

    def declare(self) -> None:
        """At start. Any change at run time outranks a declaration, and so does an older one."""
        for name, wanted in self._declared.items():
            version, _, known = self._ledger.entries.get(STORES + name, (0, "", None))
            if not version:
                entry = self._new_entry(wanted)
                version = _DECLARED_BELOW - (self._database.clock.now_ms << _REVISION_BITS)
            elif known is None:
                logger.warning("the store %s was dropped, so its declaration has no effect", name)
                continue
            else:
                entry = asdict(self._spec(name, known))
                if known["pinned"] != wanted.pinned:
                    logger.warning("pinned has no effect on %s: it is fixed at creation", name)
            if entry != known and version < _DECLARED_BELOW:
                self._ledger.merge({STORES + name: [version + 1, self._cluster.node_id, entry]})
        self.refresh()
        for store in self._database.stores.values():
            for shard in () if store.spec.persistent else store.shards:
                if shard.entries:  # Logged before its persistence was switched off.
                    shard.clear()
                    self._database.log(Part.MENDS, [shard.address, b"", _EMPTYING])

    def refresh(self) -> None:
        """Follow a change to the ledger."""
        cluster, database = self._cluster, self._database
        for name, entry in self._ledger.under(STORES):
            store, spec = database.stores.get(name), entry and self._spec(name, entry)
            if store is not None and (spec is None or spec.number != store.spec.number):
                database.close_store(store)
                store = None
            if store is None and spec is not None:
                database.open_store(spec)
            elif store is not None and spec != store.spec:
                database.reconfigure(store, spec)
        has_company = cluster.expects_company or cluster.roster.has_had_peers
        for store in database.stores.values():
            store.keeps_tombstones = has_company and not cluster.quorum

    def _spec(self, name: str, entry: dict[str, Any]) -> StoreSpec:
        """A node that declares a store applies its own options, as it does its own cap."""
        if name not in self._declared:
            return StoreSpec(**{field: entry[field] for field in _FIELDS})
        declared = spec_from(self._settings, self._declared[name], entry["number"])
        return replace(declared, pinned=entry["pinned"])

    def _new_entry(self, wanted: StoreSettings) -> dict[str, Any]:
        """Two nodes that make one store at once give it one number, so neither loses its keys."""
        dropped_at = self._ledger.entries.get(STORES + wanted.name, [0])[0]
        seed = f"{wanted.name} {wanted.pinned} {dropped_at}".encode()
        number = _FIRST_NAMED_NUMBER + mmh3.mmh3_x64_128_uintdigest(seed) % 2**48
        return asdict(spec_from(self._settings, wanted, number))

    def _check_may_change(self) -> None:
        cluster = self._cluster
        if cluster.log_failure:
            raise cluster.log_failure
        if not (cluster.may_elect and cluster.roster.may_decide):
            raise Refusal(
                "CLUSTERDOWN", "too little of the cluster is in reach to change its stores"
            )
