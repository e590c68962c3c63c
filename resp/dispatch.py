"""Running one client's requests, in order, and queueing their replies."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any, Final

from node.errors import Refusal
from node.identity.model import READ
from node.operation import Body, Operation
from node.pending import Pending, spawn
from node.store.store import Store
from node.traffic import Tally
from resp import monitors, routing
from resp.arguments import Request
from resp.encoder import BULK_HEADERS, OK, TABLED_SIZES, encode
from resp.replies import Place, Replies
from resp.session import Session
from resp.slowlog import UNTIMED
from resp.table import EVERY_KEY, ONE_KEY, PAIRS, Command, Handler, find

SLICE_S: Final = 0.003  # After this long, the rest of a pipeline waits for the next batch.
MAX_SHORTCUT_WORDS: Final = 64

_NEVER_QUEUED: Final = frozenset(("multi", "exec", "discard", "watch", "quit", "reset"))
_SHORTCUT_KEYS: Final = [ONE_KEY, EVERY_KEY, PAIRS]


@dataclass(frozen=True, slots=True)
class Shortcut:
    """All that the hot loop needs to run a command whose first argument is a key."""

    name: str
    operation: Operation
    run: Body
    writes: bool
    is_timed: bool
    lengths: frozenset[int]  # Of requests with no other key,
    wide_lengths: frozenset[int]  # and of those that need no routing only on a lone node.
    tally: Tally


# For each set of scopes, the commands that it has been found to allow, in upper and lower case.
Shortcuts = dict[frozenset[str] | None, dict[bytes, Shortcut]]
_NO_SHORTCUTS: Final[dict[bytes, Shortcut]] = {}


class Dispatcher:
    def __init__(self, session: Session, replies: Replies, shortcuts: Shortcuts) -> None:
        runtime = session.runtime
        self._session, self._replies, self._shortcuts = session, replies, shortcuts
        self._node, self._reactor = runtime.node, runtime.reactor
        self._traffic = runtime.traffic["resp"]
        self._slowlog, self._monitors = session.shared.slowlog, session.shared.monitors
        self._filled = runtime.node.database.filled
        self.at_barrier = False
        self.stranger_bytes = 0  # Received while the client had no identity.

    @property
    def must_wait(self) -> bool:
        return self.at_barrier or self._session.quitting or self._replies.crowded

    def run(self, requests: Iterator[Request], room: int) -> bool:
        """The hot loop. False if it stopped early: for time, for a barrier, or with no `room`."""
        session, replies, node = self._session, self._replies, self._node
        shortcuts, queue, store = self._allowed_shortcuts(), replies.queue, session.store
        direct = node.runs_everything and not store.dropped
        started_s = session.active_s = perf_counter()  # Of the next command, or 0 if not known.
        slice_ends_s = started_s + SLICE_S
        shortcut: Shortcut | None = None
        allowed, has_finished = room, False
        for request in requests:
            shortcut = shortcuts.get(request[0])
            if shortcut is None or not (
                len(request) in shortcut.lengths
                or (direct and session.view is None and len(request) in shortcut.wide_lengths)
            ):
                room -= self._run_any(request)
                shortcuts, store = self._allowed_shortcuts(), session.store
                direct = node.runs_everything and not store.dropped
                started_s = perf_counter()
                if room < 0 or self.must_wait or started_s > slice_ends_s:
                    break
                continue
            tally = shortcut.tally
            tally.calls += 1
            if not shortcut.is_timed:
                started_s = 0.0
            elif not started_s:
                started_s = perf_counter()
            if direct:
                try:
                    outcome = shortcut.run(store, request)
                except Refusal as refusal:
                    outcome = refusal
            else:
                outcome = self._submit(shortcut.operation, store, request)
            if type(outcome) is bytes and not shortcut.writes:
                size = len(outcome)
                header = BULK_HEADERS[size] if size < TABLED_SIZES else b"$%d\r\n" % size
                reply = header + outcome + b"\r\n"
                queue.append(reply)
                room -= len(reply)
                if room >= 0 and not started_s:
                    continue
            elif type(outcome) is str and outcome == OK:
                replies.writes[len(queue)] = tally
                queue.append(b"+OK\r\n")
                room -= 5
            else:
                room -= self._answer(outcome, request, tally, shortcut.writes)
            now_s = perf_counter()
            if started_s:
                tally.seconds += now_s - started_s
                if now_s - started_s >= self._slowlog.threshold_s:
                    self._slowlog.add(session, request, now_s - started_s)
            started_s = now_s
            if room < 0 or now_s > slice_ends_s or (replies.awaited and replies.crowded):
                break
        else:
            has_finished = True
        if shortcut is not None:
            session.last_command = shortcut.name
        replies.size += allowed - room
        return has_finished

    def _submit(self, operation: Operation, store: Store, request: Request) -> Any:
        view, in_turn = self._session.view, self._replies.awaited > 0
        if view is None:
            return self._node.submit(operation, store, request[1], request, in_turn)
        return view.submit(operation, store, request[1], request, in_turn)

    def _run_any(self, request: Request) -> int:
        """The general way to run a command. Returns the size of the reply, if it is known."""
        try:
            command = find(request)
        except Refusal as refusal:
            tally = self._traffic.commands["unknown"]
            tally.calls += 1
            return self._turn_down(refusal, request, tally)
        session, tally = self._session, self._traffic.commands[command.name]
        tally.calls += 1
        session.last_command = command.name
        try:
            command.check_arity(request)
            command.check_access(session, request)
            if session.only_listens:
                _check_for_listener(command)
            if session.view is not None:
                session.view.check(session, command, request)
            if self._monitors:
                monitors.show(session, command, request)
            if session.queue is not None and command.name not in _NEVER_QUEUED:
                session.queue.add(command, request)
                return self._answer("QUEUED", request, tally, False)
        except Refusal as refusal:
            return self._turn_down(refusal, request, tally)
        started_s = perf_counter()
        try:
            outcome = self._start(command, request, tally)
        except Refusal as refusal:
            outcome = refusal
        size = self._answer(outcome, request, tally, command.writes)
        if command.may_block and not size:
            self._replies.leave_untimed()
        if command.may_block or not command.barrier:  # The others are timed to their end.
            self._slowlog.note(session, request, tally, started_s)
        return size

    def _turn_down(self, refusal: Refusal, request: Request, tally: Tally) -> int:
        if self._session.queue is not None:
            self._session.queue.has_failed = True
        return self._answer(refusal, request, tally, False)

    def _start(self, command: Command, request: Request, tally: Tally) -> Any:
        session, operation, handler = self._session, command.operation, command.handler
        if command.blocks is not None:
            wait = (session.view or session.shared.lines).wait
            return spawn(self._run_barrier(partial(wait, command), request))
        if operation is None:
            assert handler is not None, "a container's arity demands a subcommand"
            if command.barrier:
                timed = partial(self._slowlog.timed, handler, tally)
                return spawn(self._run_barrier(handler if command.may_block else timed, request))
            return handler(session, request)
        identity = session.identity
        is_settled = command.reveals is None or (identity is not None and identity.may(READ))
        if command.keys in _SHORTCUT_KEYS and not command.sized and is_settled:
            self._add_shortcut(command, operation, tally)
        return routing.submit(session, command, request, session.store)

    def _add_shortcut(self, command: Command, operation: Operation, tally: Tally) -> None:
        name, shortcuts = command.name, self._allowed_shortcuts()
        is_wanted = shortcuts is not _NO_SHORTCUTS and name.encode() not in shortcuts
        if self._session.identity is None or not is_wanted:
            return
        lengths = frozenset(command.lengths[: MAX_SHORTCUT_WORDS : command.keys.step])
        narrow = frozenset([n for n in lengths if len(command.keys.of([b""] * n)) == 1])
        shortcuts[name.encode()] = shortcuts[name.upper().encode()] = Shortcut(
            name,
            operation,
            operation.run,
            operation.writes,
            name != UNTIMED,
            narrow,
            lengths - narrow,
            tally,
        )

    def _allowed_shortcuts(self) -> dict[bytes, Shortcut]:
        session, identity = self._session, self._session.identity
        if session.queue is not None or session.only_listens or session.muted_replies:
            return _NO_SHORTCUTS
        if self._monitors or self._slowlog.times_all:
            return _NO_SHORTCUTS
        scopes = None if identity is None else identity.scopes
        shortcuts = self._shortcuts.get(scopes)
        return self._shortcuts.setdefault(scopes, {}) if shortcuts is None else shortcuts

    async def _run_barrier(self, handler: Handler, request: Request) -> Any:
        self.at_barrier = True
        try:
            if self._replies.awaited:
                await self._replies.earlier_settled()
            return await handler(self._session, request)
        finally:
            self.at_barrier = False
            if self._session.identity is not None:
                self.stranger_bytes = 0
            self._replies.switch_protocol(self._session.protocol)

    def _answer(self, outcome: Any, request: Request, tally: Tally, writes: bool) -> int:
        replies, protocol = self._replies, self._session.protocol
        is_muted = self._session.mutes_reply()
        # A node whose log is failing only forwards, and those writes are logged elsewhere.
        writes = writes and self._node.log_failure is None and not is_muted
        if self._filled:
            self._node.waiting.wake()
        if isinstance(outcome, Pending):
            if not outcome.done:
                place = Place(replies, tally, 0 if is_muted else protocol, writes)
                place.started_s = self._reactor.batch_started_s
                for word in request:
                    place.request_bytes += len(word)
                replies.reserve(outcome, place)
                return 0
            outcome = outcome.result
        if isinstance(outcome, Refusal):
            tally.errors += 1
        elif writes:
            replies.writes[len(replies.queue)] = tally
        reply = b"" if is_muted else encode(outcome, protocol)
        replies.queue.append(reply)
        return len(reply)


def _check_for_listener(command: Command) -> None:
    if not command.name.endswith("subscribe") and command.name not in ("ping", "quit", "reset"):
        allowed = "(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET"
        raise Refusal(
            "ERR", f"Can't execute '{command.name}': only {allowed} are allowed in this context"
        )
