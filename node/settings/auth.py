"""The settings for identities and TLS."""

import ipaddress
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from node.settings.types import Section

_BCRYPT = re.compile(r"\$2[abxy]\$(0[4-9]|1[0-6])\$[./A-Za-z0-9]{53}")


def check_issuer_url(url: str) -> str:
    """Keys fetched in the clear could be anyone's."""
    parts = urlsplit(url)
    is_local = parts.hostname == "localhost"
    with suppress(ValueError):
        is_local |= ipaddress.ip_address(parts.hostname or "").is_loopback
    if parts.username or not (parts.scheme == "https" or (parts.scheme == "http" and is_local)):
        raise ValueError("the issuer needs an https URL with no user in it")
    return url


def _bcrypt_hash(secret: SecretStr) -> SecretStr:
    if not _BCRYPT.fullmatch(secret.get_secret_value()):
        raise ValueError("not a bcrypt hash with a cost from 4 to 16")
    return secret


def _trimmed(secret: SecretStr) -> SecretStr:
    """A secret that was read from a file often ends in a line break."""
    if not secret.get_secret_value().strip():
        raise ValueError("it is empty")
    return SecretStr(secret.get_secret_value().strip())


Secret = Annotated[SecretStr, AfterValidator(_trimmed)]
Label = Annotated[str, Field(min_length=1, max_length=256)]
Scope = Literal["read", "write", "admin", "stats:read", "invalidation:write", "backup"]
Scopes = Annotated[list[Scope], Field(min_length=1)]


class TokenSettings(Section):
    id: Label
    token: Secret | None = None
    token_env: str = ""
    """A variable that holds the token, and wins over `token` if it is set."""
    scopes: Scopes


class UserSettings(Section):
    id: Label | None = None
    username: Label
    password_bcrypt: Annotated[Secret, AfterValidator(_bcrypt_hash)]
    scopes: Scopes


class CertificateSettings(Section):
    subject_cn: Label
    scopes: Scopes


class AuthFile(Section):
    tokens: list[TokenSettings] = Field(default=[])
    """Bearer tokens, each with `id`, `token` or `token_env`, and `scopes`."""
    users: list[UserSettings] = Field(default=[])
    """Users, each with `id`, `username`, `password_bcrypt` and `scopes`."""
    cert_identities: list[CertificateSettings] = Field(default=[])
    """Client certificates, each with `subject_cn` and `scopes`."""
    allow_anonymous: bool = False
    """Whether a client that presents no credentials has `read`, `write` and `admin`."""
    allow_basic_without_tls: bool = False
    """Whether HTTP Basic is taken over a plain connection."""


class OidcSettings(Section):
    issuer: Annotated[str, AfterValidator(check_issuer_url)] = ""
    """The issuer's URL, exactly as its tokens give it."""
    audience: str = ""
    """What a token's `aud` must hold."""
    identity_claim: Label = "sub"
    """The claim that names the identity."""
    scope_claim: Label = "scope"
    """The claim that lists its scopes."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.issuer) != bool(self.audience):
            raise ValueError("issuer and audience go together")
        return self


class AuthSettings(AuthFile):
    token: Secret | None = None
    """One token with every scope, for the identity `default`."""
    file: Path | None = None
    """A YAML file with more of `tokens`, `users` and `cert_identities`. It replaces `token`."""
    oidc: OidcSettings = OidcSettings()


class TlsSettings(Section):
    cert: Path | None = None
    """A PEM certificate chain. With it, the RESP and HTTP ports speak only TLS."""
    key: Path | None = None
    """Its private key."""
    client_ca: Path | None = None
    """With this, every client needs a certificate that it signed."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.cert is None) != (self.key is None) or (self.client_ca and not self.cert):
            raise ValueError("cert and key go together, and client_ca needs both")
        return self
