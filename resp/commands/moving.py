"""Giving a value another name, or another database."""

from node.catalogue import DATABASES
from node.errors import Refusal
from node.store import editing
from node.store.store import Store
from resp.arguments import Request, integer, syntax_error
from resp.commands.keys import family
from resp.encoder import OK
from resp.table import FAST, GROWS, TWO_KEYS, WRITES, always


@family.keyed("RENAME key newkey", 3, WRITES, TWO_KEYS)
def rename(store: Store, request: Request) -> str:
    """Rename a key."""
    _rename(store, request[1], request[2], replaces=True)
    return OK


@family.keyed("RENAMENX key newkey", 3, WRITES | FAST, TWO_KEYS)
def renamenx(store: Store, request: Request) -> bool:
    """Rename a key unless the new name is taken."""
    return _rename(store, request[1], request[2], replaces=False)


@family.keyed("COPY source destination [DB index] [REPLACE]", -3, GROWS, TWO_KEYS, reveals=always)
def copy(store: Store, request: Request) -> bool:
    """Copy a key."""
    _, source, destination, *options = request
    target, replaces = store, False
    while options:
        option = options.pop(0).lower()
        if option == b"replace":
            replaces = True
        elif option == b"db" and options:
            target = _database(store, options.pop(0))
        else:
            raise syntax_error()
    _check_differs(store, source, target, destination)
    return _copy(store, source, target, destination, replaces)


@family.keyed("MOVE key index", 3, WRITES | FAST)
def move(store: Store, request: Request) -> bool:
    """Move a key to another database, on a single node."""
    key, target = request[1], _database(store, request[2])
    _check_differs(store, key, target, key)
    return _copy(store, key, target, key, replaces=False) and store.delete(key)


def _rename(store: Store, source: bytes, destination: bytes, replaces: bool) -> bool:
    if (entry := store.find(source)) is None:
        raise Refusal("ERR", "no such key")
    if source == destination or (not replaces and store.find(destination) is not None):
        return False
    editing.rename(store, source, entry, destination)
    return True


def _copy(store: Store, source: bytes, target: Store, destination: bytes, replaces: bool) -> bool:
    entry = store.find(source)
    if entry is None or (not replaces and target.find(destination) is not None):
        return False
    editing.restore(target, destination, store.shard_of(source).whole(source, entry))
    return True


def _database(store: Store, text: bytes) -> Store:
    if not 0 <= (number := integer(text)) < DATABASES:
        raise Refusal("ERR", "DB index is out of range")
    if number != store.spec.number and not store.database.alone:
        raise Refusal("CROSSSLOT", "in a cluster, a command cannot span two databases")
    return store.database.numbered[number]


def _check_differs(store: Store, source: bytes, target: Store, destination: bytes) -> None:
    if store is target and source == destination:
        raise Refusal("ERR", "source and destination objects are the same")
