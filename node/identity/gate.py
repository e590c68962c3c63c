"""From credentials to an identity. Slow checks leave the batch loop and come back as `Pending`s."""

import logging
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import trio

from node.errors import Refusal
from node.identity.directory import Directory, blind
from node.identity.model import ANONYMOUS, Credentials, Identity
from node.identity.throttle import Throttle
from node.pending import Pending

if TYPE_CHECKING:
    from node.identity.oidc import Issuer

logger = logging.getLogger(__name__)

MAX_SLOW_CHECKS = 256
MAX_REMEMBERED = 10_000
BCRYPT_THREADS = 2
BCRYPT_BYTES = 72  # The algorithm ignores the rest of a password.
KEY_REFRESH_S = 300.0

SlowCheck = Callable[[], Awaitable[Identity | Refusal]]


def wrong_credentials() -> Refusal:
    return Refusal("WRONGPASS", "invalid username-password pair or user is disabled.")


class Gate:
    def __init__(
        self, directory: Directory, in_batch: Callable[[Callable[[], None]], None]
    ) -> None:
        self._in_batch = in_batch
        self._throttle = Throttle()
        self._verified: dict[bytes, Identity] = {}  # What slow checks have passed.
        self._regulars: dict[tuple[str, bytes], None] = {}  # Tokens that each host has used.
        self._waiting: dict[bytes, list[Pending]] = {}
        self._checks = trio.open_memory_channel[tuple[bytes, str, SlowCheck]](MAX_SLOW_CHECKS)
        self._threads = trio.CapacityLimiter(BCRYPT_THREADS)
        self._issuer: Issuer | None = None
        self.load(directory)

    def load(self, directory: Directory) -> None:
        self._directory = directory
        self.is_open = directory.is_empty
        self._verified.clear()
        if directory.oidc is None:
            self._issuer = None
        elif self._issuer is None or self._issuer.settings != directory.oidc:
            from node.identity.oidc import Issuer  # Its libraries cost memory that most can spare.

            self._issuer = Issuer(directory.oidc)

    def identify(self, credentials: Credentials) -> Any:
        """An `Identity`, a `Refusal`, or a `Pending` of one."""
        if self.is_open:
            return ANONYMOUS
        if credentials.token is not None:
            return self._by_token(credentials.token, credentials.host)
        if credentials.password is not None:
            return self._by_password(credentials, credentials.password)
        directory = self._directory
        if credentials.certificate_name is not None and directory.certificates:
            return directory.certificates.get(credentials.certificate_name) or wrong_credentials()
        if directory.allow_anonymous:
            return ANONYMOUS
        return Refusal("NOAUTH", "Authentication required.")

    def vouches_for(self, identity: Identity) -> bool:
        """Whether an identity that was given out earlier still stands."""
        if identity is ANONYMOUS or self.is_open:
            return self.is_open or self._directory.allow_anonymous
        if self._issuer is not None and identity.proof == self._issuer.proof:
            return time.time() < identity.expires_s
        return identity.proof in self._directory.proofs

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._keep_keys_fresh)
            async for digest, host, check in self._checks[1]:
                nursery.start_soon(self._run_check, digest, host, check)

    def _by_token(self, token: bytes, host: str) -> Any:
        digest = blind(token)
        identity = self._directory.tokens.get(digest) or self._remembered(digest)
        # A neighbour's failures do not lock out a token that this address has used before.
        if identity is not None and (host, digest) in self._regulars:
            return identity
        if self._throttle.blocks(host):
            return _throttled()
        if identity is not None:
            _remember(self._regulars, (host, digest), None)
            return identity
        if self._issuer is not None and token.count(b".") == 2:
            return self._check_slowly(digest, host, partial(self._check_jwt, self._issuer, token))
        self._throttle.charge(host)
        return wrong_credentials()

    def _by_password(self, credentials: Credentials, password: bytes) -> Any:
        directory, host, name = self._directory, credentials.host, credentials.username or b""
        if credentials.is_basic and not (credentials.is_tls or directory.allow_basic_without_tls):
            return Refusal("WRONGPASS", "Basic needs TLS, or auth.allow_basic_without_tls")
        if not credentials.is_basic and name not in directory.users:
            # Redis clients send a token as the password of `default`, or of the token's id.
            owner = directory.tokens.get(blind(password))
            is_token = name == b"default" or (owner is not None and owner.id.encode() == name)
            if is_token or (self._issuer is not None and password.count(b".") == 2):
                return self._by_token(password, host)
        if self._throttle.blocks(host):
            return _throttled()
        digest = blind(name, password)
        check = partial(self._check_password, directory, name, password)
        return self._remembered(digest) or self._check_slowly(digest, host, check)

    def _remembered(self, digest: bytes) -> Identity | None:
        identity = self._verified.get(digest)
        return identity if identity is not None and self.vouches_for(identity) else None

    def _check_slowly(self, digest: bytes, host: str, check: SlowCheck) -> Pending | Refusal:
        if digest not in self._waiting:
            if len(self._waiting) >= MAX_SLOW_CHECKS:
                return Refusal("UNAVAILABLE", "too many credentials are being checked; try again")
            self._throttle.charge(host)  # In advance, or guesses could be made side by side.
            self._checks[0].send_nowait((digest, host, check))
        waiters = self._waiting.setdefault(digest, [])
        waiters.append(Pending())
        return waiters[-1]

    async def _run_check(self, digest: bytes, host: str, check: SlowCheck) -> None:
        try:
            outcome = await check()
        except Exception:
            logger.exception("a check of credentials failed")
            outcome = wrong_credentials()
        self._in_batch(partial(self._conclude, digest, host, outcome))

    def _conclude(self, digest: bytes, host: str, outcome: Identity | Refusal) -> None:
        if isinstance(outcome, Identity) and not self.vouches_for(outcome):
            outcome = wrong_credentials()  # It was withdrawn while we checked.
        if isinstance(outcome, Identity):
            _remember(self._verified, digest, outcome)
        if isinstance(outcome, Identity) or outcome.code != "WRONGPASS":
            self._throttle.charge(host, -1)
        for waiter in self._waiting.pop(digest):
            waiter.resolve(outcome)

    async def _check_password(
        self, directory: Directory, name: bytes, password: bytes
    ) -> Identity | Refusal:
        import bcrypt

        # An unknown name costs a check too, so that the time does not show which names exist.
        user = directory.users.get(name) or next(iter(directory.users.values()), None)
        if user is None:
            return wrong_credentials()
        check = partial(bcrypt.checkpw, password[:BCRYPT_BYTES], user.password_hash)
        matches = await trio.to_thread.run_sync(
            check, limiter=self._threads, abandon_on_cancel=True
        )
        return user.identity if matches and name in directory.users else wrong_credentials()

    async def _check_jwt(self, issuer: "Issuer", token: bytes) -> Identity | Refusal:
        from node.identity.oidc import UnknownKey

        for may_fetch in (True, False):
            try:
                return issuer.verify(token) or wrong_credentials()
            except UnknownKey:
                if may_fetch:
                    await self._refresh(issuer)
        if issuer.is_reachable:
            return wrong_credentials()
        return Refusal("UNAVAILABLE", "the OIDC issuer's keys cannot be fetched")

    async def _keep_keys_fresh(self) -> None:
        while True:
            issuer = self._issuer
            if issuer is not None and time.monotonic() - issuer.fetched_s > KEY_REFRESH_S:
                await self._refresh(issuer)
            await trio.sleep(1)

    async def _refresh(self, issuer: "Issuer") -> None:
        await issuer.refresh()
        # A token that passed under a key that has since been withdrawn must not pass again.
        self._verified = {d: i for d, i in self._verified.items() if i.proof != issuer.proof}


def _throttled() -> Refusal:
    return Refusal("THROTTLED", "too many failed attempts from this address; wait and try again")


def _remember(table: dict[Any, Any], key: object, value: object) -> None:
    table[key] = value
    if len(table) > MAX_REMEMBERED:
        del table[next(iter(table))]
