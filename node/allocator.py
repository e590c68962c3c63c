"""Giving freed memory back to the operating system."""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


def release_free_memory() -> None:
    """glibc keeps the holes that large values leave behind until it is asked to let them go."""
    if _trim is not None:
        _trim(0)
