"""One client's socket: when to read it, when to pause, and replying once a batch is logged."""

import logging
import socket
from collections.abc import Callable, Iterator
from typing import Final

from node.errors import Refusal
from node.net.channel import RECEIVE_BYTES, Channel
from node.net.tls_layer import TlsLayer
from resp.arguments import Request
from resp.blocking import unblocked
from resp.dispatch import Dispatcher, Shortcuts
from resp.encoder import MAX_REPLY_BYTES, encode
from resp.parser import Parser
from resp.replies import Replies
from resp.session import Session

logger = logging.getLogger(__name__)

PAUSE_AT_UNSENT_BYTES: Final = 16 * 2**20
# Requests that were already on other nodes when the pause began can still bring in more.
CLOSE_AT_UNSENT_BYTES: Final = MAX_REPLY_BYTES + 2 * PAUSE_AT_UNSENT_BYTES
# Most clients send a whole pipeline before they read, so reading goes on during a pause.
MAX_UNPARSED_BYTES: Final = 64 * 2**20
MAX_STRANGER_BYTES: Final = 256 * 1024
MAX_UNREAD_MESSAGE_BYTES: Final = 32 * 2**20  # A subscriber that falls this far behind is closed.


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
        self._gone = gone
        session.push = self._push
        self._traffic = runtime.traffic["resp"]
        self.parser = Parser(runtime.settings.limits.max_value_size)
        self._replies = Replies(self._traffic.latency, self._reply_arrived)
        self._dispatcher = Dispatcher(session, self._replies, shortcuts)
        self._backlog: Iterator[Request] | None = None  # Not None while the client has to wait.
        self._unparsed = bytearray()  # What arrived meanwhile.
        self._input_ended = False
        self._flush_due = False
        self._flush_callback = self._flush  # Bound once, not for each request.
        self._resume_due = False
        self._received_bytes = 0
        self._replies_sent = 0
        self._progress = (0, 0, 0)
        self._progress_s = session.opened_s
        tls = runtime.tls
        super().__init__(runtime.reactor, sock, None if tls is None else TlsLayer(tls.context()))

    def prepare(self) -> None:
        """Requests run quicker with no system call between them to empty the processor's caches."""
        self.read_ahead()

    def received(self, data: bytes) -> None:
        session = self._session
        if not self._received_bytes:
            session.certificate_name = None if self.tls is None else self.tls.certificate_name
            session.identify_by_connection()
        self._received_bytes += len(data)
        self._traffic.bytes_in += len(data)
        if session.identity is None and not self._dispatcher.at_barrier:
            self._dispatcher.stranger_bytes += len(data)
            if self._dispatcher.stranger_bytes > MAX_STRANGER_BYTES:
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
        is_waiting = is_waiting or session in session.shared.monitors
        is_idle = 0 < limits.idle_timeout < now_s - session.active_s and not is_waiting
        return is_idle or now_s - self._progress_s > limits.stall_timeout

    def finish(self) -> None:
        """Run nothing more, and close once what has been run is answered."""
        self._backlog = None
        self._unparsed.clear()
        self.ended()

    def _run(self, requests: Iterator[Request]) -> None:
        self._backlog, replies = requests, self._replies
        if self._dispatcher.run(requests, PAUSE_AT_UNSENT_BYTES - self.unsent_bytes - replies.size):
            if self.parser.error is not None:
                replies.queue.append(encode(Refusal("ERR", self.parser.error), 2))
                self._session.quitting = True
            elif not self._unparsed:
                self._backlog = None
        self._flush_later()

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
        self._flush_later()

    def _flush_later(self) -> None:
        if not self._flush_due:
            self._flush_due = True
            self.reactor.after_batch(self._flush_callback)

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
            self._dispatcher.must_wait
            or self.unsent_bytes + self._replies.size >= PAUSE_AT_UNSENT_BYTES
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
