"""The settings of the caching proxy, under wait0's keys."""

import ipaddress
import re
from functools import cached_property
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from node.settings.auth import Secret
from node.settings.types import MB, IpAddress, Port, Seconds, Section, Size

_MATCHER = re.compile(r"PathPrefix\(\s*(/[^()]*?)\s*\)")


def _url(text: str) -> str:
    """The message does not quote it, as a mistaken URL may hold a password."""
    text = text.strip()
    try:
        parts = urlsplit(text)
        is_good = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_good = False
    if not is_good or "@" in parts.netloc or not re.fullmatch(r"[!-~]+", text):
        raise ValueError("give a URL such as http://localhost:3000, in ASCII and with no user")
    return text


def _site(text: str) -> str:
    if "?" in text or "#" in text:
        raise ValueError("this URL cannot have a query or a fragment")
    return text and _url(text).rstrip("/")


def _sitemap(text: str) -> str:
    return _url(text) if "://" in text else "/" + text.strip().lstrip("/")


def _match(text: str) -> str:
    if not all(_MATCHER.fullmatch(part.strip()) for part in text.split("|")):
        raise ValueError(f"{text!r} is not a match such as PathPrefix(/a)|PathPrefix(/b)")
    return text


def _network(text: str) -> str:
    return str(ipaddress.ip_network(text, strict=False))


def _listed(given: Any) -> Any:
    items = given.split(",") if isinstance(given, str) else given
    if not isinstance(items, list):
        return given
    trimmed = (item.strip() if isinstance(item, str) else item for item in items)
    return [item for item in trimmed if item not in ("", None)]


Listed = BeforeValidator(_listed)
SiteUrl = Annotated[str, AfterValidator(_site)]
Period = Annotated[Seconds, BeforeValidator(lambda given: given or 0)]


class InvalidationSettings(Section):
    enabled: bool = True
    """Whether `/wait0/invalidate` exists. In a wait0 file it is off unless set."""
    queue_size: Annotated[int, Field(le=100_000)] = 128
    """Invalidations that may wait on this node."""
    worker_concurrency: Annotated[int, Field(le=256)] = 4
    """Invalidations that run at once, and pages that they fetch again at once."""
    max_body_bytes: Annotated[int, Field(le=16 * MB)] = MB
    """The largest request."""
    max_paths_per_request: int = 1024
    """More paths than this are logged, or refused under `hard_limits`."""
    max_tags_per_request: int = 1024
    """The same for tags."""
    hard_limits: bool = False
    """Whether too many paths or tags are refused."""

    @field_validator("*")
    @classmethod
    def _default_unless_positive(cls, value: Any, info: ValidationInfo) -> Any:
        is_unset = type(value) is int and value <= 0
        return cls.model_fields[info.field_name or ""].default if is_unset else value


class ServerSettings(Section):
    port: Port | None = None
    """The proxy's port. Off unless set."""
    origin: SiteUrl = ""
    """The site that the proxy stands in front of."""
    bind_addr: IpAddress | None = None
    """Another address for the proxy's listener alone."""
    public_url: SiteUrl = ""
    """Where visitors find the site. It fixes `X-Forwarded-Host` and `X-Forwarded-Proto`."""
    origin_timeout: Annotated[Seconds, Field(gt=0, le=300)] = 30
    """How long the origin may take to connect, to answer, or to get on with a page."""
    cache_timeout: Annotated[Seconds, Field(gt=0, le=60)] = 1
    """How long a visitor waits for an answer from the cluster before the origin is asked."""
    invalidation: InvalidationSettings = InvalidationSettings()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.port) != bool(self.origin):
            raise ValueError("port (--proxy-port) and origin (--origin) go together")
        return self


class RamSettings(Section):
    max: Size = 0
    """Stands in for `cache.max_memory`, unless that is set."""


class DiskSettings(Section):
    max: Size = 0
    """Stands in for `blobs.max_size`, unless that is set."""


class StorageSettings(Section):
    ram: RamSettings = RamSettings()
    disk: DiskSettings = DiskSettings()


class DiscoverySettings(Section):
    sitemaps: Annotated[list[Annotated[str, AfterValidator(_sitemap)]], Listed] = Field(default=[])
    """Sitemaps whose pages are seeded for warm-up: URLs, or paths on the origin."""
    initialDelay: Period = 0
    """The wait before they are first read."""
    rediscoverEvery: Period = 0
    """The time between readings; 0 to read them once."""


class ProxyLoggingSettings(Section):
    log_stats_every: Period = 0
    """The time between log lines with the cache's figures; 0 for none."""
    log_warmup: bool = False
    """Whether each round of warm-up is logged."""
    log_url_autodiscover: bool = False
    """Whether each sitemap that is read is logged."""


class WarmUp(Section):
    runEvery: Annotated[Seconds, Field(gt=0)]
    maxRequestsAtATime: Annotated[int, Field(gt=0)]


class Rule(Section):
    match: Annotated[str, AfterValidator(_match)]
    priority: int = 0
    bypass: bool = False
    bypassWhenCookies: Annotated[list[str], Listed] = Field(default=[])
    expiration: Period = 0
    ignoreQuery: Annotated[bool | list[str], Listed] = False
    warmUp: WarmUp | None = None

    @cached_property
    def prefixes(self) -> tuple[bytes, ...]:
        return tuple(prefix.encode() for prefix in _MATCHER.findall(self.match))


class DashboardSettings(Section):
    username: str = ""
    """The dashboard exists only with a username and a password."""
    password: Secret | None = None
    """Its password."""
    rate_limit_rpm: Annotated[int, AfterValidator(lambda rpm: rpm if rpm > 0 else 120)] = 120
    """Requests a minute that one address may make to the dashboard."""
    trust_proxy_headers: bool = False
    """Whether the dashboard believes `X-Forwarded-*` from `trusted_proxy_cidrs`."""
    trusted_proxy_cidrs: Annotated[list[Annotated[str, AfterValidator(_network)]], Listed] = Field(
        default=[]
    )
    """The networks of the load balancers in front."""


class ProxySettings(Section):
    server: ServerSettings = ServerSettings()
    storage: StorageSettings = StorageSettings()
    rules: list[Rule] = Field(default=[])
    """What to do under each path prefix; see [proxy.md](proxy.md)."""
    urlsDiscover: DiscoverySettings = DiscoverySettings()
    logging: ProxyLoggingSettings = ProxyLoggingSettings()
    dashboard: DashboardSettings = DashboardSettings()
    send_revalidate_markers: bool = True
    """Whether background fetches carry `X-Wait0-Revalidate-At` and `-Entropy`."""
    invalidate_disk_cache_on_start: bool = False
    """Whether a cluster of one drops its pages when it starts."""
