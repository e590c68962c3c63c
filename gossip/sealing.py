"""Authenticated encryption under a key derived from the cluster's secret."""

NONCE_BYTES = 12


class Cipher:
    """AES-GCM. The library loads only here, as it costs memory that a keyless node can spare."""

    def __init__(self, secret: str, purpose: bytes, salt: bytes | None = None) -> None:
        from cryptography.exceptions import InvalidTag
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM
        from cryptography.hazmat.primitives.hashes import SHA256
        from cryptography.hazmat.primitives.kdf.hkdf import HKDF

        self._aead = AESGCM(HKDF(SHA256(), 32, salt, purpose).derive(secret.encode()))
        self._failures = (InvalidTag, ValueError)

    def seal(self, nonce: bytes, body: bytes, context: bytes = b"") -> bytes:
        return self._aead.encrypt(nonce, body, context)

    def open(self, nonce: bytes, sealed: bytes, context: bytes = b"") -> bytes | None:
        """None if it was sealed with another key, or changed on the way."""
        try:
            return self._aead.decrypt(nonce, sealed, context)
        except self._failures:
            return None
