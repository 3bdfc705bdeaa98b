"""How a process that trains handles its memory. Only Voltray's own processes are set up so."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def reuse_freed_memory() -> None:
    """Have glibc keep a batch's memory for the next. Fresh pages would cost a twentieth of PPO's time."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(M_MMAP_THRESHOLD, 16 * 2**20)
        library.mallopt(M_TRIM_THRESHOLD, 64 * 2**20)


@contextmanager
def lasting_objects() -> Iterator[None]:
    """Keep the garbage collector off what is made inside, for good.

    Torch's import makes many objects that last, and the collector would look them over again and again.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
