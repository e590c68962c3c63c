"""Identities, scopes and the credentials that doors collect."""

import math
from dataclasses import dataclass, field

# No scope implies another.
READ, WRITE, ADMIN = "read", "write", "admin"
SCOPES = (READ, WRITE, ADMIN)
# The proxy's port faces the public, so these two are never given to an anonymous client.
STATS, INVALIDATION = "stats:read", "invalidation:write"
BACKUP = "backup"  # Reaches every user's private entries, so `allow_anonymous` does not give it.
EVERY_SCOPE = (*SCOPES, STATS, INVALIDATION, BACKUP)
PUBLIC = "public"  # Declared by what needs no identity at all.
IDENTIFIED = "identified"  # Declared by what any identity may do.


@dataclass(frozen=True, slots=True)
class Identity:
    id: str
    scopes: frozenset[str]
    proof: bytes = field(default=b"", repr=False)  # Names the setting that vouches for it.
    expires_s: float = math.inf  # Unix time.

    def may(self, scope: str | None) -> bool:
        """What declares no scope is closed to all."""
        return scope in self.scopes or scope in (PUBLIC, IDENTIFIED)


ANONYMOUS = Identity("anonymous", frozenset(SCOPES))


@dataclass(slots=True, repr=False)
class Credentials:
    host: str
    is_tls: bool = False
    token: bytes | None = None
    username: bytes | None = None
    password: bytes | None = None
    certificate_name: str | None = None  # From a certificate that the handshake has verified.
    is_basic: bool = False


class UnknownKey(Exception):
    """A token may be good, but was signed with a key that has not been fetched."""
