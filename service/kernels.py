"""The compiled kernels on disk: which processor they are for, and compiling them all ahead."""

import gc
import hashlib
import os
import platform
import signal
import sys
import threading
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen

from pricing_core.common.cores import available_cores
from service.machine import available_bytes

_SOURCES = [Path(__file__).parents[1] / package for package in ("models", "pricing_core")]
# Nearly every x86 server since 2013 has these.
_PORTABLE_FEATURES = ("avx2", "fma", "bmi2")
# More processes than this mostly repeat each other's work.
_MOST_PROCESSES = 4
_PROCESS_BYTES = 600 * 2**20

_helpers: list[Popen[bytes]] = []


def use_portable_kernels() -> None:
    """Compile for a common level of processor, so that one machine's kernels serve another.

    Call this before numba is imported. A processor below that level keeps kernels of its own.
    """
    if "NUMBA_CPU_NAME" in os.environ:
        return
    if platform.machine() in ("aarch64", "arm64"):
        os.environ["NUMBA_CPU_NAME"] = "generic"
        return
    with suppress(OSError):
        if set(Path("/proc/cpuinfo").read_text().split()).issuperset(_PORTABLE_FEATURES):
            os.environ["NUMBA_CPU_NAME"] = "haswell"
            os.environ["NUMBA_CPU_FEATURES"] = ",".join(f"+{x}" for x in _PORTABLE_FEATURES)


def compile_kernels(cores: int | None) -> None:
    """Store every kernel on disk, with the help of other processes if there are cores for them."""
    start_helpers(cores)
    _warm()
    finish_compiling()


def start_helpers(cores: int | None) -> None:
    """Start processes that compile kernels beside this one, unless that has all been done before.

    numba compiles on one core. Each helper ends when it runs out of work or this process ends.
    """
    cores = cores or available_cores()
    count = int(min(cores, _MOST_PROCESSES, available_bytes() / _PROCESS_BYTES)) - 1
    record = completion_record()
    with suppress(OSError):
        record.parent.mkdir(parents=True, exist_ok=True)
        if not record.exists() and os.access(record.parent, os.W_OK):
            # Without -P, the working folder's own files could stand in for the project's.
            command = [sys.executable, "-P", "-m", __name__]
            for _ in range(count):
                # Whatever a helper fails to do, this process does, and it reports any fault.
                _helpers.append(Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL))


def has_helpers() -> bool:
    """Whether other processes have been set to compile kernels beside this one."""
    return bool(_helpers)


def finish_compiling() -> None:
    """Record that this process has compiled or loaded every kernel, and end any helpers."""
    with suppress(OSError):
        completion_record().touch()
    while _helpers:
        with _helpers.pop() as helper:
            helper.kill()


def kernels_are_stored() -> bool:
    """Whether all that this process would load is known to be stored.

    That is never sure unless the folder and the processor are named, as they are in the image.
    """
    named = os.environ.get("NUMBA_CACHE_DIR") and os.environ.get("NUMBA_CPU_NAME")
    return bool(named) and os.path.exists(completion_record())


def completion_record() -> Path:
    """The file that says that the kernels of this source and these settings were all stored."""
    settings = [os.environ.get(f"NUMBA_{x}") for x in ("CACHE_DIR", "CPU_NAME", "CPU_FEATURES")]
    compilers = [sys.version, *map(version, ("numba", "llvmlite", "numpy"))]
    digest = hashlib.sha256(ascii((settings, compilers, _SOURCES)).encode())
    for path in sorted(path for source in _SOURCES for path in source.rglob("*.py")):
        digest.update(path.read_bytes())
    return Path(settings[0] or _SOURCES[-1] / "__pycache__", f"complete-{digest.hexdigest()[:16]}")


def _warm() -> None:
    """Compile or load every kernel, in a process that does nothing else."""
    gc.set_threshold(100_000, 1000)  # Little of what survives one collection ever becomes garbage.
    from pricing_core.library.warm import warm

    warm()


def _help() -> None:
    """Be one of the helpers, until the work is done or the starter closes standard input."""

    def end_with_starter() -> None:
        os.read(0, 1)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=end_with_starter, daemon=True).start()
    _warm()
    os._exit(0)


if __name__ == "__main__":
    _help()
