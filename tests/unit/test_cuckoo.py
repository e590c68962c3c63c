from random import Random

import pytest

from node.store.cuckoo import CuckooFilter, FilterCounts


@pytest.mark.parametrize("rate", [0.1, 0.01, 0.001])
def test_the_false_positive_rate_holds_at_the_fullest(rate):
    cuckoo = CuckooFilter(rate, FilterCounts())
    cuckoo.reset(5000)
    for number in range(int(0.85 * len(cuckoo.table))):  # In a fixed order, unlike a rebuild.
        cuckoo.add(b"%d" % number)
    assert not cuckoo.stale
    wrong = sum(cuckoo.may_hold(b"absent%d" % n) for n in range(100_000))
    assert 0 < wrong <= rate * 100_000


@pytest.mark.parametrize("seed", range(5))
def test_no_false_negative_while_keys_change_under_a_rebuild(seed):
    rng, counts, keys = Random(seed), FilterCounts(), set()
    cuckoo, rebuilding = CuckooFilter(0.05, counts), iter(())
    for step in range(30_000):
        key = b"%d" % rng.randrange(8000)
        if key not in keys:
            keys.add(key)
            cuckoo.add(key)
        elif rng.random() < 0.5:
            keys.remove(key)
            cuckoo.remove(key)
        if step % 50 == 0 and next(rebuilding, True) and cuckoo.stale:
            rebuilding = cuckoo.rebuild(keys)
        if step % 350 == 0:
            assert all(map(cuckoo.may_hold, keys))
    assert counts.resizes > 3 and not cuckoo.stale and cuckoo.size == len(keys)
