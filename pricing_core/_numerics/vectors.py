"""Short vectors for kernels, for the loops that the compiler will not vectorise by itself.

A vector holds a constant number of lanes of one type. The operators + − * & ^ and >> work lane by
lane, and a number stands for a vector full of it. The operators < <= > and != give a mask, which is
a vector of truth values. All compile to LLVM's portable vector code, so a kernel is written once
for every processor. A number of lanes must be a constant. Nothing checks bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from pricing_core._numerics.jit import inline
from pricing_core._numerics.vector_type import (
    INDEX,
    VectorType,
    as_vectors,
    call_llvm,
    operation,
    shared_type,
    shuffle,
)

# What kernels annotate a vector with.
Vector = Any

_INT64 = ir.IntType(64)
_REAL = ir.DoubleType()
_THREE_REALS = ir.FunctionType(_REAL, [_REAL] * 3)


@inline
def round_up(count: int, multiple: int) -> int:
    """The least multiple of a power of two that is not below `count`."""
    return (count + multiple - 1) & -multiple  # The mask clears the bits below that power.


@operation
def full(value: Any, lanes: Any) -> Any:
    """A vector with this number in each of its lanes."""
    kind = VectorType(value, lanes.literal_value)
    return kind, lambda context, builder, x, _: as_vectors(context, builder, kind, [x], [value])[0]


@operation
def ramp(element: Any, lanes: Any) -> Any:
    """The vector 0, 1, 2, ..., whose lanes have the NumPy type `element`."""
    kind = VectorType(element.dtype, lanes.literal_value)
    return kind, lambda context, *_: context.get_value_type(kind)(list(range(kind.lanes)))


def _address(context: Any, builder: Any, array: Any, value: Any, at: Any, kind: Any) -> Any:
    """Emit a pointer to a vector of the type `kind` at `array.flat[at]`."""
    assert array.layout == "C" and array.dtype == kind.element
    entry = builder.gep(
        context.make_array(array)(context, builder, value).data, [builder.zext(at, _INT64)]
    )
    return builder.bitcast(entry, context.get_value_type(kind).as_pointer())


@operation
def load(array: Any, at: Any, lanes: Any) -> Any:
    """The vector `array.flat[at : at + lanes]`."""
    kind = VectorType(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, data: Any, start: Any, _: Any) -> Any:
        return builder.load(_address(context, builder, array, data, start, kind), align=1)

    return kind, emit


@operation
def load_first(array: Any, at: Any, lanes: Any, count: Any) -> Any:
    """The vector `array.flat[at : at + lanes]`, but with 0 in the lanes from `count` on.

    The memory of those lanes is not touched, so it need not exist.
    """
    kind = VectorType(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, data: Any, start: Any, _: Any, number: Any) -> Any:
        [counts] = as_vectors(
            context, builder, VectorType(types.int32, kind.lanes), [number], [count]
        )
        wanted = builder.icmp_signed("<", counts.type(list(range(kind.lanes))), counts)
        address = _address(context, builder, array, data, start, kind)
        zeros = context.get_value_type(kind)(None)
        arguments = address, INDEX(1), wanted, zeros
        return call_llvm(builder, "llvm.masked.load.{}.p0", kind, zeros.type, *arguments)

    return kind, emit


@operation
def store(array: Any, at: Any, vector: Any) -> Any:
    """Write a vector's lanes to `array.flat[at:]`."""

    def emit(context: Any, builder: Any, data: Any, start: Any, value: Any) -> Any:
        builder.store(value, _address(context, builder, array, data, start, vector), align=1)
        return context.get_dummy_value()

    return types.none, emit


@operation
def lane(vector: Any, index: Any) -> Any:
    """The number in one lane of a vector."""
    return vector.element, lambda _, builder, value, at: builder.extract_element(value, at)


@operation
def weave(left: Any, right: Any, run: Any) -> Any:
    """Interleave two vectors into one of twice the length, taking `run` lanes of each in turn."""
    lanes = left.lanes
    step = run.literal_value
    order = [
        at + side + k for at in range(0, lanes, step) for side in (0, lanes) for k in range(step)
    ]
    kind = VectorType(left.element, 2 * lanes)
    return kind, lambda context, builder, first, second, _: shuffle(builder, first, second, order)


@operation
def unweave(vector: Any, run: Any) -> Any:
    """Split a vector into two of half the length, giving `run` lanes to each in turn."""
    kind = types.UniTuple(VectorType(vector.element, vector.lanes // 2), 2)
    step = run.literal_value

    def emit(context: Any, builder: Any, value: Any, _: Any) -> Any:
        sides = [[k for k in range(vector.lanes) if k // step % 2 == side] for side in (0, 1)]
        return context.make_tuple(builder, kind, [shuffle(builder, value, value, s) for s in sides])

    return kind, emit


@operation
def reinterpret(vector: Any, element: Any) -> Any:
    """A vector with the same bits, read as lanes of another NumPy type."""
    bits = vector.lanes * vector.element.bitwidth
    kind = VectorType(element.dtype, bits // element.dtype.bitwidth)
    return kind, lambda context, builder, x, _: builder.bitcast(x, context.get_value_type(kind))


@operation
def convert(vector: Any, element: Any) -> Any:
    """Convert a vector's lanes to the NumPy type `element`.

    It takes signed to real, real to signed (rounding towards 0), and unsigned to a wider integer.
    """
    kind = VectorType(element.dtype, vector.lanes)
    method = "fptosi" if vector.real else "sitofp" if vector.element.signed else "zext"
    assert kind.real == (method == "sitofp")
    return kind, lambda context, builder, x, _: getattr(builder, method)(
        x, context.get_value_type(kind)
    )


@operation
def where(mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Lane by lane, `chosen` where the mask is true and else `otherwise`. One may be a number."""
    kind = shared_type(chosen, otherwise)

    def emit(context: Any, builder: Any, picks: Any, *two: Any) -> Any:
        return builder.select(picks, *as_vectors(context, builder, kind, two, (chosen, otherwise)))

    return kind, emit


@operation
def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """a·b + c lane by lane, with one rounding where the processor can.

    It also takes three real numbers, and a loop that does so can still vectorise.
    """
    kind = shared_type(a, b, c)
    if kind is None:
        return types.float64, lambda _, builder, *values: builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [_REAL], _THREE_REALS), values
        )

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        three = as_vectors(context, builder, kind, values, (a, b, c))
        return call_llvm(builder, "llvm.fmuladd.{}", kind, three[0].type, *three)

    return kind, emit


def _bits(builder: Any, mask: Any) -> Any:
    """Emit code that packs a mask into a 64-bit integer, a bit for each lane."""
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _INT64)


@operation
def mask_bits(mask: Any) -> Any:
    """A mask as an integer, whose bit k is set if lane k is true."""
    return types.int64, lambda _, builder, value: _bits(builder, value)


@operation
def count_true(mask: Any) -> Any:
    """How many lanes of a mask are true."""
    return types.int64, lambda _, builder, value: builder.ctpop(_bits(builder, value))


@operation
def lowest_bit(bits: Any) -> Any:
    """The index of the lowest set bit of a 64-bit integer, which must not be 0."""
    return types.int64, lambda _, builder, value: builder.cttz(value, cgutils.true_bit)


@operation
def total(vector: Any) -> Any:
    """The sum of a real vector's lanes.

    Its halves are added until one lane is left, so the digits are the same on any processor.
    """

    def emit(context: Any, builder: Any, value: Any) -> Any:
        while half := value.type.count // 2:
            halves = [shuffle(builder, value, value, range(k, k + half)) for k in (0, half)]
            value = builder.fadd(*halves)
        return builder.extract_element(value, INDEX(0))

    return vector.element, emit
