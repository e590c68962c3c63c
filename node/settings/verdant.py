"""The settings of verdant's cache."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from node.settings.types import MB, Port, Seconds, Section, Size


def _listed(value: object) -> object:
    return value.replace(",", " ").split() if isinstance(value, str) else value


class VerdantSettings(Section):
    port: Port | None = None
    """The port for verdant's API. Off unless set."""
    user_quota: Size | None = None
    """The payload bytes that each user may hold across the cluster. No limit unless set."""
    user_quotas: dict[str, Size | None] = Field(default={})
    """Quotas by identity, in place of `user_quota`. `null` is no limit."""
    shared_cap: Size | None = None
    """The payload bytes that `_shared` may hold across the cluster. No limit unless set."""
    deterministic_kinds: Annotated[list[str], BeforeValidator(_listed)] = Field(
        default=["read", "glob", "grep"]
    )
    """The tool kinds that may be promoted to `_shared`."""
    invalidated_ttl: Seconds = 3600
    """How long a dropped entry answers `invalidated` before it is a plain miss."""
    max_body_size: Size = 32 * MB
    """The largest persist request. Base64 makes a payload a third larger."""

    def quota_of(self, user: str) -> int | None:
        return self.user_quotas.get(user, self.user_quota)
