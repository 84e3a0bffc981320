"""How the commands' process gets its memory."""

import ctypes
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # glibc's malloc.h
_KEPT_BYTES = 2**31 - 1


def reuse_freed_memory() -> None:
    """Have glibc keep one heap for all threads, in place of asking the kernel for each large array.

    The kernel clears every fresh page, which is slow. Call it before any thread starts.
    """
    with suppress(AttributeError, OSError, TypeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        for option, value in ((_ARENA_MAX, 1), (_MMAP_MAX, 0), (_TRIM_THRESHOLD, _KEPT_BYTES)):
            mallopt(option, value)
