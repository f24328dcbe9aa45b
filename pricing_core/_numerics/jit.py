"""How kernels are compiled.

Kernels are serial and release the GIL; threads supply the parallelism. They use no fast-math,
because letting the compiler reorder sums would let the digits differ between two processes.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Makes a 64-bit signed integer in a kernel. `int` would leave an unsigned one unsigned, and a bare
# 0 is a literal, for which numba compiles a second copy of each function that it is passed to.
signed = cast(Callable[[Any], int], np.int64)


def kernel(function: F) -> F:
    """Compile a function that Python or the driver calls, and keep the machine code on disk."""
    try:
        return cast(F, numba.njit(nogil=True, cache=True, error_model="numpy")(function))
    except RuntimeError:  # No writable cache folder: compile at each start instead.
        return routine(function)


@cache
def kernel_for(function: Any, *kinds: Any) -> Any:
    """A kernel with a cache file of its own, for a function that is called with many types.

    numba numbers a file's entries as they come, so two processes that compile one function for
    different types at once can each end up with the other's code.
    """
    copy = FunctionType(function.__code__, function.__globals__)
    copy.__qualname__ += "_" + hashlib.sha256(str(kinds).encode()).hexdigest()[:12]
    return kernel(copy)


def routine(function: F) -> F:
    """Compile a function that kernels call. It is stored as part of them."""
    return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


def leaf(function: F) -> F:
    """A routine that neither makes nor returns an array, and so need not count references.

    Each count is an atomic instruction, which shows in a function that is called every few paths.
    """
    return cast(F, numba.njit(nogil=True, error_model="numpy", _nrt=False)(function))


def inline(function: F) -> F:
    """Compile a small leaf into its callers, so that their loops can vectorise."""
    options = {"nogil": True, "error_model": "numpy", "_nrt": False, "forceinline": True}
    return cast(F, numba.njit(**options)(function))
