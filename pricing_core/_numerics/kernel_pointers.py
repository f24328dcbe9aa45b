"""Calling a kernel by its address, so that its code is not compiled into each caller.

numba's own function arguments do this too, but passing one takes a tenth of a millisecond.
"""

from typing import Any

import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic


def address_of(kernel: Any, returns: Any, *kinds: Any) -> int:
    """Of a kernel compiled for arguments of these types."""
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    if compiled.signature.return_type != returns:
        raise TypeError(f"{kernel} returns {compiled.signature.return_type}, not {returns}.")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call_at(typing: Any, address: Any, returns: Any, arguments: Any) -> Any:
    """The types of the result and the tuple of arguments must be those given to `address_of`."""
    result, kinds = returns.instance_type, tuple(arguments)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, own = context.call_conv, cgutils.unpack_tuple(builder, values[2])
        function = builder.inttoptr(
            values[0], convention.get_function_type(result, kinds).as_pointer()
        )
        status, value = convention.call_function(builder, function, result, kinds, own)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    return result(address, returns, arguments), emit


def type_key(value: Any) -> object:
    """Equal only for values of one numba type, and far quicker to find than that type."""
    if isinstance(value, tuple):
        return type(value), *map(type_key, value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return type(value)
