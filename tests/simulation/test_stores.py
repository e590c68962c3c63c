"""Stores and memory caps across a cluster, in virtual time."""

import pytest

from node.errors import Refusal
from node.pending import spawn
from node.settings.model import Settings, StoreSettings
from tests.simulation.operations import get, put, put_briefly
from tests.simulation.world import World

POLICIES = ["s3fifo", "lru", "lfu", "fifo", "ttl"]


def finish(world, machine, work):
    pending, _ = machine.batch(spawn, work)
    world.run_until(lambda: pending.done, within_s=10)
    return pending.result


def create(world, machine, **options):
    return finish(world, machine, machine.node.catalogue.create(StoreSettings(**options)))


def names(machine):
    return [store.spec.name for store in machine.node.catalogue.named]


def keys_on(machine, store="default"):
    return {key for shard in machine.node.database.stores[store].shards for key in shard.entries}


def with_cap(machine, cap):
    machine.settings = Settings(**{**dict(machine.settings), "cache": {"max_memory": cap}})
    return machine


@pytest.mark.parametrize("declared", [False, True])
def test_a_dropped_store_stays_dropped_when_an_absent_node_returns(declared):
    world = World.started(other_settings={"stores": [{"name": "s"}] * declared})
    a, b, c = world.machines
    if not declared:
        create(world, a, name="s")
    world.ask(b, put, b"k", b"v", store="s")
    c.kill(), b.kill(), b.wipe()
    finish(world, a, a.node.catalogue.drop("s"))
    b.start(), c.start()
    world.run_until(world.is_settled, within_s=20)
    assert [names(machine) for machine in world.machines] == [["default"]] * 3
    create(world, c, name="s")
    assert world.ask(a, get, b"k", store="s") is None


def test_a_store_made_on_both_sides_of_a_split_keeps_both_sides_keys():
    world = World.started()
    a, b, c = world.machines
    world.split([c])
    world.run(4)
    for machine, policy in ((a, "lru"), (c, "fifo")):
        create(world, machine, name="s", eviction_policy=policy)
        world.ask(machine, put, policy.encode(), b"v", store="s")
    world.cuts.clear()
    world.run(2)
    world.run_until(world.is_settled, within_s=20)
    assert keys_on(b, "s") == {b"lru", b"fifo"}
    assert len({machine.node.database.stores["s"].used_bytes for machine in world.machines}) == 1


def test_a_store_kept_in_memory_refills_from_peers_and_is_never_logged():
    world = World.started()
    create(world, world.machines[0], name="s", persistence="disabled")
    for number in range(30):
        world.ask(world.machines[0], put, b"key%d" % number, b"unlogged", store="s")
    for machine in world.machines:
        assert b"unlogged" not in b"".join(machine.disk.batches)
        machine.kill()
        world.run(1)
        machine.start()
        world.run_until(world.is_settled, within_s=20)
        assert len(keys_on(machine, "s")) == 30


@pytest.mark.parametrize("policy", POLICIES)
def test_a_stores_cap_holds_on_every_owner_and_spares_other_stores(policy):
    world = World.started()
    a = world.machines[0]
    create(world, a, name="s", max_memory="40KB", eviction_policy=policy)
    world.ask(a, put, b"bystander", b"v")
    for number in range(300):
        value = bytes(world.rng.choice([10, 500, 4000]))
        assert world.ask(world.rng.choice(world.up), put, b"%d" % number, value, store="s") is None
    world.run(0.5)
    for machine in world.machines:
        assert 20_000 < machine.node.database.stores["s"].used_bytes <= 40 * 1024
        assert keys_on(machine, "s") == keys_on(a, "s") and b"299" in keys_on(a, "s")
        assert keys_on(machine) == {b"bystander"}


@pytest.mark.parametrize(
    ("policy", "survivors", "victims"),
    [
        ("lru", {b"recent"}, {b"frequent", b"lasting"}),
        ("lfu", {b"frequent"}, {b"lasting"}),
        ("s3fifo", {b"frequent", b"recent"}, {b"lasting"}),
        ("fifo", set(), {b"frequent", b"recent", b"lasting"}),
        ("ttl", {b"lasting"}, {b"frequent", b"recent"}),
    ],
)
def test_each_policy_keeps_what_it_promises(policy, survivors, victims):
    world = World.started(
        1, other_settings={"cache": {"max_memory": "20KB", "eviction_policy": policy}}
    )
    (node,) = world.machines
    for key, ttl_ms in ((b"frequent", 100_000), (b"recent", 100_000), (b"lasting", 9_000_000)):
        world.ask(node, put_briefly, key, ttl_ms)
    for _ in range(20):
        world.ask(node, get, b"frequent")
    for number in range(300):
        world.ask(node, put_briefly, b"scan%d" % number, 500_000)
        if number % 20 == 0:
            world.ask(node, get, b"recent")
    assert survivors <= keys_on(node) and not victims & keys_on(node)


def test_the_smallest_cap_holds_and_repair_does_not_refill_what_was_evicted():
    world = World(0, expect=3)
    large, away, small = (with_cap(world.add(), cap) for cap in ("1MB", "1MB", "50KB"))
    for machine in world.machines:
        machine.start()
    world.run_until(world.is_settled, within_s=20)
    for number in range(600):
        if number == 100:
            away.kill()
        world.ask(large, put, b"%d" % number, bytes(300))
        assert small.node.database.used_bytes <= 50 * 1024
    world.run(0.5)
    kept = keys_on(small)
    away.start()
    world.run_until(world.is_settled, within_s=20)
    assert keys_on(away) == keys_on(large) == kept

    refusal = world.ask(large, put, b"huge", bytes(60_000))
    assert isinstance(refusal, Refusal) and "can never fit" in refusal.message
    assert keys_on(small) == kept


def test_noeviction_refuses_when_any_owner_is_full():
    world = World(0, expect=3, consistency_level="quorum")
    large, _, small = (with_cap(world.add(), cap) for cap in ("1MB", "1MB", "50KB"))
    for machine in world.machines:
        machine.start()
    world.run_until(world.is_settled, within_s=20)
    results = [world.ask(large, put, b"%d" % number, bytes(300)) for number in range(200)]
    assert results[-1].code == "OOM"
    assert len(keys_on(small)) == results.count(None) > 90
    assert small.node.database.used_bytes <= 51 * 1024


def test_a_node_that_restarts_and_leads_alone_does_not_empty_a_store_kept_in_memory():
    world = World.started()
    a, _, c = world.machines
    create(world, a, name="s", persistence="disabled")
    for number in range(20):
        world.ask(a, put, b"key%d" % number, b"v", store="s")
    c.kill(), world.split([c]), c.start()
    world.run(6)
    world.cuts.clear()
    world.run(2)
    world.run_until(world.is_settled, within_s=20)
    assert [len(keys_on(machine, "s")) for machine in world.machines] == [20] * 3


def declaring(machine, **options):
    stores = [{"name": "s", **options}]
    machine.settings = Settings(**{**dict(machine.settings), "stores": stores})
    return machine


def test_a_newcomer_that_declares_a_store_differently_does_not_replace_it():
    world = World.started(other_settings={"stores": [{"name": "s"}]})
    world.ask(world.machines[0], put, b"k", b"v", store="s")
    declaring(world.add(), pinned=True).start()
    world.run(2)
    world.run_until(world.is_settled, within_s=20)
    assert [world.ask(machine, get, b"k", store="s") for machine in world.up] == [b"v"] * 4


@pytest.mark.parametrize("policy", ["s3fifo", "noeviction"])
def test_the_smallest_of_a_stores_own_caps_decides(policy):
    world = World(0, expect=3)
    for cap in ("1MB", "1MB", "50KB"):
        declaring(world.add(), max_memory=cap, eviction_policy=policy).start()
    world.run_until(world.is_settled, within_s=20)
    large, _, small = world.machines
    for number in range(200):
        world.ask(large, put, b"%d" % number, bytes(300), store="s")
    world.run(0.5)
    kept = keys_on(small, "s")
    assert small.node.database.stores["s"].used_bytes <= 50 * 1024
    assert world.ask(large, put, b"nearly the cap", bytes(50_000), store="s").code == "OOM"
    assert keys_on(small, "s") == kept


def test_evictable_keys_make_room_for_a_store_that_never_evicts():
    stores = [{"name": "s", "eviction_policy": "noeviction"}]
    world = World.started(1, other_settings={"cache": {"max_memory": "50KB"}, "stores": stores})
    (node,) = world.machines
    for number in range(200):
        world.ask(node, put, b"%d" % number, bytes(300))
    assert world.ask(node, put, b"k", bytes(5000), store="s") is None
    assert node.node.database.used_bytes <= 50 * 1024


def test_switching_persistence_off_and_on_brings_no_old_value_back():
    world = World.started(1, other_settings={"stores": [{"name": "s"}]})
    (node,) = world.machines
    world.ask(node, put, b"k", b"old", store="s")
    for persistence in ("disabled", "hybrid"):
        node.kill()
        declaring(node, persistence=persistence).start()
    assert world.ask(node, get, b"k", store="s") is None
