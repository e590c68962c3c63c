"""One client: requests are run as they arrive, and answered when their batch is logged."""

import logging
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any, Final

from node.errors import Refusal
from node.identity.model import READ
from node.net.channel import RECEIVE_BYTES, Channel
from node.net.tls_layer import TlsLayer
from node.operation import Body, Operation
from node.pending import Pending, spawn
from node.store.store import Store
from node.traffic import Tally
from resp import monitors, routing
from resp.arguments import Request
from resp.blocking import unblocked
from resp.encoder import BULK_HEADERS, MAX_REPLY_BYTES, OK, TABLED_SIZES, encode
from resp.parser import Parser
from resp.replies import Place, Replies
from resp.session import Session
from resp.slowlog import UNTIMED
from resp.table import ONE_KEY, Command, Handler, find

logger = logging.getLogger(__name__)

SLICE_S: Final = 0.003  # After this long, the rest of a pipeline waits for the next batch.
PAUSE_AT_UNSENT_BYTES: Final = 16 * 2**20
# Requests that were already on other nodes when the pause began can still bring in more.
CLOSE_AT_UNSENT_BYTES: Final = MAX_REPLY_BYTES + 2 * PAUSE_AT_UNSENT_BYTES
# Most clients send a whole pipeline before they read, so reading goes on during a pause.
MAX_UNPARSED_BYTES: Final = 64 * 2**20
MAX_SHORTCUT_WORDS: Final = 16
MAX_STRANGER_BYTES: Final = 256 * 1024
MAX_UNREAD_MESSAGE_BYTES: Final = 32 * 2**20  # A subscriber that falls this far behind is closed.

_NEVER_QUEUED: Final = frozenset(("multi", "exec", "discard", "watch", "quit", "reset"))


@dataclass(frozen=True, slots=True)
class Shortcut:
    """All that the hot loop needs to run a command with one key."""

    name: str
    operation: Operation
    run: Body
    writes: bool
    is_timed: bool
    lengths: frozenset[int]
    tally: Tally


# For each set of scopes, the commands that it has been found to allow, in upper and lower case.
Shortcuts = dict[frozenset[str] | None, dict[bytes, Shortcut]]
_NO_SHORTCUTS: Final[dict[bytes, Shortcut]] = {}


class Connection(Channel):
    def __init__(
        self,
        sock: socket.socket,
        session: Session,
        shortcuts: Shortcuts,
        gone: Callable[[Session], None],
    ) -> None:
        runtime = session.runtime
        self._session = session
        self._shortcuts = shortcuts
        self._gone = gone
        self._node = runtime.node
        self._slowlog, self._monitors = session.shared.slowlog, session.shared.monitors
        self._filled = runtime.node.database.filled
        session.push = self._push
        self._traffic = runtime.traffic["resp"]
        self.parser = Parser(runtime.settings.limits.max_value_size)
        self._replies = Replies(self._traffic.latency, self._reply_arrived)
        self._backlog: Iterator[Request] | None = None  # Not None while the client has to wait.
        self._unparsed = bytearray()  # What arrived meanwhile.
        self._at_barrier = False
        self._input_ended = False
        self._flush_due = False
        self._resume_due = False
        self._received_bytes = 0
        self._stranger_bytes = 0  # Received while the client had no identity.
        self._replies_sent = 0
        self._progress = (0, 0, 0)
        self._progress_s = session.opened_s
        tls = runtime.tls
        super().__init__(runtime.reactor, sock, None if tls is None else TlsLayer(tls.context()))

    def received(self, data: bytes) -> None:
        session = self._session
        if not self._received_bytes:
            session.certificate_name = None if self.tls is None else self.tls.certificate_name
            session.identify_by_connection()
        self._received_bytes += len(data)
        self._traffic.bytes_in += len(data)
        if session.identity is None and not self._at_barrier:
            self._stranger_bytes += len(data)
            if self._stranger_bytes > MAX_STRANGER_BYTES:
                self.send(b"-NOAUTH Authentication required.\r\n")
                self.close()
                return
        if self._backlog is None:
            self._run(iter(self.parser.feed(data)))
        else:
            self._unparsed += data
            self._regulate()

    def ended(self) -> None:
        self._input_ended = True
        self._unblock()
        self._regulate()

    def drained(self) -> None:
        self._regulate()

    def closed(self) -> None:
        self._backlog = None
        self._unparsed.clear()
        self._unblock()
        self._gone(self._session)

    def has_timed_out(self, now_s: float) -> bool:
        """Asked about once a second. A byte at a time is not progress; a reply or 64 kB is."""
        session, limits = self._session, self._session.runtime.settings.limits
        is_stranger = session.identity is None and not session.runtime.gate.is_open
        is_securing = self.tls is not None and not self.tls.is_established
        progress = (self._received_bytes >> 16, self._replies_sent, self.unsent_bytes)
        owes = self.unsent_bytes > 0 or (self.parser.is_midway and not self._replies.awaited)
        if not (is_stranger or is_securing) and (progress != self._progress or not owes):
            self._progress, self._progress_s = progress, now_s
        is_waiting = self._replies.awaited > 0 or len(session.subscriptions) > 0
        is_waiting = is_waiting or session in self._monitors
        is_idle = 0 < limits.idle_timeout < now_s - session.active_s and not is_waiting
        return is_idle or now_s - self._progress_s > limits.stall_timeout

    def finish(self) -> None:
        """Run nothing more, and close once what has been run is answered."""
        self._backlog = None
        self._unparsed.clear()
        self.ended()

    def _run(self, requests: Iterator[Request]) -> None:
        """Run requests until they end or one of the limits says to wait. This is the hot loop."""
        session, replies, node = self._session, self._replies, self._node
        shortcuts, queue, store = self._allowed_shortcuts(), replies.queue, session.store
        direct = node.runs_everything and not store.dropped
        started_s = session.active_s = perf_counter()  # Of the next command, or 0 if not known.
        slice_ends_s = started_s + SLICE_S
        shortcut: Shortcut | None = None
        room = allowed = PAUSE_AT_UNSENT_BYTES - self.unsent_bytes - replies.size
        self._backlog = requests
        for request in requests:
            shortcut = shortcuts.get(request[0])
            if shortcut is None or len(request) not in shortcut.lengths:
                room -= self._run_any(request)
                shortcuts, store = self._allowed_shortcuts(), session.store
                direct = node.runs_everything and not store.dropped
                started_s = perf_counter()
                if room < 0 or self._must_wait() or started_s > slice_ends_s:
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
            if self.parser.error is not None:
                queue.append(encode(Refusal("ERR", self.parser.error), session.protocol))
                session.quitting = True
            elif not self._unparsed:
                self._backlog = None
        if shortcut is not None:
            session.last_command = shortcut.name
        replies.size += allowed - room
        if not self._flush_due:
            self._flush_due = True
            self.reactor.after_batch(self._flush)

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
        if command.keys is ONE_KEY and not command.sized and is_settled:
            self._add_shortcut(command.name, operation, command.lengths, tally)
        return routing.submit(session, command, request, session.store)

    def _add_shortcut(self, name: str, operation: Operation, lengths: range, tally: Tally) -> None:
        usual = frozenset(lengths[:MAX_SHORTCUT_WORDS])
        is_timed, shortcuts = name != UNTIMED, self._allowed_shortcuts()
        shortcut = Shortcut(
            name, operation, operation.run, operation.writes, is_timed, usual, tally
        )
        if self._session.identity is not None and shortcuts is not _NO_SHORTCUTS:
            shortcuts[name.encode()] = shortcuts[name.upper().encode()] = shortcut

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
        self._at_barrier = True
        try:
            if self._replies.awaited:
                await self._replies.earlier_settled()
            return await handler(self._session, request)
        finally:
            self._at_barrier = False
            if self._session.identity is not None:
                self._stranger_bytes = 0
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
                place.started_s = self.reactor.batch_started_s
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

    def _push(self, message: bytes) -> None:
        if self.unsent_bytes + self._replies.size > MAX_UNREAD_MESSAGE_BYTES:
            logger.warning("closing %s, which is too far behind in reading", self._session.address)
            self.close()
        else:
            self._replies.push(message)
            self._reply_arrived()

    def _unblock(self) -> None:
        """Or it would take an element that it can never be given."""
        self._session.is_leaving = True
        if self._session.unblock is not None:
            self._session.unblock(unblocked())

    def _reply_arrived(self) -> None:
        if self.unsent_bytes + self._replies.size > CLOSE_AT_UNSENT_BYTES and self.is_open:
            logger.warning("closing %s, which is too far behind in reading", self._session.address)
            self.close()
        if not self._flush_due:
            self._flush_due = True
            self.reactor.after_batch(self._flush)

    def _flush(self, log_failure: Refusal | None) -> None:
        self._flush_due = False
        data = self._replies.take(log_failure, self.reactor.batch_started_s)
        if data:
            self._traffic.bytes_out += len(data)
            self._replies_sent += 1
            self.send(data)
        behind = self._backlog is not None or self._replies.queue or self.unsent_bytes
        if behind or self._input_ended or self._session.quitting:
            self._regulate()

    def _must_wait(self) -> bool:
        return self._at_barrier or self._session.quitting or self._replies.crowded

    def _regulate(self) -> None:
        """Decide whether to close, to read, and to go on with the backlog."""
        if self._session.quitting:
            self._input_ended, self._backlog = True, None
            self._unparsed.clear()
        if self._input_ended and self._backlog is None:
            if self._replies.queue or self.unsent_bytes:
                self.set_reading(False)
            else:
                self.close()
            return
        held_back = (
            self._must_wait() or self.unsent_bytes + self._replies.size >= PAUSE_AT_UNSENT_BYTES
        )
        if held_back and self._backlog is None:
            self._backlog = iter(())
        limit = MAX_UNPARSED_BYTES if self.unsent_bytes else RECEIVE_BYTES
        self.set_reading(not self._input_ended and len(self._unparsed) < limit)
        if self._backlog is not None and not held_back and not self._resume_due:
            self._resume_due = True
            self.reactor.soon(self._resume)

    def _resume(self) -> None:
        self._resume_due = False
        if self._backlog is None:
            return
        try:
            waiting = list(self._backlog)
            if not waiting:
                waiting = self.parser.feed(bytes(self._unparsed[:RECEIVE_BYTES]))
                del self._unparsed[:RECEIVE_BYTES]
            self._run(iter(waiting))
            if self._backlog is None:
                self.set_reading(not self._input_ended)
        except Exception:
            logger.exception("a connection failed and is closed")
            self.close()


def _check_for_listener(command: Command) -> None:
    if not command.name.endswith("subscribe") and command.name not in ("ping", "quit", "reset"):
        allowed = "(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET"
        raise Refusal(
            "ERR", f"Can't execute '{command.name}': only {allowed} are allowed in this context"
        )
