"""Guards for the code that leans on parts of numba and llvmlite that may change without notice."""

import re
from pathlib import Path

import llvmlite
import numba
import numpy as np
import pytest

import pricing_core
from pricing_core._numerics import jit, pipeline

# The minor versions with which the steps in `UPGRADE` were carried out: the lowest and the latest.
CHECKED_VERSIONS = {"numba": ("0.62", "0.68"), "llvmlite": ("0.45", "0.50")}
UPGRADE = """\
{name} is at {installed}, but catbond was last checked with {checked}.

These modules of pricing_core/_numerics lean on its internals:
  vector_type.py, vectors.py  a vector type, and operations that write LLVM code
  jit.py                      private options such as `_nrt=False`, `_numba_type_` and `_cache`
  kernel_cache.py             a subclass of numba's `FunctionCache`
  kernel_locks.py             the compiler's own lock
  pipeline.py                 subclasses of its `Compiler` and `JITCodeLibrary`, which are used
                              only up to the version in `LATEST_CHECKED`: raise that first

Check that they still work, and that the loops are still vectorised:
  pytest tests/pricing_core/_numerics tests/pricing_core/risk tests/pricing_core/engines
Check that they are as fast as with {checked}:
  python -m benchmarks.kernels
  python -m benchmarks.year_table

Then record the new version in CHECKED_VERSIONS, in
tests/pricing_core/_numerics/test_numba_internals.py.
"""
ROOT = Path(pricing_core.__file__).parents[1]
IMPORTS_THE_COMPILER = re.compile(r"^\s*(from|import) (numba|llvmlite)\b", re.MULTILINE)


@pytest.mark.parametrize("package", [numba, llvmlite], ids=lambda package: package.__name__)
def test_the_installed_compiler_has_been_checked(package):
    name = package.__name__
    installed = ".".join(package.__version__.split(".")[:2])
    checked = CHECKED_VERSIONS[name][-1]
    if installed not in CHECKED_VERSIONS[name]:
        pytest.fail(UPGRADE.format(name=name, installed=installed, checked=checked), pytrace=False)


def test_only_the_numerics_folder_imports_the_compiler():
    folders = {
        path.parent
        for package in ("catbond", "models", "pricing_core", "service")
        for path in (ROOT / package).rglob("*.py")
        if IMPORTS_THE_COMPILER.search(path.read_text(encoding="utf-8"))
    }
    assert folders == {ROOT / "pricing_core" / "_numerics"}


@pytest.mark.parametrize(
    ("decorator", "counted"), [(jit.routine, True), (jit.leaf, False), (jit.inline, False)]
)
def test_a_leaf_counts_no_references(decorator, counted):
    @decorator
    def swap_and_read(first, second, turns):
        for _ in range(turns):
            first, second = second[1:], first
        return first[0]

    arguments = np.arange(9.0), np.arange(9.0), 3
    assert swap_and_read(*arguments) == 2
    assert numba.njit(lambda *given: swap_and_read(*given))(*arguments) == 2
    [code] = swap_and_read.compiled.inspect_llvm().values()
    body = re.search(r"^define .*?^}", code, re.MULTILINE | re.DOTALL)[0]
    assert ("NRT_incref" in body) == counted


def test_the_lean_compiler_is_used_up_to_the_latest_checked_version():
    assert ".".join(map(str, pipeline.LATEST_CHECKED)) == CHECKED_VERSIONS["numba"][-1]


def test_a_users_own_function_can_call_what_numba_compiled_for_a_kernel():
    def shifted(count):
        values = np.ones((count, 2, 1, 1, 1), np.int16)  # No other test makes such an array.
        if count > 5:
            raise ValueError("too many")
        return values.sum() + count

    ours, theirs = jit.routine(shifted), numba.njit(shifted)
    assert ours(3) == theirs(3) == 9
    for function in (ours, theirs):
        with pytest.raises(ValueError, match="too many"):
            function(6)
