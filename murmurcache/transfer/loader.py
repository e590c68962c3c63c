"""Writing records to a cluster, and keeping count of what it does with them."""

import re
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import click

from murmurcache.transfer.gateway import Gateway
from murmurcache.transfer.tally import Tally
from node.backup.wire import EXPIRED, PAGE_BYTES, PAGE_KEYS, Outcome, Record, Rejection

Item = TypeVar("Item")

SETTLING_S = 0.3  # Eviction follows a write by a round trip, or for blobs by a tenth of a second.
MAX_SETTLING_S = 3.0
_SIZE = re.compile(r" of \d+ bytes(?= can never)")  # Or each such key would be its own reason.


class Loader:
    def __init__(self, gateway: Gateway) -> None:
        self.gateway, self.tally = gateway, Tally()
        self.target = gateway.contents()

    def load(self, store: str, records: Iterable[Record]) -> None:
        for page in in_pages(records, lambda record: record.weight):
            for record, outcome in zip(page, self.gateway.load(store, page), strict=True):
                self.count(store, record.key, outcome)

    def load_parts(self, store: str, parts: Iterable[Record]) -> None:
        """One collection. If it cannot be finished, what was loaded of it is deleted."""
        key, version, is_whole = b"", 0, False
        try:
            for part in parts:
                key, [outcome] = part.key, self.gateway.load(store, [part], version)
                if isinstance(outcome, Rejection):
                    self.count(store, key, outcome)
                    return
                version = outcome
            is_whole = True
            self.tally.keys += bool(version)
        finally:
            if version and not is_whole:
                self._abandon(store, key)

    def count(self, store: str, key: bytes, outcome: Outcome) -> None:
        if not isinstance(outcome, Rejection):
            self.tally.keys += 1
        elif outcome.code == EXPIRED:
            self.tally.expired += 1
        elif outcome.code == "OOM" and "maxmemory" in outcome.message:
            self.tally.leave_out(store, key, "the store or a node is full")
        else:
            self.tally.leave_out(store, key, _SIZE.sub(" this large", outcome.message))

    def finish(self) -> Tally:
        """A store that evicts takes every write, so only its evictions show what did not fit."""
        before, ends_s = self.target.evictions, time.monotonic() + MAX_SETTLING_S
        while time.monotonic() < ends_s:
            time.sleep(SETTLING_S)
            after = self.gateway.contents().evictions
            evicted = sum(max(count - before.get(name, count), 0) for name, count in after.items())
            if evicted == self.tally.evicted:
                break
            self.tally.evicted = evicted
        return self.tally

    def _abandon(self, store: str, key: bytes) -> None:
        try:
            self.gateway.abandon(store, key)
        except click.ClickException:
            click.echo(f"murmur: {key[:120]!a} in {store} is left incomplete", err=True)
            raise


def in_pages(
    items: Iterable[Item], weigh: Callable[[Item], int], most: int = PAGE_KEYS
) -> Iterator[list[Item]]:
    page: list[Item] = []
    size = 0
    for item in items:
        weight = weigh(item)
        if page and (len(page) == most or size + weight > PAGE_BYTES):
            yield page
            page, size = [], 0
        page.append(item)
        size += weight
    if page:
        yield page
