"""One connection's replies, kept in the order of its requests until they may be sent."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

from node.errors import Refusal
from node.pending import Pending
from node.traffic import Histogram, Tally
from resp.encoder import encode

MAX_QUEUED_REPLIES = 1024  # Behind one that is not known yet.
MAX_AWAITED_REQUEST_BYTES = 8 * 2**20


@dataclass(slots=True)
class Place:
    """Stands in the queue for a reply that is not known yet."""

    tally: Tally
    protocol: int
    writes: bool
    request_bytes: int
    started_s: float
    is_muted: bool
    reply: bytes | None = None
    log_failure: Refusal | None = None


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

    @property
    def crowded(self) -> bool:
        return self._places > 0 and (
            len(self.queue) >= MAX_QUEUED_REPLIES
            or self._awaited_request_bytes >= MAX_AWAITED_REQUEST_BYTES
        )

    def reserve(self, pending: Pending, place: Place) -> None:
        self.queue.append(place)
        self.awaited += 1
        self._places += 1
        self._new_places += 1
        self._awaited_request_bytes += place.request_bytes
        if place.writes:
            self._writing_places.append(place)
        pending.on_done = partial(self._fill, place)

    def earlier_settled(self) -> Pending:
        """For a barrier that reserves the next place: done when only that one is awaited."""
        self._settled = Pending()
        return self._settled

    def switch_protocol(self, protocol: int) -> None:
        """A HELLO that had to wait is answered in the protocol that it chose."""
        if self.awaited:
            next(e for e in reversed(self.queue) if type(e) is not bytes).protocol = protocol

    def push(self, message: bytes) -> None:
        self.queue.append(message)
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

    def _fill(self, place: Place, pending: Pending) -> None:
        place.reply = b"" if place.is_muted else encode(pending.result, place.protocol)
        place.tally.errors += isinstance(pending.result, Refusal)
        self.size += len(place.reply)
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
        known = []
        starts: Counter[float] = Counter()
        for entry in self.queue:
            if type(entry) is bytes:
                reply = entry
            elif entry.reply is None:
                break
            else:
                reply = entry.reply
                starts[entry.started_s] += 1
                if entry.log_failure is not None and not reply.startswith(b"-"):
                    reply = encode(entry.log_failure, entry.protocol)
                    self.size += len(reply) - len(entry.reply)
                    entry.tally.errors += 1
            known.append(reply)
        for started_s, times in starts.items():
            self._latency.observe(perf_counter() - started_s, times)
            self._places -= times
        del self.queue[: len(known)]
        self._timed, self._new_places = len(self.queue), 0
        self._writing_places.clear()
        data = b"".join(known)
        self.size -= len(data)
        return data
