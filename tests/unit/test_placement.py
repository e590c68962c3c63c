from collections import Counter

import pytest

from node.cluster.placement import place


def nodes(count):
    return {f"node-{number}": "" for number in range(1, count + 1)}


@pytest.mark.parametrize("count", [1, 2, 3, 5, 12, 32])
def test_primaries_are_nearly_even_and_copies_are_on_different_nodes(count):
    placement = place(nodes(count), 1024, 3)
    assert {len(set(owners)) for owners in placement} == {min(3, count)}
    assert max(Counter(owners[0] for owners in placement).values()) <= 1.13 * 1024 / count


@pytest.mark.parametrize("count", [3, 4, 9, 20])
def test_a_join_moves_about_a_fair_share(count):
    before, after = place(nodes(count), 1024, 3), place(nodes(count + 1), 1024, 3)
    moved = sum(len(set(new) - set(old)) for old, new in zip(before, after, strict=True))
    assert moved <= 1.2 * 3 * 1024 / (count + 1)


@pytest.mark.parametrize("zone_count", [2, 3])
def test_copies_go_to_as_many_zones_as_there_are(zone_count):
    zones = {name: f"zone{at % zone_count}" for at, name in enumerate(nodes(7))}
    assert {len({zones[name] for name in owners}) for owners in place(zones, 1024, 3)} == {
        zone_count
    }
