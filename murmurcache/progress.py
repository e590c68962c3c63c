"""A progress bar on standard error, where that is a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

REDRAW_S = 0.1

Advance = Callable[[int], None]


@contextmanager
def progress(
    label: str, total: int, unit: Callable[[int], str] = "{:,}".format
) -> Iterator[Advance]:
    """`total` may be an estimate: the bar fills when the work ends, and not before."""
    done, drawn_s = 0, 0.0
    with click.progressbar(
        range(max(total, 1)),
        label=label,
        file=sys.stderr,
        hidden=not sys.stderr.isatty(),
        width=24,
        show_percent=True,
        item_show_func=lambda _: unit(done),
    ) as bar:

        def advance(amount: int) -> None:
            nonlocal done, drawn_s
            done += amount
            if time.monotonic() - drawn_s > REDRAW_S:
                drawn_s = time.monotonic()
                bar.update(max(min(done, total - 1) - bar.pos, 0))
                bar.render_progress()

        yield advance
        bar.update(max(total, 1) - bar.pos)
