"""`murmur status`: whether the cluster is well, for people and for scripts."""

import json
import math
import sys
import time
from collections.abc import Iterator
from typing import Any

import click

from murmurcache.remote import Refused, Remote, Unreachable, calls_a_node
from murmurcache.text import printable
from node.settings.units import format_size

Document = dict[str, Any]

EXIT_CODES = {"well": 0, "degraded": 1, "down": 2, "unreachable": 2}
UNKNOWN = 3
COLOURS = {0: "green", 1: "yellow", 2: "red"}
TIMEOUT_S = 5.0  # Longer than a node waits for a silent peer.
WATCH_S = 1.0
POLL_S = 0.2
_HOME_AND_CLEAR = "\x1b[H\x1b[J"


class _StatusCommand(click.Command):
    """Click's own exit codes, 1 and 2, would pass for verdicts."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.ClickException as error:
            raise _Unknown(error.format_message()) from None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.ClickException as error:
            raise _Unknown(error.format_message()) from None


class _Unknown(click.ClickException):
    exit_code = UNKNOWN


@click.command(cls=_StatusCommand, epilog="Example: murmur status --wait 60 --url 10.0.0.1:9080")
@calls_a_node
@click.option("--watch", is_flag=True, help="Show it again every second, until interrupted.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, on one line.")
@click.option(
    "--wait",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="Return as soon as the cluster is well, or else after this long.",
)
def status(remote: Remote, watch: bool, as_json: bool, wait: float | None) -> None:
    """Show the members, the partitions and whether the cluster is well.

    \b
    Exits with 0 if it is well,
               1 if it is degraded: it serves every key, but something is amiss,
               2 if some keys have no primary, or the node is unreachable,
               3 if it cannot tell, as with a wrong token.
    """
    if wait is not None and math.isnan(wait):
        raise click.UsageError("--wait takes a number of seconds")
    remote.timeout_s = TIMEOUT_S
    ends_s = time.monotonic() + ((math.inf if watch else 0) if wait is None else wait)
    while True:
        vitals = _look(remote)
        is_last = time.monotonic() >= ends_s or (wait is not None and vitals["state"] == "well")
        if watch or is_last:
            text = json.dumps(vitals) if as_json else "\n".join(_lines(vitals))
            if watch and not as_json:
                text = f"{_HOME_AND_CLEAR * sys.stdout.isatty()}{text}\n\n{time.strftime('%X')}"
            click.echo(text)
        if is_last:
            sys.exit(EXIT_CODES[vitals["state"]])
        time.sleep(max(min(WATCH_S if watch else POLL_S, ends_s - time.monotonic()), 0))


def _look(remote: Remote) -> Document:
    try:
        vitals = remote.get("/cluster/vitals")
    except (Unreachable, Refused) as error:
        if isinstance(error, Refused) and error.status < 500:
            raise
        return {"state": "unreachable", "problems": [error.message]}
    if not isinstance(vitals, dict) or vitals.get("state") not in EXIT_CODES:
        raise click.ClickException(f"{remote.url} does not answer as Murmur")
    return vitals


def _lines(vitals: Document) -> Iterator[str]:
    state = click.style(vitals["state"], COLOURS[EXIT_CODES[vitals["state"]]], bold=True)
    name = f" {printable(vitals['cluster'])}" if "cluster" in vitals else ""
    yield f"The cluster{name} is {state}."
    yield from (f"  - {printable(problem)}" for problem in vitals["problems"])
    if "members" in vitals:
        yield from ("", *_table(vitals["members"]), "", *map(printable, _summary(vitals)))


def _table(members: list[Document]) -> Iterator[str]:
    rows = [("NODE", "ADDRESS", "STATE", "PRIMARIES", "MEMORY", "BLOBS", "MISSING BLOBS")]
    rows += [
        (
            printable(member["id"]),
            printable(member["address"] + (f" ({member['zone']})" if member["zone"] else "")),
            printable(_condition(member)),
            f"{member['primaries']:,}",
            _size(member["memory_bytes"]),
            _size(member["blob_bytes"]),
            "-" if member["missing_blobs"] is None else f"{member['missing_blobs']:,}",
        )
        for member in members
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, "<<<>>>>", widths, strict=True)
        yield "  ".join(f"{text:{side}{width}}" for text, side, width in cells)


def _condition(member: Document) -> str:
    if member["state"] != "alive":
        return "stopped" if member["state"] == "left" else str(member["state"])
    if not member["linked"]:
        return "out of reach"
    role: str = member["role"]
    return {"active": "alive", "none": "joining"}.get(role, role)


def _summary(vitals: Document) -> Iterator[str]:
    counts = vitals["partitions"]
    yield (
        f"Partitions: {counts['total']:,}; {counts['leaderless']:,} without a primary, "
        f"{counts['under_replicated']:,} short of copies, {counts['moving']:,} moving"
    )
    yield f"Mode:       {vitals['consistency']}, replication factor {vitals['replication_factor']}"
    yield (
        f"Asked:      {vitals['node']} (Murmur {vitals['version']}), with caps of "
        f"{_size(vitals['max_memory_bytes'])} memory and {_size(vitals['max_blob_bytes'])} blobs"
    )


def _size(size: int | None) -> str:
    return "-" if size is None else format_size(size)
