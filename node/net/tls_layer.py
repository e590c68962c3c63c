"""TLS as bytes in and bytes out, so that a secured connection stays in the batch loop."""

import ssl
from contextlib import suppress

from node.identity.tls import certificate_name

_RECORD_BYTES = 16384


class TlsLayer:
    def __init__(self, context: ssl.SSLContext) -> None:
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._session = context.wrap_bio(self._incoming, self._outgoing, server_side=True)
        self.is_established = False
        self.has_ended = False  # By the client's goodbye, or by a failure.

    @property
    def certificate_name(self) -> str | None:
        return certificate_name(self._session.getpeercert())

    def decrypt(self, data: bytes) -> bytes:
        """Afterwards, `take_output` may have something for the client."""
        self._incoming.write(data)
        parts = []
        try:
            if not self.is_established:
                self._session.do_handshake()
                self.is_established = True
            while part := self._session.read(_RECORD_BYTES):
                parts.append(part)
            self.has_ended = True
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLError:
            self.has_ended = True
        return b"".join(parts)

    def encrypt(self, data: bytes) -> bytes:
        with suppress(ssl.SSLError):  # The session has failed, and the connection is closing.
            self._session.write(data)
        return self._outgoing.read()

    def take_output(self) -> bytes:
        return self._outgoing.read()

    def goodbye(self) -> bytes:
        with suppress(ssl.SSLError):
            self._session.unwrap()
        return self._outgoing.read()
