"""Compiles a kernel and all that it calls as one unit.

Left to itself, numba optimises each function together with everything below it, and makes machine
code of the whole, so a function that is four calls deep is worked on five times. Here a function
that Python cannot call is only translated and simplified. The rest is done once, in each kernel.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

# The latest numba whose internals are known to suit this module. A later one compiles as usual.
LATEST_CHECKED = (0, 68)
# How the names of a function's entries begin: the one from Python, and the one from C.
_ENTRY_PREFIXES = ("_ZN7cpython", "cfunc.")
# These serve comprehensions, inner functions and arithmetic on whole arrays, which no kernel has.
_NEEDLESS_PASSES = (InlineClosureLikes, NopythonRewrites)


class _Library(JITCodeLibrary):
    """The code of one function. Unless it has an entry from Python, it is only part of others."""

    _has_entry = False
    _is_part = False

    def add_ir_module(self, module: Any) -> None:
        """Add a module. An entry only converts arguments, once a call, so it is never optimised."""
        for function in module.functions:
            if function.name.startswith(_ENTRY_PREFIXES) and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Simplify a module's functions. Unlike numba, this skips declarations and entries."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            self._has_entry |= function.name.startswith(_ENTRY_PREFIXES[0])
            if not (function.is_declaration or function.name.startswith(_ENTRY_PREFIXES)):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        self._is_part = not self._has_entry
        if not self._is_part:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        """Make the machine code."""
        if self._is_part:
            self._finalize_dynamic_globals()
            self._finalized = True
        else:
            super()._finalize_final_module()

    @property
    def codegen(self) -> Any:
        """The code generator. Without machine code there is nowhere to record an environment."""
        return SimpleNamespace(set_env=lambda *_: None) if self._is_part else self._codegen


class _LeanCompiler(Compiler):
    """Leaves out two slow passes, and uses `_Library` for whatever is compiled meanwhile.

    numba compiles under one lock, so no other thread's function is affected.
    """

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0] not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        generator = self.state.targetctx.codegen()
        usual = generator._library_class
        generator._library_class = _Library
        try:
            return super().compile_extra(function)
        finally:
            generator._library_class = usual


COMPILER = _LeanCompiler if numba.version_info.short <= LATEST_CHECKED else Compiler


def with_roomy_stack(compile_form: Callable[[Any], Any], signature: Any) -> Any:
    """Compile one form of a kernel, with room for all the compiler's calls in one piece of memory.

    CPython keeps its frames in pieces of 16 kB, and returns each to the system as soon as it is
    empty. numba's deep calls cross their edges so often that this takes a fifteenth of its time.
    """
    return compile_form(signature)


# A frame of just over 256 kB gets a piece of 512 kB, and the frames below it use the rest.
with_roomy_stack.__code__ = with_roomy_stack.__code__.replace(co_stacksize=33_000)
