"""A transaction on the client's own node: sorting its commands by partition, and their results."""

from dataclasses import dataclass, field
from typing import Any

from node.errors import Refusal
from node.identity.model import SCOPES
from node.pending import Pending, resolved, settle, spawn
from node.store.slots import slot_of
from node.store.store import Store
from resp import atomic, routing, shapes
from resp.arguments import Request
from resp.session import Session, Watch
from resp.table import Command, Span, find

Step = tuple[Command, Request]


class _Aborted(Exception):
    """A watched key has changed."""


@dataclass
class _Group:
    """Commands that run as one operation."""

    store: Store
    partition: int
    writes: bool = False
    requests: list[Request] = field(default_factory=list)
    results: list[Any] = field(default_factory=list)


async def execute(session: Session, steps: list[Step], watched: list[Watch]) -> list[Any] | None:
    """Each step's result or `Refusal`, or None if a watched key has changed."""
    store = session.store
    try:
        return await _Transaction(session, watched).run(steps)
    except _Aborted:
        session.store = store
        return None


class _Transaction:
    def __init__(self, session: Session, watched: list[Watch]) -> None:
        self._session, self._node, self._watched = session, session.runtime.node, watched
        self._groups: dict[tuple[Store, int], _Group] = {}
        self._messages: list[list[bytes]] = []
        self._may_span = False
        self._failures: list[Refusal | None] = []

    async def run(self, steps: list[Step]) -> list[Any]:
        """On a single node nothing here has to wait, so all of it happens in one batch."""
        prepared = [await self._prepare(*step) for step in steps]
        self._check_span([step for step in prepared if not isinstance(step, Refusal)])
        if self._watched:
            watch = self._watched[0]
            self._group(watch.store, watch.store.partition_of(watch.key)).writes = True
        readers = [
            step if isinstance(step, Refusal) else await self._place(*step) for step in prepared
        ]
        await self._flush()
        if len(self._failures) == 1 and self._failures[0] is not None:
            raise self._failures[0]
        outcomes = [self._session.shared.hub.publish(*message) for message in self._messages]
        results = [reader if isinstance(reader, Refusal) else reader() for reader in readers]
        for outcome in outcomes:
            await outcome
        return [await _caught(result) for result in results]

    async def _prepare(self, command: Command, request: Request) -> Step | Refusal:
        if command.prepare is None:
            return command, request
        try:
            request = await command.prepare(self._session, request)
        except Refusal as refusal:
            return refusal
        return find(request), request

    def _check_span(self, steps: list[Step]) -> None:
        session, cluster = self._session, self._session.runtime.settings.cluster
        self._may_span = len(steps) == 1 and not self._watched
        if self._node.alone:
            return
        places = {_place_of(watch.store, watch.key) for watch in self._watched}
        stores = {watch.store for watch in self._watched}  # A script may name no key in its own.
        store, spans = session.store, False
        for command, request in steps:
            if command.name == "select":
                store = _selected(session, request[1]) or store
            elif command.span is not None:
                stores.add(store)
                places.add(_place_of(store, b""))
                spans |= not self._is_within_reach(command, store)
            elif command.operation or command.prepare:
                stores.add(store)
                places.update(_place_of(store, key) for key in command.keys.of(request))
        is_lenient = cluster.cross_slot_transactions and not self._node.cluster.quorum
        self._may_span |= is_lenient and not self._watched and session.spans_slots
        if (spans or len(places) > 1 or len(stores) > 1) and not self._may_span:
            raise routing.cross_slot()

    def _is_within_reach(self, command: Command, store: Store) -> bool:
        return store.is_whole if command.span is Span.STORE else self._node.alone

    async def _place(self, command: Command, request: Request) -> Any:
        """Put a step in its group. Returns what gives its outcome once the groups have run."""
        store = self._session.store
        keys = command.keys.of(request)
        if command.operation or command.prepare:
            if not routing.spans_slots(store, keys):
                return self._add(command, request, self._partition_for(store, keys))
            if command.merge is None:
                return routing.cross_slot()
            return self._add_in_parts(command, request)
        if command.span is not None and self._is_within_reach(command, store):
            return self._add(command, request, store.partition_of(b""))
        if command.span is None and command.name != "select":
            return lambda: self._run_here(command, request)  # PUBLISH, say, follows the writes.
        if command.span is not None or self._node.alone:
            await self._flush()
        result = await _caught(self._run_here(command, request))
        return lambda: result

    def _partition_for(self, store: Store, keys: list[bytes]) -> int:
        """A script that declares no key joins the commands before it."""
        earlier = [] if keys else [at for each, at in self._groups if each is store]
        return earlier[-1] if earlier else store.partition_of(keys[0] if keys else b"")

    def _group(self, store: Store, partition: int) -> _Group:
        place = store, 0 if self._node.alone else partition
        return self._groups.get(place) or self._groups.setdefault(place, _Group(*place))

    def _add(self, command: Command, request: Request, partition: int) -> Any:
        group = self._group(self._session.store, partition)
        group.requests.append(request)
        group.writes |= command.writes
        at = len(group.requests) - 1
        return lambda: group.results[at]

    def _add_in_parts(self, command: Command, request: Request) -> Any:
        parts = routing.split(command, self._session.store, request)
        readers = [self._add(command, part, partition) for partition, part in parts.items()]

        async def merged() -> Any:
            answers = [await settle(reader()) for reader in readers]
            return routing.merge(command, request, list(parts.values()), answers)

        return lambda: spawn(merged())

    def _run_here(self, command: Command, request: Request) -> Any:
        assert command.handler is not None
        try:
            outcome = command.handler(self._session, request)
        except Refusal as refusal:
            return refusal
        return spawn(outcome) if command.barrier else outcome

    async def _flush(self) -> None:
        groups, self._groups = list(self._groups.values()), {}
        outcomes = []
        for group in groups:
            outcomes.append(self._submit(group))
            if outcomes[-1] is None:
                raise _Aborted
        for group, outcome in zip(groups, outcomes, strict=True):
            await self._collect(group, outcome)

    def _submit(self, group: _Group) -> Any:
        session, limits = self._session, self._session.runtime.settings.limits
        scopes = list(session.identity.scopes if session.identity else SCOPES)
        sizes = limits.max_value_size, limits.script_time, limits.script_memory
        marks = [(watch.store.spec.number, watch.key, watch.mark) for watch in self._watched]
        self._watched = []
        argument = [group.partition, group.requests, [scopes, session.protocol, *sizes], marks]
        operation = atomic.run_writes if group.writes else atomic.run_reads
        return self._node.submit_to(group.partition, operation, group.store, argument)

    async def _collect(self, group: _Group, outcome: Any) -> None:
        outcome = await _caught(outcome)
        if outcome is None:
            raise _Aborted
        self._failures.append(outcome if isinstance(outcome, Refusal) else None)
        if isinstance(outcome, Refusal):
            group.results = [outcome] * len(group.requests)
            return
        self._messages += outcome[1]
        for request, result in zip(group.requests, outcome[0], strict=True):
            if shapes.has_shape(result, "elsewhere"):
                result = await self._follow(group, request, result["elsewhere"])
            group.results.append(shapes.unwrapped(result))

    async def _follow(self, group: _Group, request: Request, key: bytes) -> Any:
        """Run a script where the key that it turned out to need is."""
        if not self._may_span:
            return routing.cross_slot()
        self._may_span = False  # One that asks for another key each time is not followed again.
        there = _Group(group.store, group.store.partition_of(key), group.writes, [request])
        await self._collect(there, self._submit(there))
        self._may_span = True
        return there.results[0]


def _place_of(store: Store, key: bytes) -> tuple[Store, int]:
    return store, 0 if store.spec.pinned else slot_of(key)


def _selected(session: Session, name: bytes) -> Store | None:
    try:
        return session.runtime.node.catalogue.find(name.decode(errors="replace"))
    except Refusal:
        return None


async def _caught(outcome: Any) -> Any:
    try:
        return await (outcome if isinstance(outcome, Pending) else resolved(outcome))
    except Refusal as refusal:
        return refusal
