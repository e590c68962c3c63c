"""One picture of the whole cluster, which all of a node's viewers share."""

import logging
import math
import time
from collections import Counter
from typing import Any

import msgspec
import trio

from http_api.messages import Document, Request, Response
from http_api.page.health import condition_of, verdict_on
from http_api.page.rates import Rates, cluster_rates, rates_between
from http_api.page.report import Report, read_report, report_of
from node.core import Node
from node.errors import Refusal, internal_error
from node.events import MAX_EVENTS
from node.pending import first, gather, spawn
from node.runtime import Runtime
from node.settings.types import join_address
from node.status import MemberStatus, Status

logger = logging.getLogger(__name__)

TOPIC = "page.report"
INTERVAL_S = 1.0
PATIENCE_S = 0.75  # For a peer's report.
SURVEY_LIFE_S = 0.5  # However many nodes ask, one survey serves them for this long.
HAND_OVER_S = 1.0  # A partition with no primary for less than this is no cause for alarm.
WATCHED_S = 5.0  # After the last request, pictures are taken for this much longer.


class Overview:
    """Pictures are taken ahead of requests, and only while somebody is watching."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._picture: bytes | None = None
        self._wanted, self._taken = trio.Event(), trio.Event()
        self._wanted_until_s = 0.0
        self._reports: dict[str, Report] = {}
        self._surveyed_s = -math.inf
        self._survey: tuple[Status, Any] | None = None
        runtime.node.post.answer(TOPIC, lambda _: self._recent_survey()[1])

    async def show(self, request: Request) -> Response:
        self._wanted_until_s = time.monotonic() + WATCHED_S
        if self._picture is None:
            self._wanted.set()
            await self._taken.wait()
        if self._picture is None:
            raise internal_error()
        return Response(200, self._picture, "application/json")

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            due_s = trio.current_time() + INTERVAL_S
            try:
                self._picture = await self._runtime.perform(self._take_picture())
            except Refusal as refusal:
                logger.error("the cluster page has no picture: %s", refusal.message)
                self._picture = None
            self._taken.set()
            self._taken = trio.Event()
            await trio.sleep_until(due_s)
            if time.monotonic() > self._wanted_until_s:
                self._picture, self._wanted = None, trio.Event()

    def _recent_survey(self) -> tuple[Status, Any]:
        if self._survey is None or time.monotonic() - self._surveyed_s > SURVEY_LIFE_S:
            status, self._surveyed_s = self._runtime.status(), time.monotonic()
            self._survey = status, msgspec.to_builtins(report_of(self._runtime, status))
        return self._survey

    async def _take_picture(self) -> bytes:
        node = self._runtime.node
        # Read together, so that the members, the counts and the map are of one moment.
        self._survey = None
        status = self._recent_survey()[0]
        partitions = _partition_map(node, [member.node_id for member in status.members])
        # `ask_all` would wait for a paused node until its link closed.
        asked = {n: node.post.ask(n, TOPIC, None) for n in (status.node_id, *node.cluster.links)}
        await first(spawn(gather(asked.values())), node.sleep(PATIENCE_S))
        silent = {node_id for node_id, answer in asked.items() if not answer.done}
        lost = {node_id for node_id in asked if node.cluster.identity_of(node_id) is None}
        reports = {n: r for n, answer in asked.items() if (r := read_report(answer.result))}
        rates, self._reports = rates_between(self._reports, reports), reports
        document = _document(self._runtime, status, reports, rates, silent | lost)
        return msgspec.json.encode(document | {"map": partitions})


def _document(
    runtime: Runtime,
    status: Status,
    reports: dict[str, Report],
    rates: dict[str, Rates],
    silent: set[str],
) -> Document:
    settings, copies = runtime.settings.cluster, len(runtime.node.cluster.partitions[0].owners)
    conditions = {
        m.node_id: condition_of(m, reports.get(m.node_id), m.node_id in silent)
        for m in status.members
    }
    verdict = verdict_on(conditions, status.partitions, copies, _is_stuck(runtime.node))
    keys = Counter[str]()
    for report in reports.values():
        keys.update(report.led_keys)
    events = [*runtime.events.seen, *(e for report in reports.values() for e in report.events)]
    return {
        "at_s": time.time(),
        "cluster": status.cluster_name,
        "node": status.node_id,
        "consistency": settings.consistency_level,
        "verdict": verdict._asdict(),
        "figures": cluster_rates(rates.values())
        | {
            "keys": keys.total(),
            "used_bytes": sum(report.used_bytes for report in reports.values()),
            "max_bytes": sum(report.max_bytes for report in reports.values()),
            "resident_bytes": sum(report.resident_bytes for report in reports.values()),
        },
        "members": [
            _member(m, reports.get(m.node_id), rates.get(m.node_id))
            | conditions[m.node_id]._asdict()
            for m in status.members
        ],
        "partitions": status.partitions,
        "stores": [[s.spec.name, keys[s.spec.name]] for s in runtime.node.catalogue.visible],
        "events": sorted(events, reverse=True)[:MAX_EVENTS],
    }


def _is_stuck(node: Node) -> bool:
    since_s = (partition.leaderless_since_s for partition in node.cluster.partitions)
    return any(s is not None and node.cluster.now_s - s > HAND_OVER_S for s in since_s)


def _member(member: MemberStatus, report: Report | None, rates: Rates | None) -> Document:
    return {
        "id": member.node_id,
        "address": join_address(member.host, member.gossip_port),
        "zone": member.metadata.get("zone", ""),
        "version": member.metadata.get("version", ""),
        "uptime_s": report and report.uptime_s,
        "used_bytes": report and report.used_bytes,
        "max_bytes": report and report.max_bytes,
        "requests": rates and rates.counters["requests"],
    }


def _partition_map(node: Node, members: list[str]) -> list[tuple[Any, ...]]:
    """Primary, owners, copies in sync, whether short, whether moving. Nodes go by their place."""
    places: dict[str | None, int] = {node_id: place for place, node_id in enumerate(members)}
    rows: list[tuple[Any, ...]] = []
    for partition in node.cluster.partitions:
        owners = [places[owner] for owner in partition.owners]
        if (claim := partition.claim) is None:
            rows.append((None, owners, 0, False, False))
        else:
            primary = places.get(node.leader(partition.number))
            rows.append((primary, owners, claim.copies, not claim.whole, claim.moving))
    return rows
