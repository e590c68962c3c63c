"""A quick set of random stories, and proof that they catch bugs."""

import math

import pytest

from node.cluster import draft
from node.cluster.election import Election
from node.cluster.partition import Crew
from node.cluster.router import Router
from tests.simulation.linearizability import Event, is_linearizable
from tests.simulation.scenario import run_seed
from tests.simulation.world import Machine

QUORUM, EVENTUAL = range(0, 600, 2), range(1, 600, 2)


@pytest.mark.parametrize("seed", range(120))
def test_seed(seed):
    run_seed(seed)


def keep_the_life(machine):
    machine.world.losses += 1


PLANTED = {
    "acknowledging before the replicas have logged": (
        (Crew, "safe_batch", lambda _: math.inf),
        QUORUM,
        "not linearizable",
    ),
    "voting for a copy that is behind": (
        (Election, "_standing", lambda *_: [0, 0]),
        QUORUM,
        "not linearizable",
    ),
    "sending a write again without asking whether it ran": (
        (Router, "_may_have_run", lambda *_: False),
        QUORUM,
        "not linearizable",
    ),
    "counting a node that lost its disk": (
        (Machine, "end_life", keep_the_life),
        QUORUM,
        "not linearizable",
    ),
    "merging without knowing what was deleted": (
        (draft, "has_met", lambda *_: False),
        EVENTUAL,
        "came back",
    ),
}


@pytest.mark.parametrize("bug", PLANTED)
def test_a_planted_bug_is_caught_and_its_seed_is_named(bug, monkeypatch):
    patch, seeds, symptom = PLANTED[bug]
    monkeypatch.setattr(*patch)
    for seed in seeds:
        try:
            run_seed(seed)
        except AssertionError as error:
            if symptom in str(error):
                assert f"seed {seed};" in error.__notes__[0]
                return
    pytest.fail("no seed caught it")


def test_the_checker_tells_possible_histories_from_impossible_ones():
    write = Event("put", b"a", 0, 1)
    assert is_linearizable([write, Event("get", None, 2, 3, b"a")])
    assert not is_linearizable([write, Event("get", None, 2, 3, None)])
    unknown = Event("increment", None, 0)
    assert is_linearizable(
        [unknown, Event("get", None, 1, 2, None), Event("get", None, 3, 4, b"1")]
    )
    assert not is_linearizable([unknown, Event("get", None, 1, 2, b"2")])
    assert not is_linearizable(
        [Event("increment", None, 0, 3, 1), Event("increment", None, 1, 2, 1)]
    )
