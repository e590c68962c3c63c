"""Work that must not overlap anywhere in the cluster, such as one user's check and write."""

from collections import deque
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple

from node.core import Node
from node.errors import Refusal, unavailable
from node.pending import Pending, spawn
from node.store.store import Store

MAX_WAITING = 1024  # In each line.
MAX_WAIT_MS = 30_000
_RETRY_S = 0.05


class _Waiter(NamedTuple):
    argument: Any
    outcome: Pending
    deadline_ms: int


class Turns:
    """Runs `work` for one caller at a time in each line, on the node that leads the line's name."""

    def __init__(
        self, node: Node, store: Store, topic: str, work: Callable[[Any], Coroutine[Any, Any, Any]]
    ) -> None:
        self._node, self._store, self._topic, self._work = node, store, topic, work
        self._lines: dict[bytes, deque[_Waiter]] = {}
        node.post.answer(topic, self._join)

    async def take(self, line: bytes, argument: Any) -> Any:
        node = self._node
        deadline_ms = node.clock.now_ms + node.settings.cluster.request_timeout * 1000
        while (leader := node.leader_of(self._store, line)) is None:
            if node.clock.now_ms > deadline_ms:
                raise unavailable("no node in reach can coordinate this write at the moment")
            await node.sleep(_RETRY_S)
        return await node.post.ask(leader, self._topic, [line, argument])

    def _join(self, request: tuple[bytes, Any]) -> Pending:
        name, argument = request
        line = self._lines.setdefault(name, deque())
        if len(line) >= MAX_WAITING:
            raise _busy()
        waiter = _Waiter(argument, Pending(), self._node.clock.now_ms + MAX_WAIT_MS)
        line.append(waiter)
        if len(line) == 1:
            spawn(self._serve(name, line))
        return waiter.outcome

    async def _serve(self, name: bytes, line: deque[_Waiter]) -> None:
        while True:
            waiter = line[0]  # It stays in the line, which tells `_join` that it is being served.
            try:
                if self._node.clock.now_ms > waiter.deadline_ms:
                    raise _busy()
                result = await spawn(self._work(waiter.argument))
            except Refusal as refusal:
                result = refusal
            line.popleft()
            if is_last := not line:
                del self._lines[name]
            waiter.outcome.resolve(result)
            if is_last:
                return
            await self._node.next_turn()


def _busy() -> Refusal:
    return Refusal("UNAVAILABLE", "too many writes are waiting for their turn; try again")
