"""Several commands as one operation: the part of a transaction or script that a primary runs."""

from typing import Any, NamedTuple

from node.errors import Refusal
from node.identity.model import Identity
from node.operation import Operation, operation
from node.pending import Pending, resolved
from node.store.entry import STAMP_SIZE
from node.store.slots import slot_of
from node.store.store import Store
from resp import shapes
from resp.arguments import Request
from resp.encoder import MAX_REPLY_BYTES, check_reply_size
from resp.routing import cross_slot
from resp.table import Command, Trait, find

MAX_ABSENCES = 100_000  # In each store. A watch that is pushed out makes its EXEC fail.
ITEM_BYTES = 64  # What each item of a transaction's reply counts for, beyond its length.


class Terms(NamedTuple):
    """What the client's own node says of the client."""

    scopes: list[str]
    protocol: int
    max_value_bytes: int
    script_time_s: float
    script_memory_bytes: int


class Elsewhere(Exception):
    """A script that declared no key has asked for one of another partition, and done nothing."""


class Run:
    def __init__(self, store: Store, partition: int, terms: Terms) -> None:
        self.store = store
        self.terms = terms
        self.messages: list[list[bytes]] = []  # Published once the writes are acknowledged.
        self._partition = partition
        self._slot: int | None = None
        self._is_read_only = False

    def execute(self, command: Command, request: Request) -> Any:
        if command.operation is None:
            assert command.inline is not None
            return command.inline(self, request)
        argument = [request, self.terms.max_value_bytes] if command.sized else request
        return command.operation.run(self.store, argument)

    def begin_script(self, keys: list[bytes]) -> None:
        self._slot, self._is_read_only = slot_of(keys[0]) if keys else None, False

    def forbid_writes(self) -> None:
        self._is_read_only = True

    def call(self, request: Request) -> Any:
        """Run a command for a script, with the checks that a client's own would have had."""
        try:
            command = find(request)
        except Refusal:
            raise Refusal("ERR", "Unknown Redis command called from script") from None
        if len(request) not in command.lengths:
            raise Refusal("ERR", "Wrong number of args calling Redis command from script")
        if Trait.NOSCRIPT in command.traits or not (command.operation or command.inline):
            raise Refusal("ERR", "This Redis command is not allowed from script")
        command.check_arity(request)
        if not command.is_allowed(Identity("", frozenset(self.terms.scopes)), request):
            raise Refusal(
                "ERR", "The user executing the script can't run this command or subcommand"
            )
        if self._is_read_only and (command.writes or command.name.endswith("publish")):
            raise Refusal("ERR", "Write commands are not allowed from read-only scripts.")
        if not self.store.is_whole:
            self._check_reach(command, request)
        return self.execute(command, request)

    # With these two, `node.keyspace` does its work here and now.

    def submit_to(self, partition: int, operation: Operation, store: Store, argument: Any) -> Any:
        if not (store.database.alone or (store.spec.pinned and partition == self._partition)):
            raise cross_slot()
        return operation.run(store, argument)

    def next_turn(self) -> Pending:
        return resolved(None)

    def _check_reach(self, command: Command, request: Request) -> None:
        for key in command.keys.of(request) if command.operation else ():
            if self._slot is None and self.store.partition_of(key) != self._partition:
                raise Elsewhere(key)
            if self._slot is None:
                self._slot = slot_of(key)
            elif self._slot != slot_of(key):
                raise cross_slot()


@operation("resp.watch", writes=True)  # Only so that it runs on the primary.
def watch(store: Store, keys: list[bytes]) -> list[Any]:
    """For each key, a mark that is different once the key has changed."""
    for key in keys:
        if store.find(key) is None and key not in store.absences:
            store.absences[key] = store.clock.next_version()
    marks = [_mark(store, key) for key in keys]
    if len(store.absences) > MAX_ABSENCES:
        store.absences = dict(list(store.absences.items())[-MAX_ABSENCES // 2 :])
    return marks


def _mark(store: Store, key: bytes) -> Any:
    entry = store.find(key)
    return store.absences.get(key) if entry is None else entry[:STAMP_SIZE]


def _returns_data(command: Command, request: Request) -> bool:
    if command.operation is None or not command.writes:
        return not (command.writes and command.span)
    return command.reveals is not None and command.reveals(request)


def _weight(result: Any) -> int:
    if type(result) is bytes:
        return len(result)
    if type(result) is dict:
        return _weight([*result, *result.values()])
    if type(result) is list or type(result) is tuple:
        return ITEM_BYTES * len(result) + sum(map(_weight, result))
    return 0


def _run(store: Store, argument: list[Any]) -> list[Any] | None:
    """The results and the messages to publish, or None if a watched key has changed."""
    partition, requests, terms, watched = argument
    stores = store.database.numbered
    for number, key, mark in watched:
        if number not in stores or mark is None or _mark(stores[number], key) != mark:
            return None
    run, results, size = Run(store, partition, Terms(*terms[: len(Terms._fields)])), [], 0
    for request in requests:
        try:
            command = find(request)
            if size > MAX_REPLY_BYTES and _returns_data(command, request):
                check_reply_size(size)
            result = run.execute(command, request)
            size += _weight(result)
            if not command.writes and size > MAX_REPLY_BYTES:  # A pop's result is the only copy.
                check_reply_size(size)
        except Refusal as refusal:
            result = shapes.error(refusal)
        except Elsewhere as elsewhere:
            result = {"elsewhere": elsewhere.args[0]}
        results.append(result)
    return [results, run.messages]


run_writes = operation("resp.atomic", writes=True)(_run)
run_reads = operation("resp.atomic_reads", writes=False)(_run)
