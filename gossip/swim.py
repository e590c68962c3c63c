"""The protocol: time and datagrams go in, datagrams come out."""

from dataclasses import dataclass
from itertools import count
from random import Random

from gossip.broadcasts import ITEM_OVERHEAD_BYTES
from gossip.member import Address, State, Update
from gossip.members import Members
from gossip.timing import Timing
from gossip.wire import ROOM_BYTES, BadPacket, Codec, Kind, Packet, decode_update

MAX_RELAYS = 1024
NACK_SHARE = 0.8  # Of the probe timeout, so that a nack arrives while the asker still waits.


@dataclass(slots=True)
class Probe:
    target: Update
    sequence: int
    direct_until_s: float
    ends_s: float
    relays: int | None = None  # How many were asked and have not answered; None until then.


@dataclass(slots=True)
class Relay:
    asker: str
    address: Address
    sequence: int
    nack_at_s: float | None
    ends_s: float


class Swim:
    def __init__(
        self, me: Update, codec: Codec, now_s: float, rng: Random, timing: Timing | None = None
    ) -> None:
        self.timing = timing or Timing()
        self.members = Members(me, now_s, self.timing)
        self.seeds: list[Address] = []
        self.namesake: Update | None = None  # Another running node with our name.
        self.probes_answered = self.probes_failed = 0
        self._codec, self._rng = codec, rng
        self._outgoing: list[tuple[Address, bytes]] = []
        self._sequences = count(1)
        self._probe: Probe | None = None
        self._probe_order: list[str] = []
        self._relays: dict[int, Relay] = {}
        self._now_s = self._ticked_s = self._gossip_at_s = self._reconnect_at_s = now_s
        self._probe_at_s = now_s + rng.random() * self.timing.probe_interval_s
        self._sync_at_s = now_s + rng.random() * self.timing.sync_interval_s

    def take_datagrams(self) -> list[tuple[Address, bytes]]:
        outgoing, self._outgoing = self._outgoing, []
        return outgoing

    def set_metadata(self, metadata: dict[str, str]) -> None:
        self.members.announce(self.members.me._replace(metadata=metadata), self._now_s)

    def leave(self) -> None:
        members = self.members
        members.announce(members.me._replace(state=State.LEFT), self._now_s)
        for name in self._sample(4 * self.timing.gossip_fanout):
            self._send_to(name, Kind.GOSSIP)

    def tick(self, now_s: float) -> None:
        members, timing = self.members, self.timing
        pause_s = now_s - self._ticked_s
        self._now_s = self._ticked_s = now_s
        if pause_s > timing.probe_timeout_s:
            self._probe = None  # The silence was ours.
            members.postpone(pause_s)
        members.tick(now_s)
        self._advance_probe()
        self._advance_relays()
        if now_s >= self._gossip_at_s:
            self._gossip_at_s = now_s + timing.gossip_interval_s
            for name in self._sample(timing.gossip_fanout) if members.broadcasts else ():
                self._send_to(name, Kind.GOSSIP)
        if now_s >= self._sync_at_s:
            self._sync_at_s = now_s + timing.scaled_sync_interval_s(members.size)
            for name in self._sample(1):
                self._send_to(name, Kind.KNOCK)
        if now_s >= self._reconnect_at_s:
            self._reconnect()

    def receive(self, datagram: bytes, source: Address, now_s: float) -> None:
        """Raises `BadPacket`, with the reason, for one that is refused."""
        self._now_s = now_s
        packet, members = self._codec.decode(datagram), self.members
        if packet.target not in ("", members.name):
            raise BadPacket("it is meant for another node")
        if packet.sender == members.name:
            self._meet_namesake(packet, source)
            return
        # What a newcomer is told is old news to everyone else, so it need not be spread.
        known = members.size
        for update in packet.updates:
            members.hear(update, now_s, from_sync=packet.kind is Kind.SYNC)
        if packet.kind is Kind.SYNC and members.size > known:
            # The cluster is changing faster than rumours keep up, so ask another member soon.
            self._sync_at_s = min(self._sync_at_s, now_s + self.timing.probe_interval_s)
        if packet.sender in members.all:
            members.all[packet.sender].heard_s = now_s
        if packet.kind is Kind.PING:
            self._send(source, packet.sender, Kind.ACK, packet.sequence)
        elif packet.kind is Kind.PING_REQUEST:
            self._relay(packet, source)
        elif packet.kind in (Kind.ACK, Kind.NACK):
            self._answered(packet)
        elif packet.kind is Kind.KNOCK:
            self._send_everything(source, packet.sender, ask_back=True)
        elif packet.kind is Kind.SYNC and packet.sequence:
            self._send_everything(source, packet.sender, ask_back=False)

    def _advance_probe(self) -> None:
        probe, now_s, members, timing = self._probe, self._now_s, self.members, self.timing
        if probe is not None and probe.relays is None and now_s >= probe.direct_until_s:
            others = self._sample(timing.indirect_probes + 1)
            relays = [n for n in others if n != probe.target.name][: timing.indirect_probes]
            probe.relays = len(relays)
            for name in relays:
                self._send_to(name, Kind.PING_REQUEST, probe.sequence, probe.target.name)
        elif probe is not None and now_s >= probe.ends_s:
            # Relays that did not even say no suggest that the fault is ours.
            members.adjust_health(probe.relays or 0)
            self.probes_failed += 1
            members.suspect(probe.target, now_s)
            self._probe = None
        if self._probe is None and now_s >= self._probe_at_s and (target := self._next_target()):
            stretch = members.health + 1
            self._probe_at_s = now_s + timing.probe_interval_s * stretch
            direct_until_s = now_s + timing.probe_timeout_s
            self._probe = Probe(target, next(self._sequences), direct_until_s, self._probe_at_s)
            self._send_to(target.name, Kind.PING, self._probe.sequence)

    def _next_target(self) -> Update | None:
        """Round-robin in a fresh random order, which bounds the time to the first probe."""
        members = self.members
        if not self._probe_order:
            self._probe_order = self._sample(len(members.up))
        while self._probe_order:
            member = members.all.get(self._probe_order.pop())
            if member is not None and member.latest.is_up:
                return member.latest
        return None

    def _relay(self, request: Packet, source: Address) -> None:
        if request.subject in self.members.all and len(self._relays) < MAX_RELAYS:
            sequence, timeout_s = next(self._sequences), self.timing.probe_timeout_s
            nack_at_s, ends_s = self._now_s + NACK_SHARE * timeout_s, self._now_s + 8 * timeout_s
            self._relays[sequence] = Relay(
                request.sender, source, request.sequence, nack_at_s, ends_s
            )
            self._send_to(request.subject, Kind.PING, sequence)
        else:
            self._send(source, request.sender, Kind.NACK, request.sequence)

    def _advance_relays(self) -> None:
        for sequence, relay in list(self._relays.items()):
            if relay.nack_at_s is not None and self._now_s >= relay.nack_at_s:
                relay.nack_at_s = None
                self._send(relay.address, relay.asker, Kind.NACK, relay.sequence)
            elif self._now_s >= relay.ends_s:
                del self._relays[sequence]

    def _answered(self, packet: Packet) -> None:
        probe = self._probe
        if probe is not None and probe.sequence == packet.sequence:
            if packet.kind is Kind.ACK:
                self._probe = None
                self.probes_answered += 1
                self.members.adjust_health(-1)
            elif probe.relays:
                probe.relays -= 1
        elif packet.kind is Kind.ACK and (relay := self._relays.pop(packet.sequence, None)):
            self._send(relay.address, relay.asker, Kind.ACK, relay.sequence)

    def _reconnect(self) -> None:
        """Call seeds that are not members and members that are lost, so that every split heals."""
        members, interval_s = self.members, self.timing.reconnect_interval_s
        self._reconnect_at_s = self._now_s + (interval_s if members.up else interval_s / 4)
        lost = [
            (m.latest.address, n) for n, m in members.down.items() if m.latest.state is State.DEAD
        ]
        lost += [(address, name) for name, address in members.forgotten.items()]
        present = {members.all[name].latest.address for name in (members.name, *members.up)}
        absent = [(seed, "") for seed in self.seeds if seed not in present]
        for candidates in (absent, lost):
            wanted = 1 if members.up else self.timing.gossip_fanout
            for address, name in self._rng.sample(candidates, min(wanted, len(candidates))):
                self._send(address, name, Kind.KNOCK)

    def _meet_namesake(self, packet: Packet, source: Address) -> None:
        """A seed may be this node under another address, or a node that was given our name."""
        other = decode_update(packet.updates[0]) if packet.updates else self.members.me
        if other.name == self.members.name and other.address != self.members.me.address:
            self.namesake = other
            if packet.kind is Kind.KNOCK:
                self._send(source, "", Kind.GOSSIP)

    def _sample(self, wanted: int) -> list[str]:
        return self._rng.sample(self.members.up, min(wanted, len(self.members.up)))

    def _send_to(self, name: str, kind: Kind, sequence: int = 0, subject: str = "") -> None:
        self._send(self.members.all[name].latest.address, name, kind, sequence, subject)

    def _send(
        self, address: Address, name: str, kind: Kind, sequence: int = 0, subject: str = ""
    ) -> None:
        members = self.members
        updates = [members.all[members.name].encoded]
        target = members.all.get(name)
        if target is not None and target.latest.state is not State.ALIVE:
            updates.append(target.encoded)  # The accused hears it first, and can refute at once.
        if target is not None and target.latest.is_up:
            room_bytes = ROOM_BYTES - sum(len(update) + ITEM_OVERHEAD_BYTES for update in updates)
            updates += members.broadcasts.take(room_bytes, self.timing.retransmits(members.size))
        self._emit(address, Packet(kind, members.name, name, sequence, subject, updates))

    def _send_everything(self, address: Address, name: str, ask_back: bool) -> None:
        pages: list[list[bytes]] = [[]]
        room_bytes = ROOM_BYTES
        for member in self.members.all.values():
            size = len(member.encoded) + ITEM_OVERHEAD_BYTES
            if size > room_bytes:
                pages.append([])
                room_bytes = ROOM_BYTES
            pages[-1].append(member.encoded)
            room_bytes -= size
        for page in pages:
            sequence = int(ask_back and page is pages[0])
            self._emit(address, Packet(Kind.SYNC, self.members.name, name, sequence, "", page))

    def _emit(self, address: Address, packet: Packet) -> None:
        self._outgoing.append((address, self._codec.encode(packet)))
