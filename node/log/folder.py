"""The data folder: its lock, and which of its files count.

`snapshot-N` is the state at the start of `log-N`. The newest snapshot and every log from its
number on make up the data; anything older, and any `.tmp` file, is left over from a compaction.
"""

import fcntl
import os
import re
from pathlib import Path

from node.errors import StartupError

_NUMBERED = re.compile(r"(log|snapshot)-(\d{8,})\.murmur")


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        lock_path = path / "lock"
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = os.open(lock_path, os.O_CREAT | os.O_RDWR, 0o600)
        except OSError as error:
            raise StartupError(f"cannot use the data folder {path}: {error.strerror}") from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(self._lock)
            raise StartupError(f"another process holds the lock {lock_path}") from None

    def __enter__(self) -> "Folder":
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._lock)

    def file(self, kind: str, number: int) -> Path:
        return self.path / f"{kind}-{number:08}.murmur"

    def numbers(self, kind: str) -> list[int]:
        matches = (_NUMBERED.fullmatch(name) for name in os.listdir(self.path))
        return sorted(int(match[2]) for match in matches if match and match[1] == kind)

    def current(self) -> list[Path]:
        """The files to replay, in order. One that should be there and is not is listed too."""
        snapshots, logs = self.numbers("snapshot"), self.numbers("log")
        if not snapshots and not logs:
            return []
        first = snapshots[-1] if snapshots else 1
        files = [self.file("snapshot", first)] if snapshots else []
        return files + [self.file("log", n) for n in range(first, max([first, *logs]) + 1)]

    def remove_leftovers(self) -> None:
        current = self.current()
        for path in self.path.iterdir():
            if _NUMBERED.fullmatch(path.name.removesuffix(".tmp")) and path not in current:
                path.unlink()

    def publish(self, fd: int, path: Path) -> None:
        """Make the temporary file of `path`, open as `fd`, take its place for good."""
        os.fsync(fd)
        os.replace(temporary(path), path)
        self.sync()

    def replace(self, path: Path, content: bytes) -> None:
        fd = create(temporary(path))
        try:
            write_all(fd, content)
            self.publish(fd, path)
        finally:
            os.close(fd)
            temporary(path).unlink(missing_ok=True)

    def sync(self) -> None:
        fd = os.open(self.path, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)


def temporary(path: Path) -> Path:
    return path.with_name(path.name + ".tmp")


def create(path: Path) -> int:
    return os.open(path, os.O_CREAT | os.O_TRUNC | os.O_WRONLY | os.O_APPEND, 0o600)


def write_all(fd: int, data: bytes) -> None:
    written = os.write(fd, data)
    while written < len(data):
        written += os.write(fd, memoryview(data)[written:])
