"""Reading a data folder back, checking it, and salvaging a damaged one."""

import logging
import os
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from node import codec
from node.errors import StartupError
from node.log import frames
from node.log.folder import Folder, create, temporary, write_all
from node.log.frames import Gap
from node.log.life import mark_salvaged
from node.store.database import Section

logger = logging.getLogger(__name__)

SNAPSHOT_END = codec.encode([])


@dataclass
class Finding:
    path: Path
    batches: int = 0
    damage: list[str] = field(default_factory=list)
    torn_tail: Gap | None = None


def replay(folder: Folder) -> Iterator[list[Section]]:
    """Every stored batch. Drops a torn tail, and stops at any other damage."""
    files = folder.current()
    for path in files:
        finding = Finding(path)
        for payload in _read(finding, is_last=path == files[-1]):
            if finding.damage:
                break
            yield codec.decode(payload)
        if finding.damage:
            command = f"murmur log check --repair --data-dir {shlex.quote(str(folder.path))}"
            raise StartupError(f"{path} {finding.damage[0]}; salvage the rest with: {command}")
        if (tail := finding.torn_tail) is not None:
            logger.warning(
                "dropped a torn tail of %d bytes at offset %d of %s", tail.size, tail.offset, path
            )
            os.truncate(path, tail.offset)
    if files:
        frames.upgrade(files[-1])
    folder.remove_leftovers()


def check(folder: Folder) -> list[Finding]:
    files = folder.current()
    findings = [Finding(path) for path in files]
    for finding in findings:
        finding.batches = sum(1 for _ in _read(finding, is_last=finding.path == files[-1]))
    return findings


def salvage(folder: Folder, path: Path) -> Path | None:
    """Rewrite a file with its whole batches. Returns where the original is kept, if it existed."""
    mark_salvaged(folder)
    payloads = (item for item in _items(path) if isinstance(item, bytes) and item != SNAPSHOT_END)
    kept = None
    fd = create(temporary(path))
    try:
        write_all(fd, frames.FILE_HEADER)
        for source in (payloads, [SNAPSHOT_END] * _is_snapshot(path)):
            for payload in source:
                write_all(fd, frames.frame(payload, os.fstat(fd).st_size))
        if path.exists():
            names = (path.with_name(f"{path.name}.damaged-{number}") for number in count(1))
            kept = next(name for name in names if not name.exists())
            os.link(path, kept)
        folder.publish(fd, path)
    finally:
        os.close(fd)
    return kept


def _is_snapshot(path: Path) -> bool:
    return path.name.startswith("snapshot")


def _items(path: Path) -> Iterator[bytes | Gap]:
    return frames.read(path) if path.exists() else iter(())


def _read(finding: Finding, is_last: bool) -> Iterator[bytes]:
    path, last = finding.path, None
    if not path.exists():
        finding.damage.append("is missing")
        return
    for item in frames.read(path):
        if isinstance(item, bytes):
            yield (last := item)
        elif item.is_tail and is_last and (item.offset or not _has_body(path)):
            finding.torn_tail = item
        else:
            finding.damage.append(f"is damaged at offset {item.offset} ({item.size} bytes)")
    if _is_snapshot(path) and last != SNAPSHOT_END:
        finding.damage.append(f"is cut short at offset {path.stat().st_size}")


def _has_body(path: Path) -> bool:
    """A file with no header is a torn tail only if nothing was ever written after it."""
    return bool(path.read_bytes()[len(frames.FILE_HEADER) :].strip(b"\0"))
