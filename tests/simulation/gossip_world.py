"""Gossiping members on a lossy datagram network, in virtual time."""

import heapq
from collections import Counter
from itertools import count
from random import Random

from gossip.member import State, Update
from gossip.swim import Swim
from gossip.wire import MAX_DATAGRAM_BYTES, BadPacket, Codec

TICK_S = 0.1


class GossipWorld:
    def __init__(self, seed=0, loss=0.0, timing=None):
        self.rng, self.loss, self.timing = Random(seed), loss, timing
        self.now_s = 0.0
        self.nodes = {}  # By address.
        self.cuts = set()
        self.slow = {}  # How long a member takes to get round to a packet.
        self.declared_dead = []
        self.refused = Counter()
        self.bytes_sent = 0
        self._flying, self._numbers = [], count()

    @classmethod
    def joined(cls, size, **options):
        world = cls(**options)
        for number in range(size):
            world.start(f"n{number}")
        world.run_until(world.everyone_sees_everyone_alive, within_s=120)
        return world

    def start(self, name, address=None, seeds=(("10.0.0.1", 7946),), cluster="test", key=None):
        number = len(self.nodes) + 1
        address = address or (f"10.0.{number // 256}.{number % 256}", 7946)
        me = Update(name, *address, int(self.now_s * 1000), 0, State.ALIVE, "", {})
        swim = Swim(me, Codec(cluster, key), self.now_s, Random(self.rng.random()), self.timing)
        swim.seeds = list(seeds)
        swim.members.on_change = self._note_death
        self.nodes[address] = swim
        return swim

    def __getitem__(self, name):
        return next(swim for swim in self.nodes.values() if swim.members.name == name)

    def kill(self, name):
        address = self[name].members.me.address
        del self.nodes[address]
        return address

    def split(self, *names):
        near = {self[name].members.me.address for name in names}
        for a in near:
            for b in self.nodes.keys() - near:
                self.cuts |= {(a, b), (b, a)}

    def views_of(self, name):
        """What the other members believe of one: a state, or None if they do not list it."""
        views = (s.members.all.get(name) for s in self.nodes.values() if s.members.name != name)
        return {member and member.latest.state for member in views}

    def everyone_sees_everyone_alive(self):
        size = len(self.nodes)
        return all(len(swim.members.up) == size - 1 for swim in self.nodes.values()) and all(
            self.views_of(swim.members.name) <= {State.ALIVE} for swim in self.nodes.values()
        )

    def run(self, for_s):
        for _ in range(round(for_s / TICK_S)):
            self._step()

    def run_until(self, condition, within_s):
        """Returns how long it took."""
        started_s = self.now_s
        while not condition():
            assert self.now_s - started_s < within_s, f"not within {within_s} s"
            self._step()
        return self.now_s - started_s

    def _step(self):
        ends_s = self.now_s + TICK_S
        while self._flying and self._flying[0][0] <= ends_s:
            self.now_s, _, source, target, datagram = heapq.heappop(self._flying)
            if (swim := self.nodes.get(target)) is not None:
                try:
                    swim.receive(datagram, source, self.now_s)
                except BadPacket as error:
                    self.refused[str(error)] += 1
                self._send_from(target)
        self.now_s = ends_s
        for address, swim in self.nodes.items():
            swim.tick(ends_s)
            self._send_from(address)

    def _send_from(self, source):
        for target, datagram in self.nodes[source].take_datagrams():
            assert len(datagram) <= MAX_DATAGRAM_BYTES
            self.bytes_sent += len(datagram)
            if (source, target) not in self.cuts and self.rng.random() >= self.loss:
                when_s = self.now_s + self.rng.uniform(0.0002, 0.005) + self.slow.get(target, 0)
                heapq.heappush(
                    self._flying, (when_s, next(self._numbers), source, target, datagram)
                )

    def _note_death(self, update):
        if update.state is State.DEAD:
            self.declared_dead.append(update.name)
