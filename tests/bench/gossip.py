"""Gossip in the simulator, with 1% of packets lost: one member is killed in each round."""

from gossip.member import State
from tests.bench.harness import summary
from tests.simulation.gossip_world import GossipWorld

QUIET_S = 60


def main(options):
    print("\n| Nodes | First suspected, s | Dead in every view, s | Bytes a second for each node |")
    print("|---|---|---|---|")
    for size in (10, 100, round(500 * options.scale)):
        world = GossipWorld(loss=0.01)
        for number in range(size):
            world.start(f"n{number}")
            world.run(0.1)
        while not world.everyone_sees_everyone_alive():
            world.run(5)
        world.run(QUIET_S)
        before = world.bytes_sent
        world.run(QUIET_S)
        rate = (world.bytes_sent - before) / QUIET_S / size
        times = [_detect(world, f"n{number + 1}") for number in range(options.rounds)]
        first, every = map(summary, zip(*times, strict=True))
        print(f"| {size} | {first} | {every} | {rate:,.0f} |", flush=True)


def _detect(world, name):
    world.kill(name)
    first_s = world.run_until(lambda: State.SUSPECT in world.views_of(name), within_s=120)
    return first_s, first_s + world.run_until(lambda: world.views_of(name) == {State.DEAD}, 300)
