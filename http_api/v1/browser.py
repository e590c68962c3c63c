"""The key browser: a sorted page of the cluster's keys, from as much of it as answers."""

from dataclasses import dataclass, field
from typing import Any

import trio

from http_api.api.items import key_text
from http_api.errors import HttpError
from http_api.messages import Request, Response, json_response
from http_api.v1 import limits, operations
from http_api.v1.pattern import matcher
from http_api.v1.query import parameter, whole_number
from node.cluster.partition import Partition
from node.errors import Refusal
from node.pending import gather, settle, spawn
from node.runtime import Runtime

PATIENCE_S = 2.0
KEYS_PER_ROUND = 10_000
MAX_SHARDS_PER_ROUND = 64
HERE = ""  # The source of a read that waits for nobody.

_searches = trio.CapacityLimiter(limits.MAX_SEARCHES)


async def list_keys(request: Request) -> Response:
    pattern = parameter(request, "q")
    matcher(pattern)  # A bad pattern is refused here, and not by every partition.
    most = whole_number(request, "max", limits.DEFAULT_MATCHED_KEYS, 1, limits.MAX_MATCHED_KEYS)
    start = whole_number(request, "cursor", 0, 0, most)
    end = start + whole_number(request, "limit", limits.DEFAULT_PAGE_KEYS, 1, limits.MAX_PAGE_KEYS)
    search = _Search(request.runtime, pattern, most)
    try:
        _searches.acquire_nowait()
    except trio.WouldBlock:
        message = f"{limits.MAX_SEARCHES} key listings are under way already; try again"
        raise HttpError(503, "BUSY", message, (("Retry-After", "1"),)) from None
    try:
        await search.run()
    finally:
        _searches.release()
    document = {
        "keys": [key_text(key) for key in search.keys[start:end]],
        "next_cursor": str(end) if end < len(search.keys) else "",
        "total_matched": len(search.keys),
        "truncated": len(search.keys) == most,
        "node": request.node_id,
        "partial_nodes": sorted(search.partial_nodes),
    }
    return json_response(document)


@dataclass
class _Search:
    """Keeps the first `most` keys in byte order, so that a cursor means the same on any node."""

    runtime: Runtime
    pattern: bytes
    most: int
    keys: list[bytes] = field(default_factory=list)
    partial_nodes: set[str] = field(default_factory=set)
    silent: set[str | None] = field(default_factory=set)  # Each may cost one wait, and no more.

    async def run(self) -> None:
        node = self.runtime.node
        partitions = node.cluster.partitions
        fullest = max(len(shard.entries) for shard in node.database.default.shards)
        stride = min(KEYS_PER_ROUND // (fullest + 1) + 1, MAX_SHARDS_PER_ROUND)
        for start in range(0, len(partitions), stride):
            await self._round(partitions[start : start + stride])

    async def _round(self, partitions: list[Partition]) -> None:
        sources: dict[int, str] = {}
        answers: dict[int, list[bytes] | None] = {}
        with trio.move_on_after(PATIENCE_S):
            await self.runtime.perform(self._ask(partitions, sources, answers))
        for partition in partitions:
            if (keys := answers.get(partition.number)) is not None:
                self.keys += keys
                continue
            self.partial_nodes.update(partition.owners or [self.runtime.node.cluster.node_id])
            if partition.number not in answers:
                self.silent.add(sources.get(partition.number))
        self.keys.sort()
        del self.keys[self.most :]

    async def _ask(
        self,
        partitions: list[Partition],
        sources: dict[int, str],
        answers: dict[int, list[bytes] | None],
    ) -> None:
        """Fills in answers as they come, since the round may end before the last does."""
        node = self.runtime.node
        bound = self.keys[-1] if len(self.keys) == self.most else None

        async def note(number: int, outcome: Any) -> None:
            try:
                answers[number] = await settle(outcome)
            except Refusal:
                answers[number] = None

        asked = []
        for partition in partitions:
            number, source = partition.number, self._source_of(partition)
            if source is not None and (source == HERE or source not in self.silent):
                sources[number] = source
                wanted = number, self.pattern, self.most, bound
                outcome = node.submit_to(
                    number, operations.first_keys, node.database.default, wanted
                )
                asked.append(spawn(note(number, outcome)))
        await gather(asked)

    def _source_of(self, partition: Partition) -> str | None:
        """The node whose answer a read of this partition would wait for, if there is one."""
        cluster = self.runtime.node.cluster
        waits = partition.parked or partition.away or cluster.quorum
        link = partition.primary or partition.relay
        if not waits and cluster.router.reads_locally(partition):
            return HERE
        if link is not None:
            return link.node_id
        return cluster.node_id if partition.lead else None
