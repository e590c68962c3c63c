"""Loading a backup that has passed its check."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import chain

from murmurcache.progress import Advance, progress
from murmurcache.remote import Refused, Remote
from murmurcache.transfer.archive import (
    CollectionPart,
    Frame,
    Records,
    StoreStart,
)
from murmurcache.transfer.checking import Archive
from murmurcache.transfer.gateway import Gateway, patiently
from murmurcache.transfer.loader import Loader, in_pages
from murmurcache.transfer.tally import Tally
from node.backup.wire import NO_BLOB, Record, Rejection

TOO_LARGE, DISK_FULL = 413, 507


def restore_from(archive: Archive, remote: Remote) -> Tally:
    loader = Loader(Gateway(remote))
    with progress("Restoring", archive.keys) as advance:
        _Restore(archive, loader, advance).run()
    return loader.finish()


class _Restore:
    def __init__(self, archive: Archive, loader: Loader, advance: Advance) -> None:
        self._archive, self._loader, self._advance = archive, loader, advance
        self._gateway, self._tally = loader.gateway, loader.tally
        self._store = ""
        self._obstacle: str | None = None  # Why this store's keys have nowhere to go.

    def run(self) -> None:
        frames = (frame for frame, _ in self._archive.reader.frames())
        for frame in frames:
            if isinstance(frame, StoreStart):
                self._store, self._obstacle = frame.name, self._prepare(frame)
            elif isinstance(frame, Records):
                self._records(frame.records)
            elif isinstance(frame, CollectionPart):
                self._collection(frame.record.key, _parts(chain([frame], frames)))

    def _prepare(self, store: StoreStart) -> str | None:
        if store.options is None:
            is_there = any(other.name == store.name for other in self._loader.target.stores)
            return None if is_there else "this release has no such store"
        try:
            if self._gateway.ensure_store(store.name, store.options) != store.options:
                self._tally.notes.append(f"The store {store.name} has other options here.")
        except Refused as refusal:
            if refusal.status >= 500:
                raise
            self._tally.notes.append(f"The store {store.name} cannot be made: {refusal.message}")
            return "its store cannot be made"
        return None

    def _records(self, records: list[Record]) -> None:
        if self._obstacle:
            self._leave_out(records, self._obstacle)
            return
        lacking = defaultdict[tuple[bytes, int], list[Record]](list)
        for page in in_pages(records, lambda record: record.weight):
            for record, outcome in zip(page, self._gateway.load(self._store, page), strict=True):
                if record.blob and isinstance(outcome, Rejection) and outcome.code == NO_BLOB:
                    lacking[record.blob].append(record)
                else:
                    self._loader.count(self._store, record.key, outcome)
                    self._advance(1)
        for blob, namers in lacking.items():
            self._with_blob(blob, namers)

    def _with_blob(self, blob: tuple[bytes, int], records: list[Record]) -> None:
        if blob[1] > self._loader.target.max_blob_bytes:
            self._leave_out(records, "its blob is over blobs.max_size")
            return
        try:
            patiently(partial(self._upload, blob))
        except Refused as refusal:
            if refusal.status not in (TOO_LARGE, DISK_FULL):
                raise
            self._leave_out(records, refusal.message)
            return
        self._loader.load(self._store, records)
        self._advance(len(records))

    def _upload(self, blob: tuple[bytes, int]) -> None:
        self._gateway.upload(self._archive.pieces_of(blob))

    def _collection(self, key: bytes, parts: Iterator[Record]) -> None:
        if self._obstacle:
            self._tally.leave_out(self._store, key, self._obstacle)
        else:
            self._loader.load_parts(self._store, parts)
        for _ in parts:  # Those after a refusal.
            pass
        self._advance(1)

    def _leave_out(self, records: list[Record], reason: str) -> None:
        for record in records:
            self._tally.leave_out(self._store, record.key, reason)
        self._advance(len(records))


def _parts(frames: Iterator[Frame]) -> Iterator[Record]:
    for frame in frames:
        assert isinstance(frame, CollectionPart)
        yield frame.record
        if frame.is_last:
            return
