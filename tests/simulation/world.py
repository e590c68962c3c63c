"""Machines, disks and TCP connections in virtual time. One seed decides everything."""

import heapq
from collections import deque
from itertools import count
from random import Random

from node import codec
from node.cluster.roster import LEFT
from node.core import Node
from node.pending import Pending
from node.settings.model import Settings

TICK_S = 0.1
EPOCH_MS = 1_800_000_000_000


class Disk:
    """A snapshot and the batches after it, of which the first `synced` survive a power cut."""

    def __init__(self, sync_always):
        self.sync_always = sync_always
        self.snapshot, self.batches, self.backlog = [], [], []
        self.synced = 0
        self.full = False

    def append(self, batch, sync=False):
        self.backlog += [codec.encode(batch)] if batch else []
        if self.full and self.backlog:
            return "No space left on device"
        self.batches += self.backlog
        self.backlog = []
        if self.sync_always or sync:
            self.synced = len(self.batches)
        return None

    def compaction(self, node):
        start, written = len(self.batches), []
        for batch in node.snapshot():
            written.append(codec.encode(batch))
            yield
        if not self.backlog:
            self.snapshot, self.batches = written, self.batches[start:]
            self.synced = len(self.batches)


class End:
    """One end of a connection. Like TCP, it holds data back through a cut and loses none."""

    unsent_bytes = 0

    def __init__(self, machine):
        self.machine, self.node = machine, machine.node
        self.other = self.link = None
        self.is_open, self.is_moving = True, False
        self.unsent = deque()

    def transmit(self, messages):
        self._push(codec.encode(messages))

    def has_unread_bytes(self):
        return False  # A simulated node reads everything as it arrives.

    def close(self):
        if self.is_open:
            self.is_open = False
            self.machine.ends.pop(self, None)
            self._push(None)

    def _push(self, item):
        world = self.machine.world
        self.unsent.append((world.now_s + world.delay_s(), item))
        if not self.is_moving:
            self.is_moving = True
            world.at(self.unsent[0][0], self._move)

    def _move(self):
        world, other = self.machine.world, self.other
        if not other.is_open:
            self.unsent.clear()
        elif (self.machine.name, other.machine.name) in world.cuts or other.machine.paused:
            world.after(0.2, self._move)
            return
        if self.unsent:
            other.machine.batch(other._arrive, self.unsent.popleft()[1])
        self.is_moving = bool(self.unsent)
        if self.unsent:
            world.at(self.unsent[0][0], self._move)

    def _arrive(self, item):
        cluster = self.node.cluster
        if not self.is_open:
            return
        if item is None:
            if self.link is not None:
                cluster.disconnect(self.link, "closed", by_peer=True)
            self.close()
        elif self.link is not None:
            self.machine.world.bytes_carried += len(item)
            cluster.receive(self.link, codec.decode(item))
        elif cluster.roster.objection_to(item):
            self.close()
        else:
            self.link = cluster.connect(item, self)


class Machine:
    def __init__(self, world, name, zone=""):
        self.world, self.name = world, name
        cluster = {"seeds": ["seed"], **world.cluster_settings}
        self.settings = Settings.model_validate(
            {"node": {"id": name, "zone": zone}, "cluster": cluster, **world.other_settings}
        )
        self.disk = Disk(world.sync_always)
        self.node = self.life = None
        self.paused = self.gone = False
        self.has_been_empty = world.now_s > 0  # Since the cluster was founded.
        self.draining = False
        self.skew_ms = 0
        self.ends = {}
        self._chores = []

    @property
    def is_up(self):
        return self.node is not None and not self.paused

    def clocks(self):
        return self.world.now_s, EPOCH_MS + int(self.world.now_s * 1000) + self.skew_ms

    def start(self, salvaged=False):
        world, is_new = self.world, self.life is None
        self.life = self.life or f"life{next(world.numbers)}"
        rng = Random(world.rng.random())
        node = self.node = Node(self.settings, self.disk, self.life, rng, world.partitions)
        self.disk.backlog, self.disk.full, self._chores = [], False, []
        for batch in self.disk.snapshot + self.disk.batches:
            node.replay(codec.decode(batch))
        node.start(*self.clocks(), f"{self.name}:1", is_new, salvaged)
        node.commit()
        self.disk.synced = len(self.disk.batches)
        world.after(world.rng.random() * TICK_S, self._tick, node)

    def kill(self):
        for end in list(self.ends):
            end.close()
        self.node, self.paused = None, False

    def cut_power(self):
        """Nobody is told, and what was not synced may be lost."""
        for end in self.ends:
            end.is_open = False
            end.unsent.clear()
            end._push(None) if self.world.rng.random() < 0.3 else None
        self.ends, self.node, self.paused = {}, None, False
        disk = self.disk
        del disk.batches[self.world.rng.randint(disk.synced, len(disk.batches)) :]
        if not disk.sync_always:
            self.end_life()

    def wipe(self):
        self.disk, self.has_been_empty = Disk(self.disk.sync_always), True
        self.end_life()

    def end_life(self):
        self.life = None
        self.world.losses += 1

    def compact(self):
        if not self._chores and not self.disk.backlog:
            self._chores.append(self.disk.compaction(self.node))

    def batch(self, work, *arguments):
        node = self.node
        node.advance(*self.clocks())
        result = work(*arguments)
        failure = node.commit()
        if node.busy:
            self.world.after(0.001, lambda: self.node is node and self.is_up and self.batch(int))
        return result, failure

    def call(self, operation, key, argument, on_result, store="default"):
        """Submit as a door would: a result that comes at once counts only if it was logged."""
        node = self.node
        store = node.database.stores[store]
        result, failure = self.batch(node.submit, operation, store, key, argument)
        if not isinstance(result, Pending):
            on_result(failure if failure and operation.writes else result)
        elif result.done:
            on_result(result.result)
        else:
            result.on_done = lambda pending: on_result(pending.result)

    def _tick(self, node):
        if self.node is not node:
            return
        self.world.after(TICK_S, self._tick, node)
        if self.paused:
            return
        self.batch(self._housekeep)
        if self._chores and next(self._chores[0], True):
            self._chores.pop()
        cluster = node.cluster
        has_left = cluster.roster.state_of(self.name) == LEFT
        if has_left or (cluster.stopping and node.has_retired):
            self.gone = has_left
            self.kill()
            return
        for other in self.world.machines:
            if other.name > self.name and other.name not in cluster.links:
                self._dial(other)

    def _housekeep(self):
        self.node.tick()
        if self.world.rng.random() < 0.15:
            self.disk.synced = len(self.disk.batches)
            if not self.node.cluster.log_failure:
                deque(self.node.upkeep(), 0)

    def _dial(self, other):
        cuts = self.world.cuts
        blocked = (self.name, other.name) in cuts or (other.name, self.name) in cuts
        greeting = [end for end in self.ends if end.other.machine is other]
        if other.is_up and not blocked and not any(end.other.is_open for end in greeting):
            ours, theirs = End(self), End(other)
            ours.other, theirs.other = theirs, ours
            for end in (ours, theirs):
                end.machine.ends[end] = None
                end._push(end.node.cluster.hello(""))


class World:
    def __init__(self, seed, partitions=8, sync_always=False, other_settings=None, **cluster):
        self.rng = Random(seed)
        self.partitions, self.sync_always = partitions, sync_always
        self.cluster_settings, self.other_settings = cluster, other_settings or {}
        self.now_s = 0.0
        self.machines = []
        self.cuts = set()  # Directed pairs of names.
        self.latency_s, self.loss = 0.001, 0.0
        self.losses = 0  # How many times a machine has lost logged data.
        self.bytes_carried = 0
        self.numbers = count()
        self._events = []

    @classmethod
    def started(cls, nodes=3, seed=0, **options):
        world = cls(seed, expect=nodes, **options)
        for _ in range(nodes):
            world.add().start()
        world.run_until(world.is_settled, within_s=20)
        return world

    @property
    def up(self):
        return [machine for machine in self.machines if machine.is_up]

    def add(self, zone=""):
        self.machines.append(Machine(self, f"n{len(self.machines) + 1:02}", zone))
        return self.machines[-1]

    def delay_s(self):
        """A lost packet reaches TCP's user as a retransmission delay."""
        lost = self.loss and self.rng.random() < self.loss
        return self.latency_s * (0.2 + self.rng.expovariate(1)) + (0.25 if lost else 0)

    def split(self, side, one_way=False):
        for near in side:
            for far in (machine for machine in self.machines if machine not in side):
                self.cuts.add((near.name, far.name))
                if not one_way:
                    self.cuts.add((far.name, near.name))

    def at(self, when_s, action, *arguments):
        heapq.heappush(self._events, (when_s, next(self.numbers), action, arguments))

    def after(self, delay_s, action, *arguments):
        self.at(self.now_s + delay_s, action, *arguments)

    def run(self, for_s):
        until_s, events = self.now_s + for_s, self._events
        while events and events[0][0] <= until_s:
            when_s, _, action, arguments = heapq.heappop(events)
            self.now_s = max(self.now_s, when_s)
            action(*arguments)
        self.now_s = until_s

    def reaches(self, condition, within_s, step_s=0.05):
        until_s = self.now_s + within_s
        while not condition():
            if self.now_s > until_s:
                return False
            self.run(step_s)
        return True

    def run_until(self, condition, within_s):
        assert self.reaches(condition, within_s), f"not within {within_s} s:\n{self.describe()}"

    def ask(self, machine, operation, key, argument=None, store="default"):
        results = []
        machine.call(operation, key, [key, argument], results.append, store)
        assert self.reaches(lambda: results, within_s=30, step_s=0.01), self.describe()
        return results[0]

    def is_settled(self):
        """Every running node is ready, and each partition is on its owners and nowhere else."""
        for machine in self.up:
            if machine.node.not_ready:
                return False
            for p in machine.node.cluster.partitions:
                claim, is_owner = p.claim, machine.name in p.owners
                if not claim or not claim.whole or claim.moving or is_owner != p.history.held:
                    return False
                if bool(p.lead) != (machine.name == p.owners[0]):
                    return False
                if is_owner and not (p.history.writable or p.counted_by):
                    return False
        return True

    def describe(self):
        lines = []
        for machine in self.up:
            cluster = machine.node.cluster
            roster = {name: entry["state"] for name, entry in cluster.roster.members.items()}
            lines.append(
                f"{cluster.identity} {machine.node.not_ready} {list(cluster.links)} {roster}"
            )
            for p in cluster.partitions:
                role = "leads" if p.lead else p.primary and f"follows {p.primary.node_id}"
                h = p.history
                facts = f"held={h.held} at={h.position} promised={h.promised} voters={h.voters}"
                lines.append(f"  {p.owners} {role} synced={bool(p.source)} {facts} {p.claim}")
        return "\n".join(lines)
