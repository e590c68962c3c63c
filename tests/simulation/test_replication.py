"""Stories of replication and repair, each in virtual time."""

import pytest

from node.errors import Refusal
from node.store.entry import deadline_of
from tests.simulation.operations import delete, flush, get, increment, put, put_briefly
from tests.simulation.world import World

modes = pytest.mark.parametrize("mode", ["eventual", "quorum"])
seeds = pytest.mark.parametrize("seed", range(4))


def entry_on(machine, key):
    return machine.node.database.default.shard_of(key).entries.get(key)


def primary_of(world, key):
    name = world.up[0].node.leader_of(world.up[0].node.database.default, key)
    return next(machine for machine in world.machines if machine.name == name)


def others(world, machine):
    return [other for other in world.up if other is not machine]


def fill(world, count, prefix=b"key", size=0):
    keys, done = [b"%s%d" % (prefix, number) for number in range(count)], []
    for key in keys:
        world.up[0].call(put, key, [key, key.ljust(size)], done.append)
    world.run_until(lambda: len(done) == count, within_s=20)
    assert done == [None] * count
    return keys


def holds_everything(world, keys, copies=3):
    return all(sum(bool(entry_on(m, key)) for m in world.up) == copies for key in keys)


@modes
@pytest.mark.parametrize("removal", [delete, flush, "expiry"])
@pytest.mark.parametrize("away_s", [1, 100])
def test_a_removed_key_does_not_return_with_a_node_that_was_away(mode, removal, away_s):
    world = World.started(consistency_level=mode, tombstone_max_age=10, remove_after=50)
    a, _, c = world.machines
    world.ask(a, put, b"k", b"v")
    world.run(0.1)
    c.kill()
    world.ask(a, *((put_briefly, b"k", 10) if removal == "expiry" else (removal, b"k")))
    world.run(away_s)
    if away_s == 100:
        assert not a.node.database.default.tombstone_bytes
        assert c.name not in a.node.cluster.roster.members
    c.start()
    world.run(5)
    world.run_until(world.is_settled, within_s=20)
    assert [entry_on(machine, b"k") for machine in world.machines] == [None] * 3


def test_a_returning_node_that_leads_first_still_learns_of_a_deletion():
    world = World.started(tombstone_max_age=1)
    a, b, c = world.machines
    world.ask(a, put, b"k", b"v")
    c.kill()
    world.ask(a, delete, b"k")
    world.run(10)
    a.kill(), b.kill(), c.start()
    world.ask(c, put, b"alone", b"v")
    assert all(p.claim.stale for p in c.node.cluster.partitions if p.claim)
    a.start(), b.start()
    world.run_until(world.is_settled, within_s=20)
    assert holds_everything(world, [b"k"], copies=0) and holds_everything(world, [b"alone"])


@seeds
def test_both_sides_of_a_long_split_keep_their_writes_and_the_later_wins(seed):
    world = World.started(4, seed, tombstone_max_age=1, remove_after=10)
    a, b, c, _ = world.machines
    old = fill(world, 50)
    world.split([a, b])
    world.run(4)
    world.ask(a, put, b"left", b"1"), world.ask(c, put, b"right", b"2")
    world.ask(c, put, b"both", b"earlier"), world.ask(a, put, b"both", b"later")
    world.run(60)
    world.cuts.clear()
    world.run(3)
    world.run_until(world.is_settled, within_s=20)
    assert holds_everything(world, [*old, b"left", b"right"])
    assert world.ask(c, get, b"both") == b"later"


@modes
def test_a_rolling_restart_with_two_copies_and_no_reads_loses_nothing(mode):
    world = World.started(replication_factor=2, consistency_level=mode)
    keys = fill(world, 200)
    for machine in world.machines:
        machine.kill()
        if mode == "eventual":
            machine.wipe()
        machine.start()
        world.run_until(lambda machine=machine: not machine.node.not_ready, within_s=20)
    world.run_until(world.is_settled, within_s=20)
    assert holds_everything(world, keys, copies=2)


@modes
def test_a_deadline_is_the_same_on_every_copy_whatever_the_lag(mode):
    world = World.started(consistency_level=mode)
    primary = primary_of(world, b"k")
    world.latency_s = 0.1
    world.ask(primary, put_briefly, b"k", 10_000)
    world.run(1)
    assert len({deadline_of(entry_on(machine, b"k")) for machine in world.machines}) == 1


def test_a_replica_whose_clock_runs_ahead_waits_for_the_primary_to_expire_a_key():
    world = World.started()
    primary = primary_of(world, b"k")
    replica = others(world, primary)[0]
    replica.skew_ms = 60_000
    world.ask(primary, put_briefly, b"k", 10_000)
    world.run(5)
    assert entry_on(replica, b"k")
    world.ask(primary, put_briefly, b"k", 600_000)
    world.run(20)
    assert world.ask(replica, get, b"k") == b"brief"


@modes
def test_a_later_write_wins_over_one_from_a_clock_that_ran_ahead(mode):
    world = World.started(consistency_level=mode)
    ahead = primary_of(world, b"k")
    ahead.skew_ms = 60_000
    world.ask(ahead, put, b"k", b"first")
    ahead.kill()
    assert world.ask(world.up[0], put, b"k", b"second") is None
    ahead.start()
    world.run_until(world.is_settled, within_s=20)
    assert [world.ask(machine, get, b"k") for machine in world.machines] == [b"second"] * 3


@modes
@pytest.mark.parametrize("victim", ["source", "target"])
def test_an_interrupted_move_strands_nothing(mode, victim):
    world = World.started(consistency_level=mode, transfer_rate="64KB")
    keys = fill(world, 1000, size=300)
    newcomer = world.add()
    newcomer.start()
    world.run_until(lambda: newcomer.node.cluster.repair.repaired_keys > 200, within_s=20)
    assert newcomer.node.not_ready
    killed = newcomer if victim == "target" else world.machines[0]
    killed.kill()
    world.run(2)
    killed.start()
    world.run_until(world.is_settled, within_s=60)
    assert holds_everything(world, keys)


@modes
def test_catching_up_costs_what_was_missed(mode):
    world = World.started(consistency_level=mode)
    fill(world, 4000, size=500)
    away = world.machines[2]
    away.kill()
    missed = fill(world, 20, prefix=b"new", size=500)
    world.run(1)
    before = world.bytes_carried
    away.start()
    world.run_until(world.is_settled, within_s=20)
    assert holds_everything(world, missed)
    assert away.node.cluster.repair.repaired_keys <= 25
    assert world.bytes_carried - before < 4000 * 500 / 30


@modes
def test_anti_entropy_mends_a_difference_that_no_failure_explains(mode):
    world = World.started(consistency_level=mode)
    keys = fill(world, 50)
    replica = others(world, primary_of(world, keys[0]))[0]
    replica.node.database.default.shard_of(keys[0]).remove(keys[0])
    world.run_until(lambda: holds_everything(world, keys), within_s=15)


@modes
@seeds
@pytest.mark.parametrize(("fault", "limit_s"), [("kill", 1), ("pause", 3.5), ("cut", 3.5)])
def test_a_write_sent_as_its_primary_fails_waits_and_runs_once(mode, seed, fault, limit_s):
    world = World.started(seed=seed, consistency_level=mode)
    primary = primary_of(world, b"n")
    survivor = others(world, primary)[seed % 2]
    assert world.ask(survivor, increment, b"n") == 1
    world.run(0.01)
    if fault == "kill":
        primary.kill()
    elif fault == "pause":
        primary.paused = True
    else:
        world.split([primary])
    failed_s = world.now_s
    assert world.ask(survivor, increment, b"n") == 2
    assert world.now_s - failed_s < limit_s
    primary.paused = False
    world.cuts.clear()
    world.run(3)
    assert world.ask(survivor, get, b"n") == b"2"


@modes
def test_a_node_cut_from_the_primary_alone_is_served_through_a_third(mode):
    world = World.started(consistency_level=mode)
    primary = primary_of(world, b"n")
    cut_off = others(world, primary)[0]
    world.cuts |= {(primary.name, cut_off.name), (cut_off.name, primary.name)}
    world.run(4)
    assert [world.ask(m, increment, b"n") for m in (primary, cut_off, primary)] == [1, 2, 3]


def test_the_minority_refuses_in_quorum_mode():
    world = World.started(consistency_level="quorum")
    lonely = primary_of(world, b"k")
    world.split([lonely])
    world.run(3)
    for refusal in (world.ask(lonely, put, b"k", b"v"), world.ask(lonely, get, b"k")):
        assert isinstance(refusal, Refusal) and refusal.code == "CLUSTERDOWN"
        assert "majority" in refusal.message


def test_two_quorum_clusters_never_merge():
    world = World(0, consistency_level="quorum", expect=2)
    machines = [world.add() for _ in range(4)]
    world.split(machines[:2])
    for machine in machines:
        machine.start()
    world.run_until(world.is_settled, within_s=20)
    world.cuts.clear()
    world.run(10)
    assert [len(machine.node.cluster.roster.members) for machine in machines] == [2] * 4


@modes
def test_a_node_that_stays_dead_is_removed_and_its_copies_are_rebuilt(mode):
    world = World.started(4, consistency_level=mode, remove_after=10)
    keys = fill(world, 200)
    world.machines[1].kill()
    world.run(9)
    assert not holds_everything(world, keys)
    world.run(3)
    world.run_until(world.is_settled, within_s=20)
    assert holds_everything(world, keys)


@modes
def test_a_relayed_write_does_not_run_again_when_the_relay_takes_over(mode):
    world = World.started(consistency_level=mode)
    primary = primary_of(world, b"n")
    cut_off, relay = others(world, primary)
    world.cuts |= {(primary.name, cut_off.name), (cut_off.name, primary.name)}
    world.run(4)
    results = []
    cut_off.call(increment, b"n", [b"n"], results.append)
    assert world.reaches(lambda: entry_on(relay, b"n"), within_s=1, step_s=0.00001)
    primary.kill()
    world.run(3)
    assert results == [1]  # The relay had the result too, and answers for the lost primary.
    assert world.ask(relay, get, b"n") == b"1"


def test_a_cut_off_node_that_expires_its_old_copy_does_not_undo_a_later_write():
    world = World.started()
    a, _, c = world.machines
    world.ask(a, put_briefly, b"k", 8000)
    world.split([c])
    world.run(4)
    world.ask(a, put, b"k", b"lasting")
    world.run_until(lambda: not entry_on(c, b"k"), within_s=15)
    world.cuts.clear()
    world.run(5)
    assert holds_everything(world, [b"k"])


def test_a_deletion_outranks_an_earlier_write_on_a_cut_off_node_that_is_no_owner():
    world = World.started(5)
    world.run(70)
    owners = world.up[0].node.owners_of(world.up[0].node.database.default, b"k")
    outsider = next(machine for machine in world.up if machine.name not in owners)
    world.ask(outsider, put, b"k", b"first")
    world.split([outsider])
    world.run(5)
    world.ask(outsider, put, b"k", b"second")
    assert world.ask(others(world, outsider)[0], delete, b"k")
    world.run(30)
    world.cuts.clear()
    world.run(8)
    assert holds_everything(world, [b"k"], copies=0)


@pytest.mark.parametrize("copies", [1, 3])
def test_a_salvaged_copy_keeps_what_it_has_and_its_gaps_delete_nothing(copies):
    world = World.started(replication_factor=copies)
    for number in range(40):
        world.ask(world.machines[2], put, b"key%d" % number, b"value%d!" % number)
    damaged = primary_of(world, b"key7")
    damaged.kill()
    damaged.disk.batches = [batch for batch in damaged.disk.batches if b"value7!" not in batch]
    world.run(5)
    damaged.end_life()
    damaged.start(salvaged=True)
    world.run_until(world.is_settled, within_s=20)
    assert holds_everything(world, [b"key%d" % n for n in range(40) if n != 7], copies)
    assert holds_everything(world, [b"key7"], 0 if copies == 1 else 3)


def test_a_wiped_founder_with_no_seeds_is_found_by_its_cluster():
    world = World.started(1, consistency_level="quorum", seeds=[])
    world.cluster_settings["seeds"] = ["seed"]
    world.add().start(), world.add().start()
    world.run(5)
    world.run_until(world.is_settled, within_s=20)
    founder = world.machines[0]
    assert world.ask(founder, increment, b"n") == 1
    founder.kill(), founder.wipe(), world.split([founder]), founder.start()
    world.run(1.5)
    world.cuts.clear()
    assert world.ask(founder, increment, b"n") == 2


def test_an_empty_node_does_not_keep_two_equal_copies_from_being_elected():
    """When it stands, both of them stand at once, and so give each other their votes."""
    world = World.started(consistency_level="quorum")
    wiped, rebooted, whole = world.machines
    world.ask(whole, put, b"k", b"v")
    world.run(1)
    world.delay_s = lambda: 0.001
    wiped.kill(), rebooted.kill()
    wiped.wipe(), rebooted.end_life()
    wiped.start(), rebooted.start()
    world.run(5)
    whole.batch(whole.node.cluster.election.accept_loss)
    world.run_until(lambda: all(p.claim for p in whole.node.cluster.partitions), within_s=3)
