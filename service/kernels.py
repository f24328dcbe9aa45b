"""The compiled kernels on disk: which processor they are for, and compiling them all ahead."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from service.machine import available_bytes, tune_interpreter

_SOURCES = [Path(__file__).parents[1] / package for package in ("models", "pricing_core")]
# Nearly every x86 server since 2013 has these.
_PORTABLE_FEATURES = ("avx2", "fma", "bmi2")
# More processes than this mostly repeat each other's work.
_MOST_PROCESSES = 4
_PROCESS_BYTES = 600 * 2**20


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


def compile_kernels(cores: int) -> None:
    """Store every kernel on disk. numba compiles on one core, so each has a process of its own."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from pricing_core.library.warm import WARM_UPS

    count = max(int(min(cores, _MOST_PROCESSES, available_bytes() / _PROCESS_BYTES)), 1)
    with ProcessPoolExecutor(count, get_context("spawn"), tune_interpreter) as pool:
        for future in [pool.submit(warm_up) for warm_up in WARM_UPS]:
            future.result()
    if record := completion_record():
        with suppress(OSError):
            record.touch()


def kernels_are_stored() -> bool:
    """Whether `compile_kernels` is known to have stored all that this process would load."""
    record = completion_record()
    return record is not None and os.path.exists(record)


def completion_record() -> Path | None:
    """The file that `compile_kernels` leaves, if the kernels' folder and processor are named."""
    settings = [os.environ.get(f"NUMBA_{x}") for x in ("CACHE_DIR", "CPU_NAME", "CPU_FEATURES")]
    folder, processor, _ = settings
    if not (folder and processor):
        return None
    compilers = [sys.version, *map(version, ("numba", "llvmlite", "numpy"))]
    digest = hashlib.sha256(ascii((settings, compilers, _SOURCES)).encode())
    for path in sorted(path for source in _SOURCES for path in source.rglob("*.py")):
        digest.update(path.read_bytes())
    return Path(folder, f"complete-{digest.hexdigest()[:16]}")
