"""Giving freed memory back to the operating system. Only glibc needs telling."""

import ctypes

OWN_MAPPING_BYTES = 512 * 1024
SPARE_HEAP_BYTES = 2 * 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

_libc = ctypes.CDLL(None)
_IS_GLIBC = hasattr(_libc, "malloc_trim")


def map_large_blocks() -> None:
    """A large value's passing copies are then returned as soon as they are freed."""
    if _IS_GLIBC:
        _libc.mallopt(_M_MMAP_THRESHOLD, OWN_MAPPING_BYTES)
        _libc.mallopt(_M_TRIM_THRESHOLD, SPARE_HEAP_BYTES)


def release_free_memory() -> None:
    """Let go of the holes that smaller ones leave in the heap."""
    if _IS_GLIBC:
        _libc.malloc_trim(0)
