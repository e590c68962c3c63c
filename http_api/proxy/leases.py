"""One fetch of a page at a time, across the cluster. The key's leader keeps the order.

Leases live in memory and only save work: when one is lost, a page may be fetched twice.
"""

import secrets
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from node.core import Node
from node.errors import Refusal
from node.pending import Pending, first, resolved, spawn
from node.store.store import Store

RENEW_S = 1.0
LEASE_S = 5.0
PASS_S = 5.0  # How long a page is remembered as one that cannot be stored.
MAX_REMEMBERED = 10_000
_CLAIM, _TELL = "proxy.claim", "proxy.tell"


class Claim(StrEnum):
    WAIT = "wait"  # A visitor waits a little for whoever has the lease.
    TRY = "try"  # A refresh leaves the page to them.
    SEIZE = "seize"  # After an invalidation, their fetch is worthless.


class Word(StrEnum):
    FETCH = "fetch"  # The lease is yours, or is still mine.
    LOOK = "look"  # Look in the cache again.
    PASS = "pass"  # Nobody should wait for this page.


@dataclass(slots=True)
class _Grant:
    token: bytes
    until_s: float
    waiters: list[Pending] = field(default_factory=list)


class Registrar:
    """The leader's side. Every node has one."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._grants: dict[bytes, _Grant] = {}
        self._passing_until_s: dict[bytes, float] = {}
        node.post.answer(_CLAIM, lambda question: self._claim(*question))
        node.post.answer(_TELL, lambda news: self._hear(*news))

    def _claim(self, key: bytes, token: bytes, claim: str) -> Any:
        now_s, grant = self._node.cluster.now_s, self._grants.get(key)
        if claim == Claim.WAIT and self._passing_until_s.get(key, 0) > now_s:
            return Word.PASS.value
        if grant is None or grant.until_s < now_s or claim == Claim.SEIZE:
            waiters = grant.waiters if grant else []
            _remember(self._grants, key, _Grant(token, now_s + LEASE_S, waiters))
            return Word.FETCH.value
        if claim == Claim.TRY:
            return Word.LOOK.value
        grant.waiters.append(Pending())
        return first(grant.waiters[-1], self._node.sleep(RENEW_S))

    def _hear(self, key: bytes, token: bytes, word: str) -> None:
        now_s, grant = self._node.cluster.now_s, self._grants.get(key)
        if word == Word.PASS:
            _remember(self._passing_until_s, key, now_s + PASS_S)
        elif word == Word.LOOK:
            self._passing_until_s.pop(key, None)
        if grant is not None and grant.token != token:
            return
        waiters = grant.waiters if grant else []
        if word == Word.FETCH:  # This is also how a new leader learns of a lease.
            _remember(self._grants, key, _Grant(token, now_s + LEASE_S, waiters))
        else:
            self._grants.pop(key, None)
            for waiter in waiters:
                waiter.resolve(word)


class Lease:
    """The fetching node's side. Use it inside the batch loop."""

    def __init__(self, node: Node, store: Store, key: bytes) -> None:
        self._node, self._store, self._key = node, store, key
        self._token = secrets.token_bytes(8)
        self._has_ended = False

    async def claim(self, claim: Claim, patience_s: float) -> Word:
        """After `patience_s` others stop waiting for a lease that is still held."""
        try:
            word = Word(await self._ask(_CLAIM, claim.value) or Word.LOOK)
        except Refusal:
            return Word.PASS
        if word is Word.FETCH:
            spawn(self._renew(self._node.cluster.now_s + patience_s))
        return word

    def end(self, word: Word) -> None:
        """Also tells the leader what a fetch without the lease has found."""
        if not self._has_ended:
            self._has_ended = True
            self._ask(_TELL, word.value)

    async def _renew(self, until_s: float) -> None:
        await self._node.sleep(RENEW_S)
        while not self._has_ended:
            self._ask(
                _TELL, (Word.FETCH if self._node.cluster.now_s < until_s else Word.PASS).value
            )
            await self._node.sleep(RENEW_S)

    def _ask(self, topic: str, detail: str) -> Pending:
        leader = self._node.leader_of(self._store, self._key)
        if leader is None:
            return resolved(Word.PASS.value)
        return self._node.post.ask(leader, topic, [self._key, self._token, detail])


def _remember(table: dict[bytes, Any], key: bytes, value: object) -> None:
    table.pop(key, None)
    table[key] = value
    if len(table) > MAX_REMEMBERED:
        del table[next(iter(table))]
