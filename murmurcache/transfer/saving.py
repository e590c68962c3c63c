"""Taking a backup through one node."""

import hashlib
import secrets
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import click

from murmurcache.progress import progress
from murmurcache.remote import Refused, Remote
from murmurcache.text import counted
from murmurcache.transfer import archive
from murmurcache.transfer.gateway import Gateway, patiently
from murmurcache.transfer.tally import Tally
from node.backup.wire import PAGE_BYTES, PartRequest, Record
from node.settings.units import format_size
from node.version import VERSION

ATTEMPTS = 4  # At a key that changes under the backup.


def save(path: Path, remote: Remote) -> Tally:
    gateway = Gateway(remote)
    with archive.writing(path) as writer:
        contents, backup = gateway.contents(counts_keys=True), Backup(gateway, writer)
        writer.write(archive.Start(contents.cluster, VERSION, contents.now_ms))
        with progress("Saving", sum(store.keys for store in contents.stores)) as advance:
            for store in contents.stores:
                if store.keys or store.options:
                    writer.write(archive.StoreStart(store.name, store.options))
                for keys in gateway.keys(store.name) if store.keys else ():
                    for done in backup.save(store.name, keys):
                        advance(done)
        writer.write(archive.End(backup.tally.keys))
    size, blobs = format_size(writer.position.offset), counted(len(backup.blobs), "blob")
    backup.tally.notes.append(f"{path} takes {size}, with {blobs}.")
    return backup.tally


class Backup:
    def __init__(self, gateway: Gateway, writer: archive.Writer) -> None:
        self._gateway, self._writer = gateway, writer
        self.tally = Tally()
        self.blobs: set[bytes] = set()

    def save(self, store: str, keys: list[bytes], attempt: int = 1) -> Iterator[int]:
        """Yields how many of the keys are done with, as it goes."""
        reading = self._gateway.read(store, keys)
        records, blobless = [], []
        for record in reading.records:
            if record.blob is None:
                records.append(record)
            elif patiently(partial(self._save_blob, store, record)):
                records.append(record)
                yield 1
            else:
                blobless.append(record.key)
        if records:
            self._writer.write(archive.Records(records))
            self.tally.keys += len(records)
        yield sum(record.blob is None for record in records)
        for some in _of_like_size(reading.postponed):
            yield from self.save(store, some, attempt)
        for key in reading.in_parts:
            if self._save_parts(store, key):
                yield 1
            elif attempt < ATTEMPTS:
                yield from self.save(store, [key], attempt + 1)
            else:
                raise click.ClickException("a large collection keeps changing hands; try again")
        if blobless and attempt < ATTEMPTS:  # They may have been given other values meanwhile.
            yield from self.save(store, blobless, attempt + 1)
        else:
            for key in blobless:
                self.tally.leave_out(store, key, "no node in reach has its blob")

    def _save_parts(self, store: str, key: bytes) -> bool:
        start, asked = self._writer.position, PartRequest(key, secrets.token_hex(16), 0)
        while (part := self._gateway.read_part(store, asked)).record is not None:
            self._writer.write(archive.CollectionPart(part.record, part.is_last))
            asked.offset += len(part.record.items)
            if part.is_last:
                self.tally.keys += 1
                return True
        self._writer.rewind(start)
        return False

    def _save_blob(self, store: str, record: Record) -> bool:
        assert record.blob is not None
        digest, size = record.blob
        if digest in self.blobs:
            return True
        start, hashed = self._writer.position, hashlib.sha256()
        self._writer.write(archive.BlobStart(digest, size))
        try:
            for piece in self._gateway.read_blob(store, record.key, digest):
                hashed.update(piece)
                self._writer.write(archive.BlobPiece(piece))
        except Refused as refusal:
            self._writer.rewind(start)
            if refusal.status != 404:
                raise
            return False
        if hashed.digest() != digest:
            raise click.ClickException("a blob broke off on its way from the node; try again")
        self.blobs.add(digest)
        return True


def _of_like_size(sized_keys: list[tuple[int, bytes]]) -> Iterator[list[bytes]]:
    """Groups in which every key fits in an equal share of a page."""
    waiting = sorted(sized_keys)
    while waiting:
        count = max(PAGE_BYTES // waiting[-1][0], 1)
        yield [key for _, key in waiting[-count:]]
        del waiting[-count:]
