"""Keeps the C library from hoarding memory that a long run has freed. Only glibc needs this, or has it."""

import ctypes

_M_ARENA_MAX = -8
_LIBC = ctypes.CDLL(None)


def share_between_threads() -> None:
    """For a process of our own, before it has threads. Or else each gets a heap that never shrinks, and
    over days every one of them comes to hold the largest computation."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def return_what_is_free() -> None:
    """It takes about a millisecond."""
    if hasattr(_LIBC, "malloc_trim"):
        _LIBC.malloc_trim(0)
