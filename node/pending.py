"""Results that are not known yet, and coroutines over them that need no event loop."""

import logging
from collections.abc import Callable, Coroutine, Generator, Iterable
from typing import Any

from node.errors import Refusal, internal_error

logger = logging.getLogger(__name__)


class Pending:
    """A result to come. A failure is a `Refusal` in `result`; awaiting raises it."""

    def __init__(self) -> None:
        self.done = False
        self.result: Any = None
        self.on_done: Callable[[Pending], None] | None = None

    def resolve(self, result: Any) -> None:
        self.done = True
        self.result = result
        if self.on_done is not None:
            self.on_done(self)

    def then(self, callback: "Callable[[Pending], None]") -> None:
        """Call back when it is done, which may be now. There is room for one callback."""
        self.on_done = callback
        if self.done:
            callback(self)

    def __await__(self) -> Generator["Pending", None, Any]:
        if not self.done:
            yield self
        if isinstance(self.result, Refusal):
            raise self.result
        return self.result


def resolved(result: Any) -> Pending:
    pending = Pending()
    pending.resolve(result)
    return pending


def first(*rivals: Pending) -> Pending:
    """Resolves as the first of them does."""
    outcome = Pending()
    for rival in rivals:
        rival.then(lambda done: None if outcome.done else outcome.resolve(done.result))
    return outcome


async def settle(outcome: Any) -> Any:
    """The value behind whatever `Node.submit` returned."""
    if isinstance(outcome, Pending):
        return await outcome
    if isinstance(outcome, Refusal):
        raise outcome
    return outcome


async def gather(outcomes: Iterable[Any]) -> list[Any]:
    """Wait for every outcome, and only then raise the first refusal, if there is one."""
    results = []
    for outcome in list(outcomes):
        try:
            results.append(await settle(outcome))
        except Refusal as refusal:
            results.append(refusal)
    return [await settle(result) for result in results]


def spawn(work: Coroutine[Any, Any, Any]) -> Pending:
    """Run a coroutine that awaits only `Pending`s. It may be done by the time this returns."""
    outcome = Pending()

    def step(_: Pending | None = None) -> None:
        try:
            awaited: Pending = work.send(None)
        except StopIteration as stop:
            outcome.resolve(stop.value)
        except Refusal as refusal:
            outcome.resolve(refusal)
        except Exception:
            logger.exception("a request failed")
            outcome.resolve(internal_error())
        else:
            awaited.on_done = step

    step()
    return outcome
