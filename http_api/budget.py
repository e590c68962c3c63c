"""A cap on the memory that all large bodies and replies in transit hold together."""

from dataclasses import dataclass

from http_api.errors import HttpError

MAX_TRANSIT_BYTES = 256 * 2**20
SMALL_BYTES = 64 * 1024  # Never refused, so that large transfers cannot starve small requests.


@dataclass(slots=True)
class Budget:
    used_bytes: int = 0


@dataclass(slots=True)
class Claim:
    """One request's part of the budget."""

    budget: Budget
    held_bytes: int = 0

    def take(self, size: int) -> None:
        """Add to the claim, or refuse. A request that is alone always fits."""
        wanted = self.held_bytes + size
        others = self.budget.used_bytes - self.held_bytes
        if wanted > SMALL_BYTES and others > SMALL_BYTES and others + wanted > MAX_TRANSIT_BYTES:
            message = "Too many large requests and replies are in transit; try again"
            raise HttpError(503, "BUSY", message, (("Retry-After", "1"),))
        self.add(size)

    def reply(self, size: int, may_refuse: bool) -> None:
        """A write that has happened must be reported, so only a read's reply may be refused."""
        if may_refuse:
            self.take(size)
        else:
            self.add(size)

    def add(self, size: int) -> None:
        self.held_bytes += size
        self.budget.used_bytes += size

    def release(self) -> None:
        self.add(-self.held_bytes)
