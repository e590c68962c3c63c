"""The bytes on a peer link: a preamble from each side, then frames, sealed if there is a key."""

import os
import struct
from collections.abc import Iterator
from itertools import count
from typing import Any

from gossip.sealing import NONCE_BYTES, Cipher
from node import codec
from node.cluster.messages import PROTOCOL_VERSION

MAGIC = b"MURP"
MAX_GREETING_BYTES = 4096  # The limit on a frame until the peer has been accepted.
MAX_FRAME_BYTES = 2**31 - 1

_PREAMBLE = struct.Struct(">4sH?16s")  # Magic, protocol version, whether sealed, a nonce.
_LENGTH = struct.Struct(">I")


class BadFrame(ValueError):
    pass


class _Seal:
    """One direction's key. Counting the frames stops replays and reordering."""

    def __init__(self, secret: str, salt: bytes, from_caller: bool) -> None:
        purpose = b"murmur peer, from the " + (b"caller" if from_caller else b"callee")
        self.cipher = Cipher(secret, purpose, salt)
        self._numbers = count()

    def nonce(self) -> bytes:
        return next(self._numbers).to_bytes(NONCE_BYTES)


class Framing:
    def __init__(self, secret: str | None, is_caller: bool) -> None:
        self._secret, self._is_caller = secret, is_caller
        self.preamble = _PREAMBLE.pack(MAGIC, PROTOCOL_VERSION, bool(secret), os.urandom(16))
        self.is_ready = False  # The peer's preamble has come, so frames can be made.
        self.max_frame_bytes = MAX_GREETING_BYTES
        self._buffer = bytearray()
        self._sending: _Seal | None = None
        self._receiving: _Seal | None = None

    def encode(self, messages: list[Any]) -> bytes:
        body = codec.encode(messages)
        if self._sending is not None:
            body = self._sending.cipher.seal(self._sending.nonce(), body)
        return _LENGTH.pack(len(body)) + body

    def feed(self, data: bytes) -> None:
        self._buffer += data
        if not self.is_ready and len(self._buffer) >= _PREAMBLE.size:
            self._agree(bytes(self._buffer[: _PREAMBLE.size]))
            del self._buffer[: _PREAMBLE.size]

    def frames(self) -> Iterator[Any]:
        buffer = self._buffer
        while self.is_ready and len(buffer) >= _LENGTH.size:
            (size,) = _LENGTH.unpack_from(buffer)
            if size > self.max_frame_bytes:
                raise BadFrame(f"a frame of {size} bytes is over the limit")
            end = _LENGTH.size + size
            if len(buffer) < end:
                return
            body = bytes(memoryview(buffer)[_LENGTH.size : end])
            del buffer[:end]
            yield self._open(body)

    def _open(self, body: bytes) -> Any:
        seal = self._receiving
        opened = body if seal is None else seal.cipher.open(seal.nonce(), body)
        if opened is None:
            raise BadFrame("it has another cluster key")
        try:
            return codec.decode(opened)
        except ValueError as error:
            raise BadFrame("it sent a malformed frame") from error

    def _agree(self, theirs: bytes) -> None:
        magic, version, sealed, _ = _PREAMBLE.unpack(theirs)
        if magic != MAGIC:
            raise BadFrame("it does not speak the peer protocol")
        if version < 1:  # A later release speaks the lower of the two versions.
            raise BadFrame(f"it speaks version {version} of the peer protocol")
        if sealed != bool(self._secret):
            raise BadFrame("only one of the two nodes has a cluster key")
        if self._secret:
            salt = self.preamble + theirs if self._is_caller else theirs + self.preamble
            self._sending = _Seal(self._secret, salt, self._is_caller)
            self._receiving = _Seal(self._secret, salt, not self._is_caller)
        self.is_ready = True
