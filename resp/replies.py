"""One connection's replies, kept in the order of its requests until they may be sent."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, Final

from node.errors import Refusal
from node.pending import Pending
from node.traffic import Histogram, Tally
from resp.encoder import encode

MAX_QUEUED_REPLIES: Final = 1024  # Behind one that is not known yet.
MAX_AWAITED_REQUEST_BYTES: Final = 8 * 2**20


class Place:
    """Stands in the queue for a reply that is not known yet."""

    def __init__(self, replies: "Replies", tally: Tally, protocol: int, writes: bool) -> None:
        self.replies = replies
        self.tally = tally
        self.protocol = protocol  # Zero if the client wants no reply.
        self.writes = writes
        self.request_bytes = 0
        self.started_s = 0.0  # Zero if it is not to be timed.
        self.reply: bytes | None = None
        self.log_failure: Refusal | None = None

    def fill(self, pending: Pending) -> None:
        self.reply = encode(pending.result, self.protocol) if self.protocol else b""
        if isinstance(pending.result, Refusal):
            self.tally.errors += 1
        self.replies.filled(self, len(self.reply))


class Replies:
    """The connection's loop appends to `queue` and `writes` itself, and adds to `size`."""

    def __init__(self, latency: Histogram, arrived: Callable[[], None]) -> None:
        self.queue: list[Any] = []  # Each is `bytes` or a `Place`.
        self.writes: dict[int, Tally] = {}  # Positions of this batch's successful writes.
        self.size = 0
        self.awaited = 0
        self._latency = latency
        self._arrived = arrived
        self._places = 0
        self._timed = 0  # The replies before this position are in `_latency`, or are places.
        self._new_places = 0
        self._writing_places: list[Place] = []  # Submitted or answered in this batch.
        self._awaited_request_bytes = 0
        self._settled: Pending | None = None
        self._last_place: Place | None = None  # While it is awaited.

    @property
    def crowded(self) -> bool:
        return self._places > 0 and (
            len(self.queue) >= MAX_QUEUED_REPLIES
            or self._awaited_request_bytes >= MAX_AWAITED_REQUEST_BYTES
        )

    def reserve(self, pending: Pending, place: Place) -> None:
        self.queue.append(place)
        self._last_place = place
        self.awaited += 1
        self._places += 1
        self._new_places += 1
        self._awaited_request_bytes += place.request_bytes
        if place.writes:
            self._writing_places.append(place)
        pending.on_done = place.fill

    def earlier_settled(self) -> Pending:
        """For a barrier that reserves the next place: done when only that one is awaited."""
        self._settled = Pending()
        return self._settled

    def switch_protocol(self, protocol: int) -> None:
        """A HELLO that had to wait is answered in the protocol that it chose."""
        if (place := self._last_place) is not None and place.protocol:
            place.protocol = protocol

    def leave_untimed(self) -> None:
        """The time that a client chose to wait is no latency."""
        if self._last_place is not None:
            self._last_place.started_s = 0.0

    def push(self, message: bytes) -> None:
        is_blocked = self._last_place is not None and not self._last_place.started_s
        self.queue.insert(
            self.queue.index(self._last_place) if is_blocked else len(self.queue), message
        )
        self.size += len(message)
        self._new_places += 1  # It answers nothing, so it is not timed.

    def take(self, log_failure: Refusal | None, batch_started_s: float) -> bytes:
        """At the end of a batch: the replies up to the first that is not known yet."""
        queue = self.queue
        if log_failure is not None:
            self._fail_writes(log_failure)
        if self.writes:
            self.writes.clear()
        if answered := len(queue) - self._timed - self._new_places:
            self._latency.observe(perf_counter() - batch_started_s, answered)
        if self._places:
            return self._take_known()
        data = b"".join(queue)
        queue.clear()
        self.size = self._timed = self._new_places = 0
        return data

    def filled(self, place: Place, size: int) -> None:
        if place is self._last_place:
            self._last_place = None
        self.size += size
        self.awaited -= 1
        self._awaited_request_bytes -= place.request_bytes
        if place.writes:
            self._writing_places.append(place)
        self._arrived()
        if self._settled is not None and self.awaited == 1:
            settled, self._settled = self._settled, None
            settled.resolve(None)

    def _fail_writes(self, failure: Refusal) -> None:
        error = encode(failure, 2)
        for position, tally in self.writes.items():
            self.size += len(error) - len(self.queue[position])
            self.queue[position] = error
            tally.errors += 1
        for place in self._writing_places:
            place.log_failure = failure

    def _take_known(self) -> bytes:
        known: list[bytes] = []
        started_s, times = 0.0, 0
        for entry in self.queue:
            if not isinstance(entry, Place):
                known.append(entry)
            elif entry.reply is None:
                break
            else:
                known.append(self._final(entry, entry.reply))
                self._places -= 1
                if entry.started_s != started_s:
                    self._time(started_s, times)
                    started_s, times = entry.started_s, 0
                times += 1
        self._time(started_s, times)
        del self.queue[: len(known)]
        self._timed, self._new_places = len(self.queue), 0
        self._writing_places.clear()
        data = b"".join(known)
        self.size -= len(data)
        return data

    def _final(self, place: Place, reply: bytes) -> bytes:
        if place.log_failure is None or reply.startswith(b"-"):
            return reply
        failure = encode(place.log_failure, place.protocol)
        self.size += len(failure) - len(reply)
        place.tally.errors += 1
        return failure

    def _time(self, started_s: float, times: int) -> None:
        if started_s:
            self._latency.observe(perf_counter() - started_s, times)
