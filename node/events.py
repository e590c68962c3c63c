"""What has happened lately, as one node saw it. It is kept in memory only."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Literal, NamedTuple

from gossip.member import State, Update
from node.catalogue import STORES
from node.cluster.roster import ACTIVE, DRAINING, LEFT, NODES, REMOVED
from node.core import Node
from node.pacing import next_beat
from node.survey import count_partitions

MAX_EVENTS = 100  # About this node, and as many again about the cluster.
LOOK_INTERVAL_S = 1.0

Tone = Literal["good", "note", "warn", "bad"]
Saying = tuple[Tone, str]

_GOSSIP: dict[State, Saying] = {
    State.ALIVE: ("good", "is alive"),
    State.SUSPECT: ("warn", "is suspect"),
    State.DEAD: ("bad", "is dead"),
    State.LEFT: ("note", "has stopped"),
}
_ROSTER: dict[str, Saying] = {
    ACTIVE: ("note", "is on the roster"),
    DRAINING: ("note", "is draining"),
    LEFT: ("note", "has drained and left the roster"),
    REMOVED: ("warn", "is removed from the roster"),
}


class Event(NamedTuple):
    at_s: float  # Unix time.
    tone: Tone
    text: str


class Events:
    """Every node sees what befalls the cluster, so only `own` is worth telling to a peer."""

    def __init__(self, node: Node) -> None:
        self.own: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.seen: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._node = node

    def note(self, tone: Tone, predicate: str) -> None:
        """Something about this node, in words that follow its name."""
        self.own.append(Event(time.time(), tone, f"{self._node.cluster.node_id} {predicate}"))

    def on_gossip(self, update: Update) -> None:
        tone, predicate = _GOSSIP[update.state]
        self.seen.append(Event(time.time(), tone, f"{update.name} {predicate}"))

    async def watch(self) -> None:
        """Compares one look with the last, so that the protocol's code needs no hooks."""
        self.note("note", "has started")
        readiness, facts, has_served = None, set[Saying](), False
        while True:
            if readiness != (readiness := self._readiness()):
                self.note(*readiness)
            known, facts = facts, set(self._facts())
            if has_served:  # What a node learns while it joins is not news.
                self.seen.extend(Event(time.time(), *fact) for fact in sorted(facts - known))
            has_served |= readiness[0] == "good"
            await next_beat(LOOK_INTERVAL_S)

    def _readiness(self) -> Saying:
        reason = self._node.not_ready
        if reason is None:
            return "good", "is ready"
        return "bad" if self._node.log_failure else "warn", unreadiness(reason)

    def _facts(self) -> Iterator[Saying]:
        cluster = self._node.cluster
        for node_id, entry in cluster.ledger.under(NODES):
            tone, predicate = _ROSTER[entry["state"]]
            yield tone, f"{node_id} {predicate}"
        for node_id in self._node.unreachable:
            yield "warn", f"{node_id} is out of reach"
        for name, spec in cluster.ledger.under(STORES):
            yield "note", f"The store {name} is {'created' if spec else 'dropped'}"
        counts = count_partitions(cluster)
        if counts.leaderless:
            yield "bad", "Some partitions are without a primary"
        elif counts.under_replicated:
            yield "warn", "Some partitions are short of copies"
        else:
            yield "good", "Every partition has all its copies"


def unreadiness(reason: str) -> str:
    """`Node.not_ready`, in words that follow the node's name."""
    predicate = reason.removeprefix("the node ")
    return f"is not ready ({reason})" if predicate == reason else predicate
