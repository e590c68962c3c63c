from random import Random

import pytest

from node.errors import Refusal
from node.pattern import matcher


def test_random_patterns_match_the_keys_that_redis_matches(oracle):
    rng = Random(1)

    def text(alphabet, longest):
        return bytes(rng.choices(alphabet, k=rng.randint(0, longest)))

    keys = {text(b"aabbc-]^[\\*\n", 4) for _ in range(300)}
    patterns = [text(b"aabc***??[[]]^--\\\n", 7) for _ in range(2000)]
    with oracle.redis() as client:
        client.flushall()
        client.mset(dict.fromkeys(keys, 1))
        for pattern in patterns:
            assert set(filter(matcher(pattern), keys)) == set(client.keys(pattern)), pattern


def test_many_stars_do_not_take_exponential_time():
    assert not matcher(b"a*" * 200 + b"b")(b"a" * 5000)


def test_an_oversized_pattern_is_refused():
    with pytest.raises(Refusal, match="longer than 1024"):
        matcher(b"?" * 1025)
