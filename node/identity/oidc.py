"""Checking OpenID Connect tokens against the issuer's published keys."""

import json
import logging
import math
import time
from typing import Any

import httpx
import jwt
import trio

from node.identity.directory import blind
from node.identity.model import EVERY_SCOPE, Identity, UnknownKey
from node.settings.auth import OidcSettings, check_issuer_url

logger = logging.getLogger(__name__)

# No HMAC: with it, anyone could sign using the public key as the secret.
ALGORITHMS = {f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)}
ALGORITHMS |= {"EdDSA"}
LEEWAY_S = 5
FETCH_S = 5.0
MIN_FETCH_GAP_S = 1.0  # Tokens with made-up key ids must not hammer the issuer.
MAX_DOCUMENT_BYTES = 2**20


class Issuer:
    def __init__(self, settings: OidcSettings) -> None:
        self.settings = settings
        self.proof = blind(settings.model_dump_json().encode())
        self.is_reachable = False
        self.fetched_s = -math.inf
        self.keys: list[dict[str, Any]] = []
        self._fetching = trio.Lock()

    def verify(self, token: bytes) -> Identity | None:
        try:
            header = jwt.get_unverified_header(token)
            algorithm = header.get("alg")
            if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
                return None
        except (jwt.PyJWTError, RecursionError):
            return None
        keys = [key for key in self.keys if header.get("kid") in (None, key.get("kid"))]
        if not keys:
            raise UnknownKey
        identities = (self._verify_with(key, algorithm, token) for key in keys)
        return next(filter(None, identities), None)

    async def refresh(self) -> None:
        """Fetch the keys, unless a fetch that began after this call has done so."""
        asked_s = time.monotonic()
        async with self._fetching:
            if self.fetched_s > asked_s:
                return
            await trio.sleep(max(self.fetched_s + MIN_FETCH_GAP_S - time.monotonic(), 0))
            self.fetched_s = time.monotonic()
            try:
                with trio.fail_after(FETCH_S):
                    self.keys, self.is_reachable = await self._fetch_keys(), True
            except Exception as error:  # Whatever went wrong, the last keys stay in use.
                self.is_reachable = False
                logger.warning("cannot fetch the OIDC issuer's keys: %r", error)

    def _verify_with(self, key: dict[str, Any], algorithm: str, token: bytes) -> Identity | None:
        settings = self.settings
        if key.get("alg", algorithm) != algorithm:
            return None
        try:
            claims = jwt.decode(
                token,
                jwt.PyJWK(key, algorithm),
                [algorithm],
                {"require": ["exp", "iss", "aud"]},
                audience=settings.audience,
                issuer=settings.issuer,
                leeway=LEEWAY_S,
            )
            name, granted = claims[settings.identity_claim], claims.get(settings.scope_claim, [])
            granted = granted.split() if isinstance(granted, str) else list(granted)
            expires_s = float(claims["exp"]) + LEEWAY_S
        except (jwt.PyJWTError, OverflowError, *_BAD_DOCUMENT):
            return None
        scopes = frozenset(s for s in EVERY_SCOPE if s in granted or f"cache.{s}" in granted)
        return Identity(name, scopes, self.proof, expires_s) if name and type(name) is str else None

    async def _fetch_keys(self) -> list[dict[str, Any]]:
        issuer = self.settings.issuer
        # Making a client reads the system's certificates, which takes too long for the loop.
        async with await trio.to_thread.run_sync(httpx.AsyncClient) as client:
            found = await _fetch(client, issuer.rstrip("/") + "/.well-known/openid-configuration")
            if found["issuer"] != issuer:
                raise ValueError("its discovery document names another issuer")
            keys = (await _fetch(client, check_issuer_url(found["jwks_uri"])))["keys"]
        return [key for key in keys if key.get("use", "sig") == "sig"]


_BAD_DOCUMENT = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


async def _fetch(client: httpx.AsyncClient, url: str) -> Any:
    body = b""
    async with client.stream("GET", url, headers={"Accept-Encoding": "identity"}) as response:
        response.raise_for_status()
        async for chunk in response.aiter_raw():
            body += chunk
            if len(body) > MAX_DOCUMENT_BYTES:
                raise ValueError("its document is too large")
    return json.loads(body)
