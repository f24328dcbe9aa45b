"""The sum of a short run of numbers, without the branch that a plain loop would mispredict."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pricing_core.jit import inline

_LANES = 16


@intrinsic
def _masked_sum(typing: Any, values: Any, start: Any, stop: Any) -> Any:
    """The sum of up to `_LANES` values from `start`, in the same order on any processor."""
    if values.layout != "C" or values.dtype != types.float64:
        return None
    index = ir.IntType(32)
    vector, indices = ir.VectorType(ir.DoubleType(), _LANES), ir.VectorType(index, _LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def take(source: Any, lanes: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(index, len(lanes)), lanes)
            return builder.shuffle_vector(source, source, mask)

        array, first, end = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        count = builder.trunc(builder.sub(end, first), index)
        counts = take(builder.insert_element(indices(None), count, index(0)), [0] * _LANES)
        wanted = builder.icmp_signed("<", indices(list(range(_LANES))), counts)
        address = builder.bitcast(builder.gep(data, [first]), vector.as_pointer())
        load = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(vector, [address.type, index, wanted.type, vector]),
            f"llvm.masked.load.v{_LANES}f64.p0",
        )
        sums, width = builder.call(load, [address, index(8), wanted, vector(None)]), _LANES
        while width > 1:
            width //= 2
            halves = (take(sums, list(range(k, k + width))) for k in (0, width))
            sums = builder.fadd(*halves)
        return builder.extract_element(sums, index(0))

    return types.float64(values, types.int64, types.int64), generate


@inline
def run_sum(values: np.ndarray, start: int, stop: int) -> float:
    """The sum of values[start:stop]."""
    total = _masked_sum(values, start, stop)
    # Long runs go two at a time, which halves the lengths at which the branch is in doubt.
    for at in range(start + _LANES, stop, 2 * _LANES):
        total += _masked_sum(values, at, stop) + _masked_sum(values, at + _LANES, stop)
    return total
