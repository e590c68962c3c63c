"""The backup routes of one node, as typed calls."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar
from urllib.parse import quote

import click
import msgspec

from murmurcache.remote import Refused, Remote
from node.backup import wire
from node.backup.wire import Outcome, Record

Shape = TypeVar("Shape")

PATIENCE_S = 30.0  # With a cluster that is busy or in a failover.
RETRY_S = 0.25


class Gateway:
    def __init__(self, remote: Remote) -> None:
        self._remote = remote

    def contents(self, counts_keys: bool = False) -> wire.Contents:
        try:
            return self._ask("GET", wire.ROOT + "?count=no" * (not counts_keys), wire.Contents)
        except Refused as refusal:
            if refusal.status != 404:
                raise
        raise click.ClickException(f"{self._remote.url} is not Murmur, or is an older release")

    def keys(self, store: str) -> Iterator[list[bytes]]:
        cursor = None
        while cursor != 0:
            page = self._ask("GET", _path(store, f"/keys?cursor={cursor or 0}"), wire.KeyPage)
            cursor = page.cursor
            for start in range(0, len(page.keys), wire.PAGE_KEYS):
                yield page.keys[start : start + wire.PAGE_KEYS]

    def read(self, store: str, keys: list[bytes]) -> wire.Reading:
        return self._ask("POST", _path(store, "/read"), wire.Reading, keys)

    def read_part(self, store: str, asked: wire.PartRequest) -> wire.Part:
        return self._ask("POST", _path(store, "/read-part"), wire.Part, asked)

    def read_blob(self, store: str, key: bytes, digest: bytes) -> Iterator[bytes]:
        body = msgspec.msgpack.encode(wire.BlobRequest(key, digest))
        return self._remote.download(_path(store, "/read-blob"), body)

    def ensure_store(self, store: str, options: wire.StoreOptions) -> wire.StoreOptions:
        return self._ask("PUT", _path(store), wire.StoreOptions, options)

    def load(self, store: str, records: list[Record], follows: int = 0) -> list[Outcome]:
        load = {"records": records, "follows": follows}
        return self._ask("POST", _path(store, "/load"), list[Outcome], load)

    def abandon(self, store: str, key: bytes) -> None:
        self._ask("POST", _path(store, "/load"), list[Outcome], wire.Load(abandoned=key))

    def upload(self, pieces: Iterable[bytes]) -> None:
        self._remote.send("POST", wire.ROOT + "/blobs", pieces)

    def _ask(self, method: str, path: str, shape: type[Shape], content: Any = None) -> Shape:
        body = None if content is None else msgspec.msgpack.encode(content)
        reply = patiently(lambda: self._remote.send(method, path, body))
        try:
            return msgspec.msgpack.decode(reply, type=shape)
        except msgspec.DecodeError:
            raise click.ClickException(f"{self._remote.url} does not answer as Murmur") from None


def patiently(call: Callable[[], Shape]) -> Shape:
    ends_s = time.monotonic() + PATIENCE_S
    while True:
        try:
            return call()
        except Refused as refusal:
            if refusal.status != 503 or time.monotonic() > ends_s:
                raise
        time.sleep(RETRY_S)


def _path(store: str, rest: str = "") -> str:
    return f"{wire.ROOT}/stores/{quote(store, safe='')}{rest}"
