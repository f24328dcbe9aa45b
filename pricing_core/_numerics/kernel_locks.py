"""Lets processes that share a kernel cache share the compiling too.

A process holds a kernel's lock file while it compiles and stores that kernel. Another that needs
the kernel waits and then loads it, or else turns to other kernels meanwhile. Locks only save work:
where there are none, as on Windows or in a read-only folder, each process compiles for itself.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

# Far longer than any kernel takes. A process that holds a lock for longer has been suspended.
_PATIENCE_SECONDS = 60
_WAITS = ContextVar("waits", default=True)


class KernelBusy(Exception):
    """Another process or thread is compiling a kernel that is needed."""


@contextmanager
def without_waiting() -> Iterator[None]:
    """Within this, a kernel that someone else is compiling raises `KernelBusy` in this thread."""
    token = _WAITS.set(False)
    try:
        yield
    finally:
        _WAITS.reset(token)


def under_lock(path: Path, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    """Load or compile one form of a kernel, while holding the lock file at `path` if possible."""
    with ExitStack() as stack:
        # To wait while compiling the kernel's caller could block the very thread that is awaited.
        if not global_compiler_lock.is_locked():
            with suppress(OSError):
                descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o666)
                stack.callback(os.close, descriptor)
                _acquire(descriptor)
        return load_or_compile(signature)


def _acquire(descriptor: int) -> None:
    """Lock an open file until it is closed, unless that takes too long."""
    if sys.platform == "win32":
        return
    import fcntl

    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        if not _WAITS.get():
            raise KernelBusy
        time.sleep(0.005)
