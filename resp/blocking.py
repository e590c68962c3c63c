"""Blocked clients. They wait on their own node, which tries again when a key's primary calls.

So an element leaves its list only through an ordinary write, made for a client that is still there.
"""

from typing import Any

from node.core import Node
from node.errors import Refusal
from node.pending import Pending, settle, spawn
from node.store.store import Store
from resp import routing, shapes
from resp.arguments import Request, timeout_from
from resp.session import Session
from resp.table import Command

LONGEST_SLEEP_S = 5.0  # A timer cannot be cancelled, so none outlives its client by much.
# A client that waits no longer than this is polling. When the primary changes it is left to time
# out and ask again, as the error would end a Celery worker.
POLLING_S = 2.0

_Line = tuple[Store, bytes, int]  # A key, and the kind of collection that is awaited there.


def unblocked() -> Refusal:
    return Refusal(
        "UNBLOCKED", "force unblock from blocking operation, instance state changed (failover?)"
    )


def _narrowed(command: Command, request: Request, key: bytes) -> Request:
    assert command.blocks is not None
    if command.blocks.sources == 1:
        return request
    if command.blocks.timeout_at == -1:
        return [request[0], key, request[-1]]
    return [*request[:2], b"1", key, *request[3 + int(request[2]) :]]


class Waiter:
    def __init__(self, session: Session, command: Command, request: Request) -> None:
        self.outcome = Pending()
        self.is_trying = self.is_polling = False
        self.lines: list[dict[Waiter, None]] = []
        self._session, self._command, self._request = session, command, request
        self._store = session.store
        self._parting: list[Any] = []

    async def attempt(self, key: bytes | None = None) -> None:
        """Once woken it tries only the `key` that woke it, as others may be ahead on the rest."""
        request = self._request if key is None else _narrowed(self._command, self._request, key)
        self.is_trying = True
        try:
            outcome = routing.submit(self._session, self._command, request, self._store)
            result = await settle(outcome)
        except Refusal as refusal:
            result = refusal
        self.is_trying = False
        if result is not None and result != shapes.NOTHING:
            self.release(result)
        elif self._parting:
            self.release(self._parting[0])

    def release(self, result: Any) -> None:
        """An attempt that is under way may have taken an element, so it has the last word."""
        if self.is_trying:
            self._parting.append(result)
        elif not self.outcome.done:
            for line in self.lines:
                line.pop(self, None)
            self._session.unblock = None
            self.outcome.resolve(result)


class Lines:
    """For each awaited key, this node's waiters in their order of arrival."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._lines: dict[_Line, dict[Waiter, None]] = {}

    async def wait(self, command: Command, session: Session, request: Request) -> Any:
        assert command.blocks is not None
        waiter = Waiter(session, command, request)
        await waiter.attempt()
        if waiter.outcome.done:
            return await waiter.outcome
        if session.is_leaving:
            return shapes.NOTHING
        session.unblock = waiter.release
        if timeout_s := timeout_from(request[command.blocks.timeout_at]):
            waiter.is_polling = timeout_s <= POLLING_S
            spawn(self._time(waiter, self._node.cluster.now_s + timeout_s))
        for key in command.keys.of(request)[: command.blocks.sources]:
            if not waiter.outcome.done:
                self._join((session.store, key, command.blocks.kind), waiter)
        return await waiter.outcome

    def _join(self, place: _Line, waiter: Waiter) -> None:
        is_new = place not in self._lines
        line = self._lines.setdefault(place, {})
        line[waiter] = None
        waiter.lines.append(line)
        if is_new:
            spawn(self._serve(place, line))

    async def _serve(self, place: _Line, line: dict[Waiter, None]) -> None:
        try:
            while line:
                if await self._node.waiting.until_filled(*place) and line:
                    waiter = next((each for each in line if not each.is_trying), None)
                    await (self._node.next_turn() if waiter is None else waiter.attempt(place[1]))
        except Refusal:
            pass
        del self._lines[place]
        for waiter in list(line):
            if not waiter.is_polling:
                waiter.release(unblocked())

    async def _time(self, waiter: Waiter, until_s: float) -> None:
        while not waiter.outcome.done and (left_s := until_s - self._node.cluster.now_s) > 0:
            await self._node.sleep(min(left_s, LONGEST_SLEEP_S))
        waiter.release(shapes.NOTHING)
