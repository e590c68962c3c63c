"""A limit on failed attempts, for each client address."""

import ipaddress
import time

BURST = 20
ATTEMPTS_PER_S = 1.0
MAX_HOSTS = 10_000


class Throttle:
    def __init__(self) -> None:
        self._clear_at_s: dict[str, float] = {}  # When each host's failures will be forgotten.

    def blocks(self, host: str) -> bool:
        if not self._clear_at_s:
            return False
        debt_s = self._clear_at_s.get(network_of(host), 0) - time.monotonic()
        return debt_s * ATTEMPTS_PER_S > BURST - 1

    def charge(self, host: str, attempts: int = 1) -> None:
        """A negative number gives back what was charged in advance."""
        network, now_s = network_of(host), time.monotonic()
        clear_at_s = max(self._clear_at_s.pop(network, 0), now_s) + attempts / ATTEMPTS_PER_S
        if clear_at_s > now_s:
            self._clear_at_s[network] = clear_at_s
        if len(self._clear_at_s) > MAX_HOSTS:
            del self._clear_at_s[next(iter(self._clear_at_s))]


def network_of(host: str) -> str:
    """One IPv6 client has a whole /64 to choose from."""
    if ":" not in host or "." in host:
        return host
    return str(ipaddress.ip_network((host.partition("%")[0], 64), strict=False))
