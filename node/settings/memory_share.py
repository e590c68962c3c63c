"""Sizes given as a share of the memory that this process may use."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from node.settings.units import parse_size


def parse_size_or_share(text: str) -> int:
    figure, percent, rest = text.strip().partition("%")
    if not percent:
        return parse_size(text)
    with suppress(ValueError):
        if not rest and 0 < float(figure) <= 100:
            return int(usable_bytes() * float(figure) / 100)
    raise ValueError(f"{text!r} is not a share such as 50%")


def usable_bytes(root: Path = Path("/")) -> int:
    """The machine's memory, or the container's limit if that is less."""
    limits = [psutil.virtual_memory().total]
    for path in _limit_files(root):
        with suppress(OSError, ValueError):  # Absent, or "max".
            limits.append(int(path.read_text()))
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    """A limit may be set on our control group or any above it, in version 2 or version 1."""
    groups = root / "proc/self/cgroup"
    for line in groups.read_text().splitlines() if groups.exists() else ():
        _, controllers, group = line.split(":", 2)
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if not controllers:
                yield root / "sys/fs/cgroup" / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield root / "sys/fs/cgroup/memory" / folder / "memory.limit_in_bytes"
