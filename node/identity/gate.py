"""From credentials to an identity. Slow checks leave the batch loop and come back as `Pending`s."""

import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import trio

from node.errors import Refusal
from node.identity.directory import Directory, blind
from node.identity.model import ANONYMOUS, Credentials, Identity, UnknownKey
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
Conclusion = Callable[[Identity | Refusal], None]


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
        self._checks = trio.open_memory_channel[tuple[SlowCheck, Conclusion]](MAX_SLOW_CHECKS)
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

    def grants(self, scope: str) -> bool:
        return self._directory.grants(scope)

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
            async for check, conclude in self._checks[1]:
                nursery.start_soon(self._run_check, check, conclude)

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
        if (issuer := self._issuer) is not None:
            try:
                identity = issuer.verify(token)
            except UnknownKey:
                check = partial(self._check_with_fresh_keys, issuer, token)
                return self._check_slowly(digest, host, check, is_a_guess=False)
            if identity is not None:
                _remember(self._verified, digest, identity)
                return identity
        self._throttle.charge(host)
        return wrong_credentials()

    def _by_password(self, credentials: Credentials, password: bytes) -> Any:
        directory, host, name = self._directory, credentials.host, credentials.username or b""
        if credentials.is_basic and not (credentials.is_tls or directory.allow_basic_without_tls):
            return Refusal("WRONGPASS", "Basic needs TLS, or auth.allow_basic_without_tls")
        if not credentials.is_basic:
            # Redis clients send a token as the password of `default`, or of the token's id.
            owner = directory.tokens.get(blind(password))
            is_token = owner is not None and name in (b"default", owner.id.encode())
            if is_token or (owner is None and name not in directory.users and self._issuer):
                return self._by_token(password, host)
        if self._throttle.blocks(host):
            return _throttled()
        if not directory.users or (name == b"default" and name not in directory.users):
            self._throttle.charge(host)
            return wrong_credentials()
        digest = blind(name, password)
        check = partial(self._check_password, directory, name, password)
        return self._remembered(digest) or self._check_slowly(digest, host, check)

    def _remembered(self, digest: bytes) -> Identity | None:
        identity = self._verified.get(digest)
        return identity if identity is not None and self.vouches_for(identity) else None

    def _check_slowly(
        self, digest: bytes, host: str, check: SlowCheck, is_a_guess: bool = True
    ) -> Pending | Refusal:
        if digest not in self._waiting:
            if len(self._waiting) >= MAX_SLOW_CHECKS:
                return Refusal("UNAVAILABLE", "too many credentials are being checked; try again")
            # A password is paid for in advance, or guesses could be made side by side.
            self._throttle.charge(host, is_a_guess)
            conclude = partial(self._conclude, digest, host, is_a_guess)
            self._checks[0].send_nowait((check, conclude))
        waiters = self._waiting.setdefault(digest, [])
        waiters.append(Pending())
        return waiters[-1]

    async def _run_check(self, check: SlowCheck, conclude: Conclusion) -> None:
        try:
            outcome = await check()
        except Exception:
            logger.exception("a check of credentials failed")
            outcome = wrong_credentials()
        self._in_batch(partial(conclude, outcome))

    def _conclude(self, digest: bytes, host: str, paid: int, outcome: Identity | Refusal) -> None:
        if isinstance(outcome, Identity) and not self.vouches_for(outcome):
            outcome = wrong_credentials()  # It was withdrawn while we checked.
        if isinstance(outcome, Identity):
            _remember(self._verified, digest, outcome)
        is_wrong = isinstance(outcome, Refusal) and outcome.code == "WRONGPASS"
        self._throttle.charge(host, is_wrong - paid)
        for waiter in self._waiting.pop(digest):
            waiter.resolve(outcome)

    async def _check_password(
        self, directory: Directory, name: bytes, password: bytes
    ) -> Identity | Refusal:
        import bcrypt

        # An unknown name costs a check too, so that the time does not show which names exist.
        user = directory.users.get(name) or next(iter(directory.users.values()))
        check = partial(bcrypt.checkpw, password[:BCRYPT_BYTES], user.password_hash)
        matches = await trio.to_thread.run_sync(
            check, limiter=self._threads, abandon_on_cancel=True
        )
        return user.identity if matches and name in directory.users else wrong_credentials()

    async def _check_with_fresh_keys(self, issuer: "Issuer", token: bytes) -> Identity | Refusal:
        await self._refresh(issuer)
        with suppress(UnknownKey):
            return issuer.verify(token) or wrong_credentials()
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
        before = issuer.keys
        await issuer.refresh()
        if issuer.keys != before:  # What passed under a withdrawn key must not pass again.
            self._verified = {d: i for d, i in self._verified.items() if i.proof != issuer.proof}


def _throttled() -> Refusal:
    return Refusal("THROTTLED", "too many failed attempts from this address; wait and try again")


def _remember(table: dict[Any, Any], key: object, value: object) -> None:
    table[key] = value
    if len(table) > MAX_REMEMBERED:
        del table[next(iter(table))]
