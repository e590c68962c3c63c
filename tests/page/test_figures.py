"""The page's arithmetic and its verdicts."""

from dataclasses import replace

import msgspec
import pytest

from http_api.page.health import ALIVE, Condition, condition_of, verdict_on
from http_api.page.rates import cluster_rates, quantile_ms, rates_between
from http_api.page.report import Report, read_report
from node.errors import Refusal
from node.status import MemberStatus, PartitionCounts

WHOLE = PartitionCounts(1024, 0, 0, 0, 0, 0, 0, 0)
MEMBER = MemberStatus("a", "127.0.0.1", 1, "alive", 0, {}, 0, 0, "active", True, 0)
COUNTERS = dict.fromkeys(("requests", "errors", "hits", "misses", "evicted", "batches", "lag_s"), 0)
IDLE = Report(
    started_at_s=1,
    uptime_s=10,
    not_ready=None,
    is_catching_up=False,
    is_log_unwritable=False,
    last_compaction_ok=True,
    used_bytes=0,
    max_bytes=0,
    resident_bytes=0,
    led_keys={},
    counters=COUNTERS,
    latency_counts=[0] * 13,
    events=[],
)


def report(**changes):
    counters = {name: changes.pop(name, 0) for name in COUNTERS}
    return msgspec.structs.replace(IDLE, counters=counters, **changes)


def test_nodes_that_come_go_or_restart_make_no_spike():
    before = {"steady": report(requests=100), "gone": report(requests=999), "reborn": IDLE}
    after = {
        "steady": report(uptime_s=12, requests=140, hits=3, misses=1, batches=4, lag_s=0.02),
        "reborn": report(started_at_s=2, uptime_s=11, requests=5000),
        "new": report(requests=5000),
    }
    figures = cluster_rates(rates_between(before, after).values())
    assert (figures["requests"], figures["hit_percent"], figures["lag_ms"]) == (20, 75, 5)


def test_what_was_not_measured_is_not_zero():
    long_ago = rates_between({"a": IDLE}, {"a": report(uptime_s=500, requests=9)})
    assert set(cluster_rates(long_ago.values()).values()) == {None}
    idle = cluster_rates(rates_between({"a": IDLE}, {"a": report(uptime_s=11)}).values())
    assert (idle["requests"], idle["hit_percent"], idle["median_ms"]) == (0, None, None)


def test_quantiles_lie_within_their_buckets():
    assert quantile_ms([0, 0, 0, 10, *[0] * 9], 0.5) == pytest.approx(0.75)
    assert quantile_ms([98, *[0] * 11, 2], 0.99) == 10_000


def test_a_report_of_another_format_is_left_out():
    told = msgspec.to_builtins(IDLE)
    assert read_report(told) == IDLE
    for answer in told | {"format": 2}, {"format": 2}, None, Refusal("CLUSTERDOWN", "older"):
        assert read_report(answer) is None


def test_a_members_condition():
    def word(member=MEMBER, told=IDLE, is_silent=False):
        return condition_of(member, told, is_silent).word

    assert word() == word(told=None) == "alive"
    assert word(told=None, is_silent=True) == "not answering"
    assert word(replace(MEMBER, linked=False), None) == "out of reach"
    assert word(replace(MEMBER, role="draining")) == "draining"
    assert word(told=report(not_ready="the node is stopping")) == "stopping"
    assert word(told=report(not_ready="waiting for 3 nodes to meet")) == "not ready"
    assert word(told=report(not_ready="disk full", is_log_unwritable=True)) == "unable to write"


def test_the_verdict_says_why():
    def said(conditions, is_stuck=False, **counts):
        verdict = verdict_on(conditions, replace(WHOLE, **counts), 1, is_stuck)
        return f"{verdict.tone} {verdict.headline}: {verdict.reasons}"

    dead = dict.fromkeys("abcde", Condition("bad", "dead"))
    assert said({"a": ALIVE}) == (
        "good Healthy: the one node is serving, with a single copy of every partition."
    )
    assert said(dead, True, leaderless=7) == (
        "bad Partly unavailable: 5 nodes are dead and 7 partitions are without a primary."
    )
    assert said({"a": ALIVE}, leaderless=1) == "note Settling: 1 partition is without a primary."
    assert said({"a": ALIVE}, under_replicated=2).startswith("warn Degraded")
