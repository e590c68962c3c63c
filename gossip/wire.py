"""Packets as bytes: a format version, then CBOR, encrypted when the cluster has a key."""

import ipaddress
import os
from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import cbor2

from gossip.member import State, Update
from gossip.sealing import NONCE_BYTES, Cipher

FORMAT_VERSION = 1
MAX_DATAGRAM_BYTES = 1400
MAX_UPDATE_BYTES = 512
MAX_NAME_BYTES = 64
# What is left for updates beside the header, the seal and four names.
ROOM_BYTES = MAX_DATAGRAM_BYTES - 2 - 28 - 4 * (MAX_NAME_BYTES + 2) - 20


class BadPacket(ValueError):
    pass


class Kind(IntEnum):
    PING = 0
    ACK = 1
    PING_REQUEST = 2
    NACK = 3
    GOSSIP = 4
    KNOCK = 5  # "Tell me all that you know."
    SYNC = 6  # Part of the answer. A sequence of 1 asks for the same in return.


class Packet(NamedTuple):
    kind: Kind
    sender: str
    target: str  # Empty when the sender cannot know who lives at a seed's address.
    sequence: int
    subject: str  # Whom a PING_REQUEST is about.
    updates: list[bytes]


class Codec:
    def __init__(self, cluster_name: str, secret: str | None = None) -> None:
        self._cluster_name = cluster_name
        self._cipher = Cipher(secret, b"murmur gossip") if secret else None
        self._header = bytes([FORMAT_VERSION, self._cipher is not None])

    def encode(self, packet: Packet) -> bytes:
        body = cbor2.dumps([self._cluster_name, int(packet.kind), *packet[1:]])
        if self._cipher is not None:
            nonce = os.urandom(NONCE_BYTES)
            body = nonce + self._cipher.seal(nonce, body, self._header)
        return self._header + body

    def decode(self, datagram: bytes) -> Packet:
        if not 2 < len(datagram) <= MAX_DATAGRAM_BYTES or datagram[0] != FORMAT_VERSION:
            raise BadPacket("it is not a gossip packet of a known version")
        if datagram[:2] != self._header:
            raise BadPacket("only one of the two nodes has a cluster key")
        body = datagram[2:]
        if self._cipher is not None:
            opened = self._cipher.open(body[:NONCE_BYTES], body[NONCE_BYTES:], self._header)
            if opened is None:
                raise BadPacket("it was sealed with another cluster key")
            body = opened
        cluster_name, kind, *fields = _fields(body, (str, int, str, str, int, str, list))
        if cluster_name != self._cluster_name:
            raise BadPacket(f"it is from the cluster {cluster_name[:MAX_NAME_BYTES]!r}")
        if not 0 <= kind < len(Kind) or any(type(item) is not bytes for item in fields[-1]):
            raise BadPacket("it is malformed")
        return Packet(Kind(kind), *fields)


def encode_update(update: Update) -> bytes:
    return cbor2.dumps(update._replace(state=int(update.state)))  # type: ignore[arg-type]


def check_size(update: Update) -> None:
    """Refuse a member that could not be gossiped about, whoever accuses it."""
    longest = update._replace(accuser="x" * MAX_NAME_BYTES, incarnation=2**63, generation=2**63)
    if len(update.name.encode()) > MAX_NAME_BYTES or len(encode_update(longest)) > MAX_UPDATE_BYTES:
        raise ValueError(f"a member's name and metadata must fit in {MAX_UPDATE_BYTES} bytes")


@lru_cache(maxsize=4096)
def decode_update(encoded: bytes) -> Update:
    update = Update(*_fields(encoded, (str, str, int, int, int, int, str, dict)))
    try:
        ipaddress.ip_address(update.host)
        update = update._replace(state=State(update.state))
        check_size(update)
    except ValueError as error:
        raise BadPacket("it holds a malformed update") from error
    texts = [*update.metadata, *update.metadata.values()]
    if not 0 < update.port < 65536 or any(type(text) is not str for text in texts):
        raise BadPacket("it holds a malformed update")
    return update


class _NoTags(dict[int, Any]):
    def __missing__(self, _: int) -> Callable[..., Any]:
        raise BadPacket("it holds a CBOR tag")


def _fields(data: bytes, types: tuple[type, ...]) -> list[Any]:
    """Decode a list that starts with these types. A later release may add to its end."""
    try:
        fields = cbor2.loads(data, semantic_decoders=_NoTags(), max_depth=4, allow_indefinite=False)
    except (cbor2.CBORError, BadPacket) as error:
        raise BadPacket("it is malformed") from error
    if type(fields) is not list or tuple(map(type, fields[: len(types)])) != types:
        raise BadPacket("it is malformed")
    return fields[: len(types)]
