"""Each member's condition in a word, and the cluster's in a sentence."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from http_api.figures import partition_troubles
from http_api.page.report import Report
from node.cluster.roster import DRAINING
from node.events import Tone
from node.status import MemberStatus, PartitionCounts

MAX_NAMED_NODES = 3


class Condition(NamedTuple):
    tone: Tone
    word: str  # It follows "is" or "are".
    reason: str = ""


class Verdict(NamedTuple):
    tone: Tone
    headline: str
    reasons: str


ALIVE = Condition("good", "alive")
_GOSSIPED = {
    "suspect": Condition("warn", "suspect"),
    "dead": Condition("bad", "dead"),
    "left": Condition("bad", "stopped"),
}


def condition_of(member: MemberStatus, report: Report | None, is_silent: bool) -> Condition:
    if member.state in _GOSSIPED:
        return _GOSSIPED[member.state]
    if not member.linked:
        return Condition("warn", "out of reach")
    if is_silent:
        return Condition("warn", "not answering")
    if report and report.is_log_unwritable:
        return Condition("bad", "unable to write", report.not_ready or "")
    if member.role == DRAINING:
        return Condition("note", "draining")
    if report is None:  # It runs a release that cannot say more.
        return ALIVE
    if report.not_ready and not report.not_ready.startswith("the node is "):
        return Condition("warn", "not ready", report.not_ready)
    if report.not_ready or report.is_catching_up:
        return Condition("note", (report.not_ready or "catching up").removeprefix("the node is "))
    if not report.last_compaction_ok:
        return Condition("warn", "unable to compact", "the log keeps growing")
    return ALIVE


def verdict_on(
    conditions: Mapping[str, Condition], partitions: PartitionCounts, copies: int, is_stuck: bool
) -> Verdict:
    """`is_stuck` says that some partition has lacked a primary for longer than a hand-over."""
    ailing = defaultdict[Condition, list[str]](list)
    for node_id, condition in conditions.items():
        if condition != ALIVE:
            ailing[condition].append(node_id)
    reasons = [_about_nodes(names, condition) for condition, names in ailing.items()]
    reasons += partition_troubles(partitions)
    if not reasons:
        nodes = f"all {len(conditions)} nodes are" if len(conditions) > 1 else "the one node is"
        kept = f"{copies} copies" if copies > 1 else "a single copy"
        return Verdict("good", "Healthy", f"{nodes} serving, with {kept} of every partition.")
    because = f"{_listed(reasons)}."
    if partitions.leaderless and is_stuck:
        is_down = partitions.leaderless == partitions.total
        return Verdict("bad", "Unavailable" if is_down else "Partly unavailable", because)
    if any(condition.tone != "note" for condition in ailing) or partitions.led_by_stale_copy:
        return Verdict("warn", "Degraded", because)
    if partitions.under_replicated and not (ailing or partitions.moving or partitions.leaderless):
        return Verdict("warn", "Degraded", because)
    return Verdict("note", "Settling", because)


def _about_nodes(names: list[str], condition: Condition) -> str:
    who = _listed(names) if len(names) <= MAX_NAMED_NODES else f"{len(names)} nodes"
    reason = f" ({condition.reason})" if condition.reason else ""
    return f"{who} {'is' if len(names) == 1 else 'are'} {condition.word}{reason}"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
