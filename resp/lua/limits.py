"""What one run of a script may spend."""

from time import monotonic

from node.errors import Refusal


class LimitPassed(Refusal):
    """Ends a script, whatever it tries to catch."""


class Budget:
    def __init__(self, started_s: float, time_limit_s: float, memory_limit_bytes: int) -> None:
        self.time_limit_s = time_limit_s
        self.memory_limit_bytes = memory_limit_bytes
        self.deadline_s = started_s + time_limit_s

    def check(self, size_bytes: int) -> None:
        if size_bytes > self.memory_limit_bytes:
            raise self.out_of_memory()
        if monotonic() > self.deadline_s:
            raise self.out_of_time()

    def out_of_time(self) -> LimitPassed:
        limit = f"{self.time_limit_s * 1000:.0f} ms"
        return LimitPassed("ERR", f"Script killed: it ran past the time limit of {limit}")

    def out_of_memory(self) -> LimitPassed:
        limit = f"{self.memory_limit_bytes} bytes"
        return LimitPassed("ERR", f"Script killed: it went over the memory limit of {limit}")
