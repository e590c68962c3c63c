"""What can happen to a simulated cluster. Each fault ends by itself."""

from contextlib import suppress

from node.errors import Refusal

MOST_MACHINES = 7


def _restart_later(world, machine):
    def restart():
        if machine.node is None and not machine.gone:
            machine.start()

    world.after(world.rng.choice([0.05, 0.5, 2, 5, 9]) * (0.5 + world.rng.random()), restart)


def _for_a_while(world, undo):
    world.after(world.rng.choice([0.3, 1.5, 3, 6, 9]) * (0.5 + world.rng.random()), undo)


def kill(world, machine):
    machine.kill()
    _restart_later(world, machine)


def kill_all(world, _):
    for machine in world.up:
        kill(world, machine)


def cut_power(world, machine):
    machine.cut_power()
    _restart_later(world, machine)


def lose_disk(world, machine):
    machine.kill()
    machine.wipe()
    _restart_later(world, machine)


def fill_disk(world, machine):
    disk = machine.disk
    disk.full = True
    _for_a_while(world, lambda: setattr(disk, "full", False))


def pause(world, machine):
    machine.paused = True
    _for_a_while(world, lambda: setattr(machine, "paused", False))


def split(world, _):
    side = world.rng.sample(world.machines, world.rng.randint(1, len(world.machines) // 2))
    world.split(side, one_way=world.rng.random() < 0.3)
    _for_a_while(world, world.cuts.clear)


def cut_one_link(world, machine):
    other = world.rng.choice(world.machines)
    pair = {(machine.name, other.name), (other.name, machine.name)}
    world.cuts |= pair
    _for_a_while(world, lambda: world.cuts.difference_update(pair))


def reset_a_connection(world, machine):
    if links := list(machine.node.cluster.links.values()):
        machine.batch(machine.node.cluster.disconnect, world.rng.choice(links), "reset")


def skew_clock(world, machine):
    machine.skew_ms = world.rng.randint(-60_000, 60_000)


def compact(_, machine):
    machine.compact()


def stop_cleanly(world, machine):
    node = machine.node
    machine.batch(node.retire)

    def finish():
        if machine.node is node:
            machine.kill()
        _restart_later(world, machine)

    world.after(3, finish)


def join(world, _):
    if len(world.machines) < MOST_MACHINES:
        world.add().start()


def drain(world, machine):
    def is_staying(other):
        return not other.gone and not other.draining

    if sum(map(is_staying, world.machines)) > 3:
        with suppress(Refusal):
            machine.batch(machine.node.cluster.roster.drain)
            machine.draining = True


# Planned changes, through which a cluster must go on behaving as one server.
GENTLE = [compact, skew_clock, join, drain]
HARSH = [
    *GENTLE,
    *(kill, kill, kill_all, cut_power, lose_disk, fill_disk, pause, stop_cleanly),
    *(split, split, cut_one_link, reset_a_connection),
]
