"""The settings of the caching proxy, under wait0's keys."""

from node.settings.types import Port, Section


class ServerSettings(Section):
    port: Port | None = None
    """The proxy's port. Off unless set."""
    origin: str = ""
    """The site that the proxy stands in front of."""


class ProxySettings(Section):
    server: ServerSettings = ServerSettings()
