"""How much memory this process can count on, and how its interpreter is tuned."""

import gc
import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

# What the interpreter, its libraries and the kernels take.
_OWN_BYTES = 400 * 2**20
# Allocators reserve addresses that they never fill, so only this share of a cap on them is used.
_USABLE_SHARE = 0.6
_CGROUPS = Path("/sys/fs/cgroup")


def tune_interpreter() -> None:
    """Set Python's thread switching and garbage collection to suit numba and a server."""
    # The default of 5 ms lets one busy thread delay every step of every request.
    sys.setswitchinterval(0.0005)
    # Imports and kernels make many objects that last; by default they are searched over and over.
    gc.set_threshold(50_000)


def available_bytes() -> float:
    """The least that the machine, a container's limit, and `ulimit -v` or `-d` leave for work."""
    return max(min(_installed_bytes() - _OWN_BYTES, _USABLE_SHARE * _unmapped_bytes()), 0)


@cache
def _installed_bytes() -> float:
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    files = [_CGROUPS / "memory.max", _CGROUPS / "memory/memory.limit_in_bytes"]
    with suppress(OSError):  # Outside a container, each group above this process's may limit it.
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            own = Path(line.rpartition(":")[2].lstrip("/"))
            files += [_CGROUPS / group / "memory.max" for group in (own, *own.parents)]
    for file in files:
        with suppress(OSError, ValueError):  # With no limit, it says "max".
            limits.append(int(file.read_text()))
    return min(limits)


def _unmapped_bytes() -> float:
    """How much more the process may map, under limits that count memory that is only reserved."""
    left = math.inf
    if sys.platform == "linux":
        import resource

        # Each limit, with the place in /proc/self/statm of the pages that it counts.
        for kind, place in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                pages = int(Path("/proc/self/statm").read_text().split()[place])
                left = min(left, limit - pages * resource.getpagesize())
    return left
