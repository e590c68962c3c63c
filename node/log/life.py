"""Whether this folder still holds every record that its node has acknowledged.

A *life* lasts as long as it does. After an empty disk, a salvage, or a machine restart that may
have lost unsynced writes, the node starts a new one, and its peers stop counting on the old.
"""

import json
import secrets
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import psutil

from node.errors import StartupError
from node.log.folder import Folder
from node.settings.model import Settings

FORMAT_VERSION = 1
STATE_FILE = "node.json"


@dataclass(frozen=True)
class State:
    format: int
    node_id: str
    consistency: str
    life: str
    boot: str
    durable: bool  # Everything acknowledged is fsynced: a clean stop, or fsync `always`.
    salvaged: bool = False


@dataclass(frozen=True)
class Life:
    name: str
    is_new: bool
    salvaged: bool = False

    @staticmethod
    def fresh(salvaged: bool = False) -> "Life":
        return Life(secrets.token_hex(6), is_new=True, salvaged=salvaged)


def resume(folder: Folder, settings: Settings) -> Life:
    state = _load(folder)
    if state is None or not folder.current():
        return Life.fresh()
    for name, stored, given in (
        ("node id", state.node_id, settings.node.id),
        ("consistency", state.consistency, settings.cluster.consistency_level),
    ):
        if stored != given:
            raise StartupError(
                f"the data folder {folder.path} was written with {name} {stored!r}, not {given!r}"
            )
    if state.salvaged or not (state.durable or state.boot == _boot()):
        return Life.fresh(state.salvaged)
    return Life(state.life, is_new=False)


def record(folder: Folder, settings: Settings, life: Life, durable: bool) -> None:
    who = settings.node.id, settings.cluster.consistency_level, life.name
    _save(folder, State(FORMAT_VERSION, *who, _boot(), durable))


def mark_salvaged(folder: Folder) -> None:
    if (state := _load(folder)) is not None:
        _save(folder, replace(state, salvaged=True))


def _boot() -> str:
    if sys.platform == "linux":
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return str(psutil.boot_time())


def _load(folder: Folder) -> State | None:
    path = folder.path / STATE_FILE
    if not path.exists():
        return None
    try:
        fields = json.loads(path.read_bytes())
        if fields["format"] > FORMAT_VERSION:
            raise StartupError(f"{path} has format version {fields['format']}; upgrade Murmur")
        return State(**fields)
    except (ValueError, TypeError, KeyError):
        raise StartupError(f"{path} is damaged; delete it, and the data will be kept") from None


def _save(folder: Folder, state: State) -> None:
    folder.replace(folder.path / STATE_FILE, json.dumps(asdict(state)).encode() + b"\n")
