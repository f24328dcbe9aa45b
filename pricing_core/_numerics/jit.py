"""The decorators that compile a function with numba.

Compiled functions are serial and release Python's global lock, so threads supply the parallelism.
numba's `parallel=True` is avoided: concurrent calls can abort the process, and so can a fork.
Fast-math is off too, because reordered sums could give different digits in two processes.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial, update_wrapper
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import get_host_cpu_features

from pricing_core._numerics.kernel_cache import KernelCache
from pricing_core._numerics.kernel_locks import under_lock
from pricing_core._numerics.pipeline import COMPILER, with_roomy_stack

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": COMPILER,
}

# Whether kernels are compiled for AVX-512, whose vectors are twice as long as those of AVX2.
_FEATURES = numba.config.CPU_FEATURES
LONG_VECTORS = "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES)

# Makes a 64-bit signed integer in a kernel. `int` would leave an unsigned one unsigned, and a bare
# 0 is a literal, for which numba compiles a second copy of each function that it is passed to.
signed = cast(Callable[[Any], int], np.int64)


class _Helper:
    """A compiled function that is mostly called by other compiled code.

    The code that converts arguments from Python takes as long to compile as a short function does.
    So kernels get a version without it, and the other is compiled only if Python makes a call.
    """

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        update_wrapper(self, function)
        self.compiled = numba.njit(**_OPTIONS, **options, no_cpython_wrapper=True)(function)
        self._from_python = numba.njit(**_OPTIONS, **options)(function)

    def __call__(self, *arguments: Any) -> Any:
        return self._from_python(*arguments)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.compiled)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep its machine code on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled.compile = partial(with_roomy_stack, compiled.compile)
    # Without a cache, as when no folder is writable, the kernel is compiled at each start.
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
        compiled.compile = partial(under_lock, compiled._cache.lock_file, compiled.compile)
    return cast(F, compiled)


def routine(function: F) -> F:
    """Compile a function that kernels call. Its machine code is stored as part of theirs."""
    return cast(F, _Helper(function))


def leaf(function: F) -> F:
    """Compile a function that kernels call, and that neither allocates nor returns an array.

    Such a function need not count references to its arrays. Each count is an atomic instruction,
    which shows in a function that is called every few paths.
    """
    return cast(F, _Helper(function, _nrt=False))


def inline(function: F) -> F:
    """Like `leaf`, but copy the code into each caller, so that the caller's loop can vectorise."""
    return cast(F, _Helper(function, _nrt=False, forceinline=True))
