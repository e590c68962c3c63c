"""Choosing a store, and asking about stores."""

from node import keyspace
from node.catalogue import DATABASES
from node.errors import Refusal
from node.identity.model import IDENTIFIED, READ
from resp.arguments import Request, integer_or_none, quoted
from resp.encoder import OK
from resp.session import Session
from resp.table import FAST, PLAIN, Family

family = Family("connection", READ)
selecting = Family("connection", IDENTIFIED)


@selecting.local("SELECT index|name", 2, FAST)
def select(session: Session, request: Request) -> str:
    """Choose a database by its number, or a store by its name."""
    number = integer_or_none(request[1])
    if session.view is not None and number != 0:
        raise Refusal("ERR", "SELECT is not allowed in cluster mode")
    if number is not None and not 0 <= number < DATABASES:
        raise Refusal("ERR", "DB index is out of range")
    try:
        session.store = session.runtime.node.catalogue.find(request[1].decode(errors="replace"))
    except Refusal:
        raise Refusal("ERR", f"unknown store '{quoted(request[1])}'") from None
    return OK


@family.local("STORES", 1, FAST)
def stores(session: Session, request: Request) -> list[bytes]:
    """List the named stores."""
    return [store.spec.name.encode() for store in session.runtime.node.catalogue.named]


@family.local("STATS", 1, PLAIN)
async def stats(session: Session, request: Request) -> list[bytes]:
    """The selected store's keys in the cluster, and its figures on this node."""
    store, traffic = session.store, session.runtime.traffic["resp"]
    census = await keyspace.census(session.runtime.node, store)
    figures = {
        "store": store.spec.name,
        "total_items": census.keys,
        "total_memory": store.used_bytes,
        "max_memory": store.spec.max_memory,
        "eviction_policy": store.spec.eviction_policy,
        "hit_count": store.hits,
        "miss_count": store.misses,
        "hit_rate": f"{store.hits / max(store.hits + store.misses, 1):.4f}",
        "eviction_count": store.evicted,
        "expired_count": store.expired,
        "total_connections": traffic.connections_accepted,
        "active_connections": traffic.connections,
        "commands_processed": traffic.calls,
    }
    return [f"{name}:{figure}".encode() for name, figure in figures.items()]
