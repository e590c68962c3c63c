"""What all of a node's RESP clients have in common."""

from node.runtime import Runtime
from resp.blocking import Lines
from resp.hub import Hub


class Shared:
    def __init__(self, runtime: Runtime) -> None:
        self.hub = Hub(runtime.node)
        self.lines = Lines(runtime.node)
