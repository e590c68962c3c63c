"""The settings of Buck's artifact cache."""

from node.settings.types import Section


class BuckSettings(Section):
    pass
