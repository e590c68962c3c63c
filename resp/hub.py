"""Publish and subscribe. Every message goes to every node, which gives it to its own clients."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from node.core import Node
from node.pattern import matcher
from node.pending import Pending, spawn
from node.store.database import Database
from resp.encoder import encode_push

if TYPE_CHECKING:
    from resp.session import Session

# The three kinds of subscription, by the prefix of their commands.
CHANNELS, PATTERNS, SHARDS = b"", b"p", b"s"
_DELIVER, _CENSUS = "pubsub.deliver", "pubsub.census"

HUBS: "dict[Database, Hub]" = {}  # How a script finds its node's.


class Hub:
    def __init__(self, node: Node) -> None:
        self._post = node.post
        self.listeners: dict[bytes, dict[bytes, dict[Session, None]]] = {
            kind: {} for kind in (CHANNELS, PATTERNS, SHARDS)
        }
        node.post.answer(_DELIVER, self._deliver)
        node.post.answer(_CENSUS, self._count)
        HUBS[node.database] = self

    def subscribe(self, session: "Session", kind: bytes, name: bytes) -> None:
        self.listeners[kind].setdefault(name, {})[session] = None
        session.subscriptions.setdefault(kind, {})[name] = None

    def unsubscribe(self, session: "Session", kind: bytes, name: bytes) -> None:
        if name in session.subscriptions.get(kind, ()):
            _discard(self.listeners[kind], name, session)
            _discard(session.subscriptions, kind, name)

    def forget(self, session: "Session") -> None:
        for kind, names in list(session.subscriptions.items()):
            for name in list(names):
                self.unsubscribe(session, kind, name)

    def publish(self, kind: bytes, channel: bytes, message: bytes) -> Pending:
        """Resolves to the number of deliveries in the whole cluster."""

        async def everywhere() -> int:
            return sum((await self._post.ask_all(_DELIVER, [kind, channel, message])).values())

        return spawn(everywhere())

    async def census(self, kind: bytes, names: list[bytes] | None) -> dict[bytes, int]:
        """Subscribers in the whole cluster, for these names or for all that have any."""
        total = dict.fromkeys(names or (), 0)
        for counts in (await self._post.ask_all(_CENSUS, [kind, names])).values():
            for name, count in counts.items():
                total[name] = total.get(name, 0) + count
        return total

    def audiences(self, kind: bytes, channel: bytes) -> list[tuple[list[bytes], list["Session"]]]:
        """This node's listeners to a channel, by how a message to them begins."""
        found = [([kind + b"message"], list(self.listeners[kind].get(channel, ())))]
        for pattern, sessions in self.listeners[PATTERNS].items() if kind == CHANNELS else ():
            if matcher(pattern)(channel):
                found.append(([b"pmessage", pattern], list(sessions)))
        return found

    def _deliver(self, published: list[bytes]) -> int:
        kind, channel, message = published
        count = 0
        for start, sessions in self.audiences(kind, channel):
            protocols = {session.protocol for session in sessions}
            encoded = {each: encode_push([*start, channel, message], each) for each in protocols}
            for session in sessions:
                session.push(encoded[session.protocol])
            count += len(sessions)
        return count

    def _count(self, question: list[Any]) -> dict[bytes, int]:
        listeners = self.listeners[question[0]]
        names: Iterable[bytes] = listeners if question[1] is None else question[1]
        return {name: len(listeners.get(name, ())) for name in names}


def _discard(table: dict[bytes, dict[Any, None]], key: bytes, item: Any) -> None:
    del table[key][item]
    if not table[key]:
        del table[key]
