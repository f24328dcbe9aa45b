"""Table-driven cubics, four at a time.

The compiler will not vectorise a table look-up by itself. Loading each piece's coefficients as one
vector and transposing four of them needs no gather instruction, and is fast on any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4


@intrinsic
def four_cubics(typing: Any, pieces: Any, index: Any, x: Any, start: Any) -> Any:
    """For i from `start` to `start` + 3, replace x[i] by the value there of piece `index[i]`."""
    if not all(array.layout == "C" for array in (pieces, index, x)):
        return None
    vector = ir.VectorType(ir.DoubleType(), LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, numbers, values = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:3], arguments, strict=False)
        )

        def shuffle(left: Any, right: Any, *lanes: int) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes)
            return builder.shuffle_vector(left, right, mask)

        def piece(lane: int) -> Any:
            place = builder.add(arguments[3], arguments[3].type(lane))
            number = builder.zext(builder.load(builder.gep(numbers, [place])), ir.IntType(64))
            rows = builder.bitcast(table, vector.as_pointer())
            return builder.load(builder.gep(rows, [number]), align=8)

        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{LANES}f64"
        )
        a, b, c, d = (piece(lane) for lane in range(LANES))
        even = shuffle(a, b, 0, 4, 2, 6), shuffle(c, d, 0, 4, 2, 6)
        odd = shuffle(a, b, 1, 5, 3, 7), shuffle(c, d, 1, 5, 3, 7)
        address = builder.bitcast(builder.gep(values, [arguments[3]]), vector.as_pointer())
        at, total = builder.load(address, align=8), shuffle(*odd, 2, 3, 6, 7)
        for pair, lanes in ((even, (2, 3, 6, 7)), (odd, (0, 1, 4, 5)), (even, (0, 1, 4, 5))):
            total = builder.call(multiply_add, [total, at, shuffle(*pair, *lanes)])
        builder.store(total, address, align=8)
        return context.get_dummy_value()

    return types.none(pieces, index, x, types.intp), generate
