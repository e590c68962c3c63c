"""One node's list of members, and the rules by which rumours change it."""

from collections.abc import Callable

from gossip.broadcasts import Broadcasts
from gossip.member import Address, Member, State, Update
from gossip.suspicion import Suspicion
from gossip.timing import Timing
from gossip.wire import check_size, decode_update, encode_update

MAX_MEMBERS = 10_000
MAX_FORGOTTEN = 256


class Members:
    def __init__(self, me: Update, now_s: float, timing: Timing) -> None:
        check_size(me)
        self.name = me.name
        self.all: dict[str, Member] = {}
        self.up: list[str] = []  # The others that are alive or suspect.
        self.down: dict[str, Member] = {}
        self.forgotten: dict[str, Address] = {}  # No longer listed, but still called.
        self.broadcasts = Broadcasts()
        self.health = 0  # Lifeguard's doubt of this node itself; 0 is well.
        self.on_change: Callable[[Update], None] = lambda _: None
        self._timing = timing
        self._suspicions: dict[str, Suspicion] = {}
        self._known: set[bytes] = set()
        self._record(me, now_s)

    @property
    def me(self) -> Update:
        return self.all[self.name].latest

    @property
    def size(self) -> int:
        return len(self.up) + 1

    def adjust_health(self, change: int) -> None:
        self.health = min(max(self.health + change, 0), self._timing.worst_health)

    def announce(self, update: Update, now_s: float) -> None:
        """Say something new about ourselves."""
        check_size(update)
        self._record(update._replace(incarnation=update.incarnation + 1), now_s)

    def hear(self, encoded: bytes, now_s: float, from_sync: bool = False) -> None:
        if encoded in self._known:
            return
        update = decode_update(encoded)
        member = self.all.get(update.name)
        if update.name == self.name:
            self._refute(update, now_s)
        elif member is None:
            if update.is_up and len(self.all) < MAX_MEMBERS:
                self._record(update, now_s, spread=not from_sync)
        elif from_sync and update.state is State.DEAD and member.latest.is_up:
            # The far side of a split has buried half the cluster. Let the accused answer.
            self._consider(update._replace(state=State.SUSPECT), member, now_s)
        else:
            self._consider(update, member, now_s)

    def suspect(self, probed: Update, now_s: float) -> None:
        if (member := self.all.get(probed.name)) is not None:
            self._consider(probed._replace(state=State.SUSPECT, accuser=self.name), member, now_s)

    def postpone(self, pause_s: float) -> None:
        """We were not listening, so the suspects had no chance to refute."""
        for suspicion in self._suspicions.values():
            suspicion.started_s += pause_s

    def tick(self, now_s: float) -> None:
        for name, suspicion in list(self._suspicions.items()):
            if now_s >= suspicion.ends_s + self.health * self._timing.probe_interval_s:
                self._record(self.all[name].latest._replace(state=State.DEAD), now_s)
        for name, member in list(self.down.items()):
            if now_s - member.changed_s < self._timing.dead_kept_s:
                break
            del self.down[name], self.all[name]
            self._known.discard(member.encoded)
            if member.latest.state is State.DEAD:
                self.forgotten[name] = member.latest.address
                if len(self.forgotten) > MAX_FORGOTTEN:
                    del self.forgotten[next(iter(self.forgotten))]

    def _consider(self, update: Update, member: Member, now_s: float) -> None:
        if update.rank > member.latest.rank:
            self._record(update, now_s)
        elif update.rank == member.latest.rank:
            suspicion = self._suspicions.get(update.name)
            if suspicion is not None and suspicion.confirm(update.accuser):
                self.broadcasts.add(update.name, encode_update(update))

    def _refute(self, rumour: Update, now_s: float) -> None:
        me = self.me
        if rumour.rank > me.rank and me.state is State.ALIVE:
            self.adjust_health(+1)
            self.announce(
                me._replace(generation=rumour.generation, incarnation=rumour.incarnation), now_s
            )

    def _record(self, update: Update, now_s: float, spread: bool = True) -> None:
        name, encoded = update.name, encode_update(update)
        member = self.all.get(name)
        before = member.latest if member else None
        if member is None:
            member = self.all[name] = Member(update, encoded, now_s, now_s, now_s)
        self._known.discard(member.encoded)
        self._known.add(encoded)
        member.latest, member.encoded, member.changed_s = update, encoded, now_s
        if spread:
            self.broadcasts.add(name, encoded)
        if name == self.name:
            return
        was_up = before is not None and before.is_up
        if update.is_up and not was_up:
            self.up.append(name)
        elif was_up and not update.is_up:
            self.up.remove(name)
        for index in (self.down, self.forgotten, self._suspicions):
            index.pop(name, None)
        if update.state is State.SUSPECT:
            self._suspicions[name] = Suspicion(update.accuser, now_s, self.size, self._timing)
        elif not update.is_up:
            self.down[name] = member
        if before is None or before.state is not update.state:
            self.on_change(update)
