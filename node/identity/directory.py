"""The configured credentials, ready for look-up."""

import hashlib
import os
import secrets
from dataclasses import dataclass

from pydantic import ValidationError

from node.errors import StartupError
from node.identity.model import EVERY_SCOPE, Identity
from node.settings.auth import AuthFile, AuthSettings
from node.settings.sources import explain, read_yaml

_KEY = secrets.token_bytes(32)


def blind(*secret: bytes) -> bytes:
    """A keyed hash. Looking one up takes a time that says nothing about the secret."""
    digest = hashlib.blake2b(key=_KEY, digest_size=24)
    for part in secret:
        digest.update(b"%d:%b" % (len(part), part))
    return digest.digest()


@dataclass(frozen=True)
class User:
    identity: Identity
    password_hash: bytes


class Directory:
    def __init__(self, settings: AuthSettings, authority: str) -> None:
        """`authority` names who signs client certificates, which stand or fall with it."""
        self._authority = authority
        sources: list[AuthFile] = [settings, *_read_file(settings)]
        self.oidc = settings.oidc if settings.oidc.issuer else None
        self.allow_anonymous = any(source.allow_anonymous for source in sources)
        self.allow_basic_without_tls = any(source.allow_basic_without_tls for source in sources)
        self.tokens: dict[bytes, Identity] = {}
        self.users: dict[bytes, User] = {}
        self.certificates: dict[str, Identity] = {}
        self.proofs: set[bytes] = set()
        self._granted: set[str] = set()
        if settings.token is not None and settings.file is None:
            self._add_token("default", settings.token.get_secret_value(), list(EVERY_SCOPE))
        for source in sources:
            self._add(source)

    @property
    def is_empty(self) -> bool:
        return not (self.proofs or self.oidc)

    def grants(self, scope: str) -> bool:
        """Whether some credential may have the scope."""
        return scope in self._granted or self.oidc is not None

    def _add(self, source: AuthFile) -> None:
        for token in source.tokens:
            secret = os.environ.get(token.token_env, "").strip() or (
                token.token and token.token.get_secret_value()
            )
            if not secret:
                raise StartupError(f"the token {token.id!r} is empty; set token or its token_env")
            self._add_token(token.id, secret, list(token.scopes))
        for user in source.users:
            name, password_hash = user.username.encode(), user.password_bcrypt.get_secret_value()
            if name in self.users:
                raise StartupError(f"two users are named {user.username!r}")
            identity = self._identity(user.id or user.username, list(user.scopes), password_hash)
            self.users[name] = User(identity, password_hash.encode())
        for holder in source.cert_identities:
            name_in_it = holder.subject_cn
            self.certificates[name_in_it] = self._identity(
                name_in_it, list(holder.scopes), self._authority
            )

    def _add_token(self, name: str, secret: str, scopes: list[str]) -> None:
        digest = blind(secret.encode())
        if digest in self.tokens:
            raise StartupError(f"{name!r} and {self.tokens[digest].id!r} have the same token")
        self.tokens[digest] = self._identity(name, scopes, secret)

    def _identity(self, name: str, scopes: list[str], secret: str) -> Identity:
        proof = blind(*(text.encode() for text in (name, secret, *sorted(scopes))))
        self.proofs.add(proof)
        self._granted.update(scopes)
        return Identity(name, frozenset(scopes), proof)


def _read_file(settings: AuthSettings) -> list[AuthFile]:
    if settings.file is None:
        return []
    try:
        content = AuthFile.model_validate(read_yaml(settings.file))
    except ValidationError as error:
        raise StartupError(f"{settings.file}: {explain(error, {})}") from None
    if not (content.tokens or content.users or content.cert_identities or content.allow_anonymous):
        # Or a file that was caught half-written would open the node to all.
        raise StartupError(f"{settings.file} names no token, user or certificate")
    return [content]
