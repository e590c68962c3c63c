from contextlib import suppress
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gossip.member import State, Update
from gossip.timing import Timing
from gossip.wire import BadPacket, Codec, Kind, Packet, decode_update, encode_update
from tests.simulation.gossip_world import GossipWorld

seeds = pytest.mark.parametrize("seed", range(8))
KEY = "correct horse battery staple"


def deliver(world, swim, *updates):
    packet = Packet(
        Kind.GOSSIP, "someone", swim.members.name, 0, "", [*map(encode_update, updates)]
    )
    swim.receive(Codec("test").encode(packet), ("10.9.9.9", 1), world.now_s)


@seeds
def test_a_killed_member_is_suspected_and_then_dead_in_every_view(seed):
    world = GossipWorld.joined(6, seed=seed, loss=0.05)
    world.kill("n3")
    world.run_until(lambda: State.SUSPECT in world.views_of("n3"), within_s=12)
    world.run_until(lambda: world.views_of("n3") == {State.DEAD}, within_s=20)
    assert set(world.declared_dead) == {"n3"}


@seeds
def test_indirect_probes_keep_a_member_alive_across_one_broken_link(seed):
    world = GossipWorld.joined(4, seed=seed)
    a, b = world["n1"].members.me.address, world["n2"].members.me.address
    world.cuts |= {(a, b), (b, a)}
    world.run(60)
    assert world["n1"].members.me.incarnation == world["n2"].members.me.incarnation == 0


def test_a_member_that_leaves_is_never_called_dead():
    world = GossipWorld.joined(5)
    world["n2"].leave()
    world.run(0.1)
    world.kill("n2")
    world.run(40)
    assert world.views_of("n2") == {State.LEFT}
    assert not world.declared_dead


def test_metadata_reaches_everyone():
    world = GossipWorld.joined(5, loss=0.1)
    world["n4"].set_metadata({"zone": "b"})
    world.run(3)
    assert all(s.members.all["n4"].latest.metadata == {"zone": "b"} for s in world.nodes.values())


def test_a_seed_may_be_down_at_the_start_and_may_be_the_node_itself():
    world = GossipWorld()
    addresses = [("10.0.0.1", 7946), ("10.0.0.2", 7946)]
    world.start("early", addresses[1], seeds=addresses)
    world.run(30)
    world.start("late", addresses[0], seeds=[])
    world.run_until(world.everyone_sees_everyone_alive, within_s=2)


@seeds
@pytest.mark.parametrize("clean", [True, False])
def test_the_same_name_on_a_new_address_is_adopted(seed, clean):
    world = GossipWorld.joined(5, seed=seed)
    if clean:
        world["n2"].leave()
    world.run(0.2)
    world.kill("n2")
    moved = ("10.7.7.7", 7000)
    world.start("n2", moved)
    everyone = world.nodes.values()
    world.run_until(lambda: all(s.members.all["n2"].latest.address == moved for s in everyone), 3)
    world.run_until(world.everyone_sees_everyone_alive, within_s=3)


@seeds
def test_an_old_death_notice_does_not_outrank_a_restarted_member(seed):
    world = GossipWorld.joined(4, seed=seed)
    notice = world["n1"].members.me._replace(state=State.DEAD, incarnation=100)
    world.start("n1", world.kill("n1"))
    world.run(3)
    for swim in world.nodes.values():
        deliver(world, swim, notice)
    assert world.views_of("n1") == {State.ALIVE}


def test_a_member_whose_clock_went_back_takes_over_the_higher_generation():
    world = GossipWorld.joined(3)
    deliver(world, world["n0"], world["n1"].members.me._replace(generation=10**9, state=State.DEAD))
    world.run(10)
    assert world.everyone_sees_everyone_alive()


@seeds
@pytest.mark.parametrize("side", [("n0", "n1"), ("n3",)])
def test_a_split_heals_after_each_side_has_forgotten_the_other(seed, side):
    world = GossipWorld.joined(4, seed=seed, timing=Timing(dead_kept_s=20))
    for swim in world.nodes.values():
        swim.seeds = []
    world.split(*side)
    world.run(150)
    assert sorted(world[side[0]].members.all) == sorted(side)
    world.cuts.clear()
    world.run_until(world.everyone_sees_everyone_alive, within_s=10)


@seeds
@pytest.mark.parametrize("size", [3, 12])
def test_one_slow_member_gets_no_healthy_member_declared_dead(seed, size):
    world = GossipWorld.joined(size, seed=seed)
    world.slow[world["n1"].members.me.address] = 2.5
    world.run(120)
    assert world["n1"].members.health > 0
    assert set(world.declared_dead) <= {"n1"}


@pytest.mark.parametrize(
    ("cluster", "reason"),
    [("other", "it is from the cluster 'test'"), ("test", "it is meant for another node")],
)
def test_a_stranger_on_a_reused_address_does_not_answer_for_its_last_owner(cluster, reason):
    world = GossipWorld.joined(3)
    stranger = world.start("stranger", world.kill("n2"), seeds=[], cluster=cluster)
    world.run(40)
    assert world["n0"].members.all["n2"].latest.state is State.DEAD
    assert world.refused[reason]
    assert not stranger.members.up


def test_a_flood_of_updates_drains_in_datagrams_that_fit():
    world = GossipWorld.joined(3)
    swim = world["n0"]
    for number in range(300):
        update = Update(f"ghost{number}", "10.5.0.1", 1 + number, 1, 0, State.ALIVE, "", {})
        deliver(world, swim, update)
        deliver(world, swim, update._replace(state=State.LEFT))
    assert len(swim.members.broadcasts) >= 300
    with pytest.raises(ValueError, match="must fit"):
        swim.set_metadata({"large": "x" * 150_000})
    world.run_until(lambda: not swim.members.broadcasts, within_s=30)
    assert not world.refused


def test_only_members_with_the_key_join_and_packets_show_nothing():
    world = GossipWorld()
    for name, key in (("first", KEY), ("second", KEY), ("wrong", KEY.upper()), ("none", None)):
        world.start(name, key=key)
    world.run(10)
    assert world["first"].members.up == ["second"]
    assert not world["wrong"].members.up and not world["none"].members.up
    sealed = Codec("test", KEY).encode(Packet(Kind.PING, "first", "second", 1, "", []))
    assert b"first" not in sealed
    for at in range(len(sealed)):
        with pytest.raises(BadPacket):
            Codec("test", KEY).decode(sealed[:at] + bytes([sealed[at] ^ 1]) + sealed[at + 1 :])


@given(st.binary(max_size=200))
def test_arbitrary_bytes_are_refused_or_decoded(data):
    with suppress(BadPacket):
        assert isinstance(Codec("test").decode(b"\x01\x00" + data), Packet)
    with suppress(BadPacket):
        assert isinstance(decode_update(data), Update)


def test_damaged_packets_never_stop_a_member():
    world, rng = GossipWorld.joined(3), Random(1)
    update = encode_update(world["n1"].members.me._replace(state=State.SUSPECT))
    for _ in range(5000):
        packet = Packet(rng.choice(list(Kind)), "n1", "n0", 1, "n2", [update])
        data = bytearray(Codec("test").encode(packet))
        data[rng.randrange(len(data))] = rng.randrange(256)
        with suppress(BadPacket):
            world["n0"].receive(bytes(data), ("10.9.9.9", 1), world.now_s)
    world.run(60)
    assert {"n1", "n2"} <= set(world["n0"].members.up)


def test_five_hundred_members_meet_and_notice_a_death():
    world = GossipWorld.joined(500, loss=0.01)
    world.kill("n250")
    world.run_until(lambda: world.views_of("n250") == {State.DEAD}, within_s=40)
    assert set(world.declared_dead) == {"n250"}
