"""What all of a node's RESP clients have in common."""

import secrets
from typing import TYPE_CHECKING

from node.runtime import Runtime
from node.traffic import Tally
from resp.blocking import Lines
from resp.copies import Copies
from resp.hub import Hub
from resp.session import Session
from resp.slowlog import Slowlog

if TYPE_CHECKING:
    from resp.connection import Connection


class Shared:
    def __init__(self, runtime: Runtime) -> None:
        self.run_id = secrets.token_hex(20)
        self.sessions: dict[int, Session] = {}  # By id.
        self.connections: dict[int, Connection] = {}  # By the ids of their sessions.
        self.hub = Hub(runtime.node)
        self.lines = Lines(runtime.node)
        self.copies = Copies(runtime.node)
        self.slowlog = Slowlog()
        self.monitors: set[Session] = set()
        # INFO counts from the last CONFIG RESETSTAT. The counters themselves only ever rise.
        self.counts_at_reset: dict[str, int] = {}
        self.tallies_at_reset: dict[str, Tally] = {}

    def forget(self, session: Session) -> None:
        self.hub.forget(session)
        self.monitors.discard(session)
