"""Crashes, splits and crowds, in virtual time."""

from itertools import count, pairwise

import pytest

from http_api.verdant import turns
from http_api.verdant.indexes import Dependents, attach_indexes
from http_api.verdant.invalidation import Walk
from http_api.verdant.private import PrivateSpaces, Write
from http_api.verdant.records import Record, Role, space_for
from http_api.verdant.usage import holdings
from node.core import Node
from node.errors import Refusal
from node.pending import spawn
from tests.simulation import world as worlds
from tests.simulation.test_stores import finish
from tests.simulation.world import World
from tests.verdant_door.client import key

ALICE = space_for("alice")


class VerdantNode(Node):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.store = self.catalogue.internal("_verdant")
        attach_indexes(self.store)
        self.private = PrivateSpaces(self, self.store)

    def write(self, name, size=1, after=(), quota=None):
        record = Record(Role.RESULT, size, "".join(map(key, after)).encode()).pack()
        return self.private.write(Write(key(name).encode(), ALICE, size, quota, record))

    def invalidate(self, name):
        return Walk(self, self.store, key(name).encode(), 0).run()


@pytest.fixture(autouse=True)
def verdant_nodes(monkeypatch):
    monkeypatch.setattr(worlds, "Node", VerdantNode)


def usage(world, machine):
    [held] = finish(world, machine, holdings(machine.node, machine.node.store, [ALICE]))
    return held.size, held.entries


def write_chain(world, machine, length):
    for upstream, name in pairwise(map(str, range(length + 1))):
        finish(world, machine, machine.node.write(name, after=[upstream]))


def test_an_invalidation_cut_short_at_any_step_can_be_repeated():
    left_at_crash = set()
    for batches in count():
        world = World.started(1)
        [machine] = world.machines
        write_chain(world, machine, 4)
        walk, _ = machine.batch(spawn, machine.node.invalidate("0"))
        for _ in range(batches):
            machine.batch(int)
        if walk.done:
            break
        machine.kill()
        machine.start()
        _, left = usage(world, machine)
        left_at_crash.add(left)
        assert finish(world, machine, machine.node.invalidate("0")) == left
        assert usage(world, machine) == (0, 0)
        store = machine.node.store
        assert not store.index(Dependents).rows
        assert store.used_bytes == store.tombstone_bytes
    assert left_at_crash == {0, 1, 2, 3}


def test_a_repeat_reaches_a_dependent_that_was_written_across_a_split():
    world = World.started()
    a, b, c = world.machines
    write_chain(world, a, 2)
    world.split([c])
    world.run(5)
    finish(world, c, c.node.write("3", after=["2"]))
    assert isinstance(finish(world, a, a.node.invalidate("0")), Refusal)
    assert usage(world, b) == (0, 0)
    finish(world, b, b.node.write("1"))  # The new entry does not hide what the old one led to.
    world.cuts.clear()
    world.run_until(world.is_settled, within_s=30)
    assert finish(world, b, b.node.invalidate("0")) == 1
    assert usage(world, c) == (1, 1)


def test_usage_is_that_of_the_entries_once_a_split_heals():
    world = World.started(5)
    a, *_, e = world.machines
    world.split([e])
    world.run(5)
    for machine, both, own in ((a, 10, "a"), (e, 20, "e")):
        finish(world, machine, machine.node.write("both", both, quota=100))
        assert finish(world, machine, machine.node.write(own, 60, quota=100))[0] == both + 60
    world.cuts.clear()
    world.run_until(world.is_settled, within_s=30)
    assert [usage(world, machine) for machine in world.machines] == [(140, 3)] * 5
    assert finish(world, a, a.node.write("more", 1, quota=100)) == (140, None)
    assert finish(world, a, a.node.write("a", 50, quota=100)).bytes_used == 130


def test_writes_beyond_a_full_line_are_refused_and_the_rest_go_through(monkeypatch):
    monkeypatch.setattr(turns, "MAX_WAITING", 5)
    world = World.started()
    a = world.machines[0]
    writes, _ = a.batch(lambda: [spawn(a.node.write(str(n), quota=100)) for n in range(8)])
    world.run_until(lambda: all(write.done for write in writes), within_s=10)
    assert [write.result.bytes_used for write in writes[:5]] == [1, 2, 3, 4, 5]
    assert [write.result.code for write in writes[5:]] == ["UNAVAILABLE"] * 3
    assert usage(world, a) == (5, 5)
