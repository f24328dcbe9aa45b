"""Compiled kernels on disk, in a small copy of the package that the tests can edit."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import pricing_core
from pricing_core._numerics.kernel_locks import KernelBusy, under_lock, without_waiting

KERNEL = """
from pricing_core._numerics.jit import kernel
from pricing_core.middle import SCALE

@kernel
def scaled(x):
    return SCALE * x
"""
# Prints the kernel's answer, and whether it came from disk.
CALL = "from pricing_core.top import scaled; print(scaled(1), len(scaled.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    """The kernel in `top` takes a constant from `bottom`, by way of `middle`."""
    folder = tmp_path / "pricing_core"
    (folder / "_numerics").mkdir(parents=True)
    for name in ("jit.py", "kernel_cache.py", "kernel_locks.py", "pipeline.py"):
        shutil.copy(Path(pricing_core.__file__).parent / "_numerics" / name, folder / "_numerics")
    (folder / "__init__.py").touch()
    (folder / "top.py").write_text(KERNEL)
    (folder / "middle.py").write_text("from pricing_core import bottom\nSCALE = bottom.SCALE")
    (folder / "bottom.py").write_text("SCALE = 2")
    return folder


def call(package, before=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package.parent / "cache")}
    command = [sys.executable, "-B", "-c", before + CALL]
    options = {"cwd": package.parent, "env": environment, "text": True}
    answer, hits = subprocess.check_output(command, **options).split()
    return int(answer), "loaded" if int(hits) else "compiled"


def cached_files(package):
    return [
        path for path in (package.parent / "cache").rglob("*") if path.suffix not in ("", ".lock")
    ]


@pytest.mark.slow
def test_a_kernel_is_compiled_again_only_when_its_source_or_the_compiler_changes(package):
    assert call(package) == (2, "compiled")
    (package / "unrelated.py").write_text("SCALE = 5")
    (package / "top.py").touch()
    assert call(package) == (2, "loaded")

    # An upgrade can leave a file's size and date as they were.
    bottom = package / "bottom.py"
    stamp = bottom.stat()
    bottom.write_text("SCALE = 3")
    os.utime(bottom, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert call(package) == (3, "compiled")
    assert call(package, "import numba; numba.__version__ += '.1'; ") == (3, "compiled")
    assert len(cached_files(package)) == 1


@pytest.mark.slow
def test_a_damaged_file_is_rebuilt(package):
    call(package)
    [file] = cached_files(package)
    whole = file.read_bytes()
    half = len(whole) // 2
    for damaged in (b"", whole[:half], whole[:half] + b"damage" + whole[half + 6 :]):
        file.write_bytes(damaged)
        assert call(package) == (2, "compiled")
    assert call(package) == (2, "loaded")


@pytest.mark.slow
def test_code_that_was_upgraded_under_a_running_process_is_not_stored(package):
    upgrade = (
        "import time, pathlib, pricing_core._numerics.jit, pricing_core.middle; time.sleep(0.05);"
        "pathlib.Path('pricing_core/bottom.py').write_text('SCALE = 3');"
    )
    assert call(package, upgrade) == (2, "compiled")
    assert call(package) == (3, "compiled")


@pytest.mark.slow
def test_a_kernel_runs_when_its_file_cannot_be_written(package):
    call(package)
    [file] = cached_files(package)
    file.unlink()
    file.mkdir()
    assert call(package) == (2, "compiled")


@pytest.mark.slow
def test_kernels_load_from_a_folder_that_cannot_be_written(package):
    call(package)
    # Root can write whatever the permissions, so numba's trial of the folder is made to fail.
    refuse = "import tempfile; tempfile.TemporaryFile = lambda **_: open('/', 'w'); "
    assert call(package, refuse) == (2, "loaded")


@pytest.mark.slow
def test_processes_that_start_together_compile_a_kernel_once(package):
    with ThreadPoolExecutor(3) as pool:
        answers = sorted(pool.map(call, [package] * 3))
    assert answers == [(2, "compiled"), (2, "loaded"), (2, "loaded")]


@pytest.mark.slow
def test_a_lock_that_is_never_released_only_delays_a_kernel(package):
    fcntl = pytest.importorskip("fcntl")
    call(package)
    [lock] = (package.parent / "cache").rglob("*.lock")
    impatient = "import pricing_core._numerics.kernel_locks as k; k._PATIENCE_SECONDS = 0.1; "
    with lock.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert call(package, impatient) == (2, "loaded")
        with pytest.raises(KernelBusy), without_waiting():
            under_lock(lock, str, "signature")
    with without_waiting():
        assert under_lock(lock, str, "signature") == "signature"
