"""Which nodes should hold each partition: rendezvous hashing, with a cap on primaries."""

import math
from collections import Counter

import mmh3

PRIMARY_SLACK = 1.1


def place(zones: dict[str, str], partitions: int, copies: int) -> list[tuple[str, ...]]:
    """The owners of each partition, preferred primary first, from each node's zone."""
    if not zones:
        return [()] * partitions
    cap = math.ceil(partitions / len(zones) * PRIMARY_SLACK)
    nodes = [(node.encode(), node) for node in zones]
    primaries: Counter[str] = Counter()
    placement, has_zones = [], any(zones.values())
    for partition in range(partitions):
        scores = [(mmh3.mmh3_x64_128_digest(name, partition), node) for name, node in nodes]
        ranked = [node for _, node in sorted(scores, reverse=True)]
        primary = next(node for node in ranked if primaries[node] < cap)
        primaries[primary] += 1
        ranked.remove(primary)
        owners = _spread(primary, ranked, zones, copies) if has_zones else (primary, *ranked)
        placement.append(owners[:copies])
    return placement


def _spread(primary: str, ranked: list[str], zones: dict[str, str], copies: int) -> tuple[str, ...]:
    """Add the best-ranked node of a least-used zone, until there are enough."""
    owners = [primary]
    while ranked and len(owners) < copies:
        used = [zones[owner] for owner in owners if zones[owner]]
        best = min(ranked, key=lambda node: used.count(zones[node])) if used else ranked[0]
        ranked.remove(best)
        owners.append(best)
    return tuple(owners)
