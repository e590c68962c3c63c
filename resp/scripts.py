"""The cluster's scripts, by their SHA-1. They are data in an internal store, so they last."""

import hashlib
from contextlib import suppress

from node.core import Node
from node.errors import Refusal
from node.operation import operation
from node.pending import settle
from node.store.store import Store

STORE = "_scripts"
MAX_SCRIPT_BYTES = 2**20


@operation("scripts.get", writes=False)
def _get(store: Store, name: bytes) -> bytes | None:
    return store.string(name)


@operation("scripts.put", writes=True)
def _put(store: Store, script: tuple[bytes, bytes]) -> None:
    store.put(*script)


async def source_of(node: Node, name: bytes) -> bytes | None:
    name = name.lower()
    found: bytes | None = await settle(
        node.submit(_get, node.catalogue.internal(STORE), name, name)
    )
    return found


async def load(node: Node, source: bytes, must_keep: bool) -> bytes:
    """Returns its name. Refuses one that does not compile."""
    from resp.lua.engine import check  # Lua costs memory that most nodes can spare.

    if len(source) > MAX_SCRIPT_BYTES:
        raise Refusal("ERR", f"a script may have at most {MAX_SCRIPT_BYTES} bytes")
    name = hashlib.sha1(source).hexdigest().encode()
    with suppress(Refusal):
        if await source_of(node, name) is not None:
            return name
    check(source)
    try:
        await settle(node.submit(_put, node.catalogue.internal(STORE), name, [name, source]))
    except Refusal:
        if must_keep:
            raise
    return name
