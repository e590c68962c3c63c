from pathlib import Path

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_what_the_fuzzer_starts_from_and_what_it_has_found(name):
    check, seeds = TARGETS[name]
    found = Path(__file__).with_name("found").glob(f"{name}-*")
    assert seeds
    for data in [*seeds, *map(Path.read_bytes, found)]:
        check(data)
