"""How much more memory this process may take, and how it takes it."""

import ctypes
import gc
import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from etas_jax._base.errors import InputError

_ALWAYS_FREE = 5e7
_HEAPS, _M_ARENA_MAX = 2, -8
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def recycle() -> None:
    """Have arrays of a few megabytes take the memory of earlier ones, where the system's fresh pages would be slow.

    glibc does so for blocks up to the largest that it has had back, and this one is never written.
    """
    np.empty(30 << 20, np.uint8)


def share_heaps() -> None:
    """For a process of our own and its workers. glibc else gives each thread a heap, which keeps 64 MB when empty."""
    if "MALLOC_ARENA_MAX" not in os.environ:
        os.environ["MALLOC_ARENA_MAX"] = str(_HEAPS)
        with suppress(OSError, AttributeError, TypeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, _HEAPS)
    recycle()


def release() -> None:
    """Free what only cycles hold, such as figures, and hand freed memory back to the system."""
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def check_memory(needed: float, work: str, remedy: str) -> None:
    """Refuse at once what would be killed later. `needed` is in bytes."""
    if needed > _ALWAYS_FREE and needed > (free := free_bytes()):
        raise InputError(
            f"{work} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free: {remedy}."
        )


def free_bytes() -> float:
    """The least that the machine, a container's limit and the limit on the address space leave."""
    process = psutil.Process()
    used, free = process.memory_info(), [float(psutil.virtual_memory().available)]
    for path in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            free.append(int(Path(path).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        free.append(math.inf if limit == psutil.RLIM_INFINITY else limit - used.vms)
    return max(min(free), 0.0)
