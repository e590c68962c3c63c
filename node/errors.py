"""The two ways in which a node says no."""


class Refusal(Exception):
    """A request that failed. `code` is Redis's error prefix; other doors map it to their own."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(f"{code} {message}")
        self.code = code
        self.message = message


class StartupError(Exception):
    """A cause, in one line, that keeps the node from starting."""


def internal_error() -> Refusal:
    return Refusal("ERR", "internal error; see the node's log")


def wrong_type() -> Refusal:
    return Refusal("WRONGTYPE", "Operation against a key holding the wrong kind of value")


def out_of_memory() -> Refusal:
    return Refusal("OOM", "command not allowed when used memory > 'maxmemory'.")


def never_fits(size: int, cap: int) -> Refusal:
    return Refusal("OOM", f"an entry of {size} bytes can never fit under the cap of {cap} bytes")


def log_unwritable(cause: str) -> Refusal:
    return Refusal("MISCONF", f"Errors writing to the AOF file: {cause}")


def unavailable(cause: str) -> Refusal:
    """The request did not run, so it is safe to send again."""
    return Refusal("CLUSTERDOWN", cause)


def uncertain(cause: str) -> Refusal:
    return Refusal("UNCERTAIN", f"the write may or may not have taken effect: {cause}")
