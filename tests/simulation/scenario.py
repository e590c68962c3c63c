"""One seed's story: a cluster, clients, faults, and then the checks."""

from collections import defaultdict
from random import Random
from unittest.mock import patch

from node.cluster import donor, repair
from node.errors import Refusal
from node.store import changes
from tests.simulation import faults, operations
from tests.simulation.linearizability import Event, is_linearizable
from tests.simulation.world import World

STORMY_S = 14
GIVE_UP_S = 3  # A client waits this long before it sends its next request anyway.


class Scenario:
    def __init__(self, seed):
        dice = Random(seed)
        self.quorum = seed % 2 == 0
        self.gentle = dice.random() < 0.12
        self.copies = dice.choice([3, 3, 3, 5] if self.quorum else [2, 3, 3])
        self.world = world = World.started(
            nodes=max(dice.choice([3, 3, 4, 5]), self.copies),
            seed=seed,
            partitions=dice.choice([2, 4, 4, 8]),
            sync_always=dice.random() < 0.3,
            consistency_level="quorum" if self.quorum else "eventual",
            replication_factor=self.copies,
            remove_after=dice.choice([5, 900]),
            tombstone_max_age=dice.choice([0.5, 86400]),
        )
        self.rng = world.rng
        world.latency_s = dice.choice([0.0005, 0.005, 0.03])
        world.loss = 0 if self.gentle else dice.choice([0, 0, 0.02])
        self.faults = (
            faults.GENTLE if self.gentle else dice.sample(faults.HARSH, dice.randint(3, 12))
        )
        self.fault_gap_s = dice.choice([0.5, 1.2, 2.5])
        self.max_staged = dice.choice([3, 5000, 5000])
        self.stormy = True
        self.histories = defaultdict(list)
        # For keys that are written once: after how many losses of data each fact may be gone.
        self.stored, self.deleted = {}, {}
        self.maybe_deleted = set()
        self.flushed_partitions = set()
        self.flushes = dice.random() < 0.3
        self.counters = dice.sample(operations.COUNTERS, 4)
        self.record_bytes = dice.choice([100, 100, 2**17])  # The smaller cuts up any collection.
        self.brief_keys = []
        self.founders = len(world.machines)
        self.cluster_id = world.up[0].node.cluster.roster.cluster_id
        operations.puts_run.clear()

    def run(self):
        world = self.world
        for _ in range(4):
            self._next_request()
        self._next_fault()
        world.run(STORMY_S)
        self.stormy = False
        self._heal()
        is_quiet = world.reaches(self._is_quiet, within_s=60)
        rosters = [machine.node.cluster.roster for machine in world.up]
        if not any(roster.cluster_id for roster in rosters):
            assert all(machine.has_been_empty for machine in world.up)  # Nothing is left to check.
            return
        if any(roster.is_foreign(self.cluster_id) for roster in rosters):
            # Only a full founding set of empty disks may start another cluster.
            assert sum(machine.has_been_empty for machine in world.machines) >= self.founders
            return
        if not is_quiet and not self.quorum and world.losses:
            is_quiet = self._remove_the_departed()
        if not is_quiet:
            self._accept_loss()
        else:
            self._read_everything()
        self._check_copies_agree()
        for key, history in self.histories.items() if self.quorum else ():
            lines = "\n".join(map(str, history))
            assert is_linearizable(history), f"{key} is not linearizable:\n{lines}"

    def _next_fault(self):
        if self.stormy:
            self.world.after(self.rng.expovariate(1 / self.fault_gap_s), self._next_fault)
            if self.world.up:
                self.rng.choice(self.faults)(self.world, self.rng.choice(self.world.up))

    def _heal(self):
        world = self.world
        world.cuts.clear()
        world.loss = 0
        for machine in world.machines:
            machine.paused = machine.disk.full = False
            machine.skew_ms = 61_000  # Past every deadline that a skewed clock gave.
            if machine.node is None and not machine.gone:
                machine.start()

    def _is_quiet(self):
        world = self.world
        present = all(machine.is_up or machine.gone for machine in world.machines)
        return present and world.is_settled()

    # Clients

    def _next_request(self):
        if not self.stormy:
            return
        world, rng = self.world, self.rng
        carried_on = []

        def carry_on():
            if not carried_on:
                carried_on.append(True)
                world.after(rng.expovariate(1 / 0.12), self._next_request)

        world.after(GIVE_UP_S, carry_on)
        if world.up:
            request = self._shared_key if self.quorum or rng.random() < 0.3 else self._own_key
            request(rng.choice(world.up), carry_on)

    def _shared_key(self, machine, then):
        rng = self.rng
        if rng.random() < (0.5 if self.quorum else 0.8):
            key, kind = rng.choice(self.counters), rng.choice(["increment", "increment", "get"])
        else:
            key = b"register%d" % rng.randrange(5)
            kind = rng.choice(["get", "get", "put", "put_if_absent", "delete"])
        self._record(machine, kind, key, then)

    def _record(self, machine, kind, key, then):
        numbers = self.world.numbers
        argument = b"v%d" % next(numbers) if kind.startswith("put") else None
        event = Event(kind, argument, start=next(numbers))
        self.histories[key].append(event)

        def finished(result):
            if not isinstance(result, Refusal):
                event.end, event.result = next(numbers), result
            else:
                assert result.code in ("CLUSTERDOWN", "UNCERTAIN", "MISCONF"), result
                assert not self.gentle, f"a planned change failed a request: {result}"
                if result.code == "CLUSTERDOWN":
                    self.histories[key].remove(event)
            then()

        machine.call(getattr(operations, kind), key, [key, argument], finished)

    def _own_key(self, machine, then):
        """Keys that are written once and deleted at most once have only one right ending."""
        rng, world = self.rng, self.world
        roll = rng.random()
        key = b"once%d" % next(world.numbers)
        if roll < 0.1:
            self.brief_keys.append(key)
            machine.call(operations.put_briefly, key, [key, 500], lambda _: then())
        elif roll < 0.12 and self.flushes:
            self.flushed_partitions.add(machine.node.database.default.partition_of(key))
            machine.call(operations.flush, key, [key], lambda keys: self._gone(keys, then))
        elif roll < 0.5 and self.stored:
            key = rng.choice(list(self.stored))
            self.maybe_deleted.add(key)
            on_result = lambda found: self._gone([key] if found is True else [], then)  # noqa: E731
            machine.call(operations.delete, key, [key], on_result)
        else:
            machine.call(operations.put, key, [key, key], lambda r: self._stored(key, r, then))

    def _stored(self, key, result, then):
        if not isinstance(result, Refusal):
            self.stored[key] = self._good_until(key, present=True)
            if self.gentle:
                self.world.after(0, self._expect, key, key)
        then()

    def _gone(self, keys, then):
        for key in keys if isinstance(keys, list) else ():
            if key.startswith(b"once"):
                self.deleted[key] = self._good_until(key, present=False)
                if self.gentle:
                    self.world.after(0, self._expect, key, None)
        then()

    def _good_until(self, key, present):
        """A fact that two copies hold when it is acknowledged must outlive one loss of data."""
        copies = 0
        for machine in self.world.machines:
            if machine.node is not None and not machine.disk.backlog:
                shard = machine.node.database.default.shard_of(key)
                knows = key in shard.entries if present else key in shard.tombstones
                copies += shard.history.held and knows
        assert copies >= 2 or not (self.gentle and present and self._may_remain(key)), key
        return self.world.losses + (copies >= 2) if copies else -1 if present else self._unlogged()

    def _unlogged(self):
        return self.world.losses if self.world.losses == 0 else -1

    def _may_remain(self, key):
        partition = self.world.up[0].node.database.default.partition_of(key)
        return key not in self.maybe_deleted and partition not in self.flushed_partitions

    def _expect(self, key, value):
        def check(result):
            assert result == value or (value and not self._may_remain(key)), (key, result)

        self.rng.choice(self.world.up).call(operations.get, key, [key], check)

    # Checks

    def _read_everything(self):
        world = self.world
        for key in list(self.histories):
            done = []
            self._record(self.rng.choice(world.up), "get", key, lambda done=done: done.append(1))
            assert world.reaches(lambda done=done: done, within_s=5, step_s=0.02)
            assert self.histories[key][-1].end < float("inf"), "a healed cluster refused a read"
        world.run_until(lambda: not any(map(self._holders, self.brief_keys)), within_s=30)
        for key, good_until in self.deleted.items():
            # A retried write that a lost primary also ran is a write from across a split.
            if world.losses <= good_until and operations.puts_run[key] == 1:
                assert not self._holders(key), f"{key} came back"
        for key, good_until in self.stored.items():
            if world.losses <= good_until and self._may_remain(key):
                assert self._holders(key), f"{key} was acknowledged and is lost"

    def _holders(self, key):
        return [m for m in self.world.up if key in m.node.database.default.shard_of(key).entries]

    def _remove_the_departed(self):
        """If the only nodes told of a drain lose their disks, the rest take it for a death."""
        machine = self.world.up[0]
        for departed in (other.name for other in self.world.machines if other.gone):
            if departed in machine.node.cluster.roster.members:
                machine.batch(machine.node.cluster.roster.remove, departed)
        return self.world.reaches(self._is_quiet, within_s=20)

    def _accept_loss(self):
        """A partition may stay down only in quorum mode, and only if it has lost its majority."""
        world = self.world
        alive = {machine.node.cluster.identity for machine in world.up}
        down = 0
        for number in range(world.partitions):
            copies = [machine.node.cluster.partitions[number] for machine in world.up]
            if not any(partition.lead for partition in copies):
                down += 1
                voters = max((p.history for p in copies), key=lambda h: h.position).voters
                assert 2 * len(alive.intersection(voters)) <= len(voters), world.describe()
        assert self.quorum and down and world.losses, world.describe()
        world.up[0].batch(world.up[0].node.cluster.election.accept_loss)
        world.run_until(self._is_quiet, within_s=60)

    def _check_copies_agree(self):
        self.world.run(0.5)
        for number in range(self.world.partitions):
            copies = [
                _contents(machine.node.database.default.shards[number])
                for machine in self.world.up
                if machine.name in machine.node.cluster.partitions[number].owners
            ]
            assert len(copies) == min(self.copies, len(self.world.up))
            assert all(copy == copies[0] for copy in copies), f"partition {number} has diverged"


def _contents(shard):
    store = shard.store
    sizes = (store.size_of(*item) for each in store.shards for item in each.entries.items())
    assert store.used_bytes == sum(sizes) + store.tombstone_bytes
    return shard.entries, {key: list(each.items()) for key, each in shard.collections.items()}


def run_seed(seed):
    try:
        scenario = Scenario(seed)
        with (
            patch.object(repair, "MAX_STAGED_RECORDS", scenario.max_staged),
            patch.object(changes, "RECORD_BYTES", scenario.record_bytes),
            patch.object(donor, "RECORD_BYTES", scenario.record_bytes),
        ):
            scenario.run()
    except Exception as error:
        error.add_note(f"seed {seed}; replay it with: python -m tests.simulation {seed} 1")
        raise
