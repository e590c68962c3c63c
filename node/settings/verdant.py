"""The settings of verdant's cache."""

from node.settings.types import Port, Section


class VerdantSettings(Section):
    port: Port | None = None
    """The port for verdant's API. Off unless set."""
