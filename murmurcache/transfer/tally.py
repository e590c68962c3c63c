"""What became of the keys, and the report of it."""

import sys
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import click

from murmurcache.text import counted, printable

INCOMPLETE = 3  # The exit code when the work ran to its end, but not every key made it.
LISTED_KEYS = 100  # For each reason.
MAX_REASONS = 50
SHOWN_KEY_BYTES = 120


@dataclass
class Tally:
    keys: int = 0
    expired: int = 0
    evicted: int = 0
    notes: list[str] = field(default_factory=list)
    _left_out: Counter[str] = field(default_factory=Counter)
    _listed: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def leave_out(self, store: str, key: bytes, reason: str) -> None:
        if reason not in self._left_out and len(self._left_out) >= MAX_REASONS:
            reason = "for other reasons"
        self._left_out[reason] += 1
        if len(self._listed[reason]) < LISTED_KEYS:
            shown = ascii(key[:SHOWN_KEY_BYTES])[1:] + "..." * (len(key) > SHOWN_KEY_BYTES)
            self._listed[reason].append(f"{shown} in {_place(store)}")

    def conclude(self, verb: str) -> None:
        lines = [f"{verb} {counted(self.keys, 'key')}.", *self.notes]
        if self.expired:
            lines.append(f"Skipped {counted(self.expired, 'key')} that had expired.")
        if self.evicted:
            evicted = counted(self.evicted, "key")
            lines.append(f"Not everything fitted: the cluster evicted {evicted} meanwhile.")
        for reason, count in self._left_out.most_common():
            lines.append(f"Left out {counted(count, 'key')}: {reason}")
            lines += [f"  {name}" for name in self._listed[reason]]
            if count > LISTED_KEYS:
                lines.append(f"  and {count - LISTED_KEYS:,} more")
        click.echo("\n".join(map(printable, lines)))
        if self._left_out or self.evicted:
            sys.exit(INCOMPLETE)


def _place(store: str) -> str:
    return f"database {store}" if store.isdecimal() else f"store {store}"
