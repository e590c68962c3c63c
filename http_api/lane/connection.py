"""One HTTP client, from its first byte until it closes or needs Hypercorn.

Its requests run one after another, and are answered when their batch is logged.
"""

import logging
import socket
from contextlib import suppress
from time import perf_counter
from typing import Any, Final, Protocol

from http_api import admission, limits
from http_api.admission import Caller
from http_api.budget import SMALL_BYTES, Budget, Claim
from http_api.errors import body_timeout
from http_api.exchange import Exchange
from http_api.lane.calls import Call, has_content, is_chunked, render
from http_api.lane.heads import HeadReader, may_become_plain
from http_api.lane.pouring import Pouring
from http_api.messages import Response
from http_api.router import Router
from http_api.routing import Access
from node.errors import Refusal
from node.net.channel import RECEIVE_BYTES, Channel
from node.net.tls_layer import TlsLayer
from node.pending import Pending, settle
from node.runtime import Runtime

logger = logging.getLogger(__name__)

MAX_BODY_BYTES: Final = 2 * 2**20  # A larger one is for Hypercorn.
REQUESTS_PER_BATCH: Final = 128
HELD_REPLY_BYTES: Final = 64 * 1024  # With this much to send, no further request is begun.
_REPORTS: Final = Access.REPORTS
_READS: Final = Access.READS
_WRITES: Final = Access.WRITES


class Door(Protocol):
    runtime: Runtime
    router: Router
    budget: Budget

    def hand_over(self, connection: "Connection", caller: Caller, unread: bytes) -> None: ...
    def pour(self, connection: "Connection", pouring: Pouring) -> None: ...

    def forget(self, connection: "Connection") -> None: ...


class Connection(Channel):
    def __init__(self, door: Door, sock: socket.socket, host: str, tls: TlsLayer | None) -> None:
        runtime = door.runtime
        self._door = door
        self._runtime = runtime
        self._router = door.router
        self._traffic = runtime.traffic["http"]
        self._claim = Claim(door.budget)
        self._heads = HeadReader()
        self._host = host
        self._known_caller: Caller | None = None
        self._input = b""
        self._position = 0
        self._call: Call | None = None
        self._answers: list[tuple[Call, Response]] = []
        self._held_bytes = 0
        self._is_waiting = False  # For the node, to answer `_call` or to check its credentials.
        self._is_pouring = False  # The last answer is one for a task to send.
        self._pouring: Pouring | None = None
        self._has_backlog = False  # Some input has not been looked at.
        self._is_leaving = not runtime.settings.network.http_fast_lane  # For Hypercorn.
        self._is_closing = False  # No further request will be begun.
        self._is_stopping = False
        self._is_lingering = False
        self._input_ended = False
        self._flush_due = False
        self._resume_due = False
        self._active_s = self._sending_s = runtime.reactor.batch_started_s
        self._last_unsent_bytes = 0
        super().__init__(runtime.reactor, sock, tls)

    def received(self, data: bytes) -> None:
        self._traffic.bytes_in += len(data)
        if self._is_closing and self._call is None:
            return
        self._input = self._input[self._position :] + data if self._input else data
        self._position = 0
        self._run()

    def ended(self) -> None:
        self._input_ended = True
        if self._pouring is not None and self._pouring.response.stream is not None:
            self._pouring.scope.cancel()  # It may never end by itself.
        self._regulate()

    def drained(self) -> None:
        self._active_s = self.reactor.batch_started_s
        self._regulate()

    def closed(self) -> None:
        self._input, self._position = b"", 0
        self._claim.release()
        self._door.forget(self)
        if self._pouring is not None:
            self._pouring.scope.cancel()

    def take_back(self, request: bytes) -> None:
        """From Hypercorn, which has read this much and answered none of it."""
        self._traffic.bytes_in += len(request)
        self._input, self._has_backlog = request, True
        self._regulate()

    def poured(self, went_whole: bool) -> None:
        self._is_pouring, self._pouring = False, None
        self._active_s = perf_counter()
        if went_whole:
            self._regulate()
        else:
            self.close()

    def finish(self) -> None:
        """Begin nothing more, and close once what has been begun is answered."""
        self._is_closing = self._is_stopping = True
        if self._call is not None:
            self._call.closes = True
        self._regulate()

    def check_timeouts(self, now_s: float) -> None:
        """Called inside a batch, about once a second."""
        call, quiet_s = self._call, now_s - self._active_s
        if self.unsent_bytes != self._last_unsent_bytes:
            self._last_unsent_bytes, self._sending_s = self.unsent_bytes, now_s
        if self.unsent_bytes:
            stalled_s = min(now_s - self._sending_s, quiet_s)
            if stalled_s > limits.SEND_STALL_S or quiet_s > limits.REPLY_TIMEOUT_S:
                self.close()
        elif call is not None:
            if not self._is_waiting and now_s - call.exchange.started_s > limits.BODY_TIMEOUT_S:
                self._fail(call, body_timeout())
        elif not (self._answers or self._is_pouring):
            patience_s = limits.LINGER_S if self._is_lingering else limits.IDLE_TIMEOUT_S
            if quiet_s > patience_s:
                self.close()

    def _run(self) -> None:
        """Run requests until the input ends or something says to wait. This is the hot loop."""
        self._has_backlog = True
        while not self._is_waiting:
            call = self._call
            if call is not None:
                if call.missing_bytes and not self._take_body(call):
                    self._has_backlog = False
                    break
                if self._call is not None:
                    self._start(call)
            elif self._position == len(self._input):
                self._input, self._position, self._has_backlog = b"", 0, False
                break
            elif self._must_pause() or not self._take_head():
                break
        if self._is_waiting and self._position == len(self._input):
            self._has_backlog = False
        if self._has_backlog and not self._flush_due:
            self._regulate()

    def _must_pause(self) -> bool:
        return (
            self._is_leaving
            or self._is_closing
            or self._is_pouring
            or self.unsent_bytes > 0
            or self._held_bytes >= HELD_REPLY_BYTES
            or len(self._answers) >= REQUESTS_PER_BATCH
        )

    def _take_head(self) -> bool:
        heads, start = self._heads, self._position
        end = self._input.find(b"\r\n\r\n", start) + 4
        if end < 4:
            self._has_backlog = self._is_leaving = not may_become_plain(self._input[start:])
            return False
        self._is_leaving = True
        if not heads.read(self._input[start:end]):
            return False
        path, _, query = heads.target.partition(b"?")
        match = self._router.find(heads.method, path)
        if match is None:
            return False
        route, params = match
        size = heads.body_bytes
        if not route.fast or (size and (size > MAX_BODY_BYTES or size > route.max_body_bytes)):
            return False
        self._is_leaving, self._position = False, end
        if self._claim.held_bytes:
            self._claim.release()  # Anything large has been sent, or we would have paused.
        exchange = Exchange(self._runtime, heads.method, heads.headers, query)
        exchange.follow(route, params)
        exchange.request.path, exchange.request.caller = path, self._caller()
        call = self._call = Call(exchange, route, size, heads.closes)
        if not admission.needs_no_check(exchange.request, route):
            self._admit(call, admission.identify(exchange.request, self._caller()))
        return True

    def _caller(self) -> Caller:
        if self._known_caller is None:
            name = None if self.tls is None else self.tls.certificate_name
            self._known_caller = Caller(self._host, self.tls is not None, name)
        return self._known_caller

    def _admit(self, call: Call, verdict: Any) -> None:
        if isinstance(verdict, Pending):
            self._is_waiting, verdict.on_done = True, self._identified
            return
        try:
            admission.admit(call.exchange.request, call.route, verdict)
        except Refusal as refusal:
            self._fail(call, refusal)

    def _identified(self, verdict: Pending) -> None:
        assert self._call is not None
        self._is_waiting, self._has_backlog = False, True
        self._admit(self._call, verdict.result)
        self._flush_later()

    def _take_body(self, call: Call) -> bool:
        """Whether there is no more of it to wait for."""
        piece = self._input[self._position : self._position + call.missing_bytes]
        self._position += len(piece)
        call.missing_bytes -= len(piece)
        if call.missing_bytes or call.body is not None:
            try:
                self._claim.take(len(piece))
            except Refusal as refusal:
                self._fail(call, refusal)
                self._is_closing = call.closes = True
                return True
            if call.body is None:
                call.body = bytearray()
            call.body.extend(piece)
            if call.missing_bytes:
                return False
            piece, call.body = bytes(call.body), None
        self._heads.pass_over(piece)
        call.exchange.request.body = piece
        return True

    def _start(self, call: Call) -> None:
        if call.route.access is _WRITES:
            call.writes_before = self._runtime.node.cluster.router.writes_run
        if call.route.access is _REPORTS:
            call.work = settle(self._runtime.offload(call.route.handler, call.exchange.request))
        else:
            call.work = call.route.handler(call.exchange.request)
        self._step(None)

    def _step(self, _: Pending | None) -> None:
        call = self._call
        assert call is not None and call.work is not None
        try:
            awaited = call.work.send(None)
        except StopIteration as stop:
            self._answer(call, stop.value)
        except Exception as error:
            self._fail(call, error)
        else:
            self._is_waiting, awaited.on_done = True, self._step

    def _fail(self, call: Call, error: Exception) -> None:
        if call.missing_bytes:
            call.closes = True  # What follows is its body, and must not be taken for a request.
        self._answer(call, call.exchange.failure(error))

    def _answer(self, call: Call, response: Response) -> None:
        size = len(response.body)
        if size > SMALL_BYTES and self.is_open:
            response = self._within_budget(call, response)
        if call.writes_before >= 0:
            writes_run = self._runtime.node.cluster.router.writes_run
            call.may_have_written = writes_run != call.writes_before
        if call.closes:
            self._is_closing = True
        self._call, self._is_waiting = None, False
        self._is_pouring = response.stream is not None or len(response.files) > 0
        self._answers.append((call, response))
        self._held_bytes += size + len(call.exchange.request.body)
        self._flush_later()

    def _within_budget(self, call: Call, response: Response) -> Response:
        try:
            self._claim.reply(len(response.body), may_refuse=call.route.access is _READS)
        except Refusal as refusal:
            return call.exchange.failure(refusal)
        return response

    def _flush_later(self) -> None:
        if not self._flush_due:
            self._flush_due = True
            self.reactor.after_batch(self._flush)

    def _flush(self, log_failure: Refusal | None) -> None:
        self._flush_due = False
        if self._answers:
            answers, self._answers, self._held_bytes = self._answers, [], 0
            call, response = answers[-1]
            try:
                data = render(answers, log_failure)
            except Exception:
                self.close()
                raise
            self._active_s = self.reactor.batch_started_s
            if self._is_pouring:
                self._pour(data, call, response, log_failure is not None and call.may_have_written)
            else:
                self._traffic.bytes_out += len(data)
                self.send(data)
        is_behind = self._has_backlog or self._claim.held_bytes > 0
        if is_behind or self._is_closing or self._input_ended or not self._reading:
            self._regulate()

    def _pour(self, head: bytes, call: Call, response: Response, has_failed: bool) -> None:
        sock = None
        with suppress(OSError):  # It is closed, or there is no descriptor to spare.
            sock = self.sock.dup()
        form = not has_failed and has_content(call, response), is_chunked(response)
        self._pouring = Pouring(sock, self.tls, self.take_unsent(), head, response, *form)
        self._door.pour(self, self._pouring)

    def _regulate(self) -> None:
        """Decide whether to close, to hand over, to read, and to go on with the backlog."""
        if not self.is_open:
            return
        call = self._call
        may_read = len(self._input) - self._position < RECEIVE_BYTES and not self._input_ended
        if self._is_waiting or self._is_pouring or self._answers or self.unsent_bytes:
            self.set_reading(may_read)
            return
        if call is None:
            self._claim.release()
        if self._is_closing and call is None:
            self._wind_up()
        elif self._is_leaving and self._input:
            self._leave()
        elif self._has_backlog:
            self.set_reading(may_read)
            if not self._resume_due:
                self._resume_due = True
                self.reactor.soon(self._resume)
        elif self._input_ended:
            self.close()
        else:
            self.set_reading(True)

    def _resume(self) -> None:
        self._resume_due = False
        try:
            if self.is_open:
                self._run()
                self._regulate()
        except Exception:
            logger.exception("a connection failed and is closed")
            self.close()

    def _leave(self) -> None:
        self.detach()
        self._door.hand_over(self, self._caller(), self._input[self._position :])

    def _wind_up(self) -> None:
        """Closing with input unread sends a reset, and a client still sending loses the reply."""
        if self._input_ended or self._is_stopping:
            self.close()
        elif not self._is_lingering:
            tls, self.tls, self._is_lingering = self.tls, None, True
            with suppress(OSError):
                if tls is not None:
                    self.sock.send(tls.goodbye())
                self.sock.shutdown(socket.SHUT_WR)
            self.set_reading(True)
