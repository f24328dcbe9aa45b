"""Short vectors for kernels, for the loops that the compiler will not vectorise by itself.

A vector holds a constant number of lanes of one type. The operators + − * / & and >> work lane by
lane, < <= > and != give a mask, and a number stands for a vector full of it. They compile to LLVM's
portable vector code, so a kernel is written once for every processor. Nothing checks bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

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

_WORD = ir.IntType(64)


@operation
def full(value: Any, lanes: Any) -> Any:
    """A number in every lane."""
    kind = VectorType(value, lanes.literal_value)
    return kind, lambda context, builder, x, _: as_vectors(context, builder, kind, [x], [value])[0]


@operation
def ramp(element: Any, lanes: Any) -> Any:
    """0, 1, 2, ..."""
    kind = VectorType(element.dtype, lanes.literal_value)
    return kind, lambda context, *_: context.get_value_type(kind)(list(range(kind.lanes)))


def _address(context: Any, builder: Any, array: Any, value: Any, at: Any, kind: Any) -> Any:
    assert array.layout == "C" and array.dtype == kind.element
    entry = builder.gep(
        context.make_array(array)(context, builder, value).data, [builder.zext(at, _WORD)]
    )
    return builder.bitcast(entry, context.get_value_type(kind).as_pointer())


@operation
def load(array: Any, at: Any, lanes: Any) -> Any:
    """`array.flat[at : at + lanes]`."""
    kind = VectorType(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, data: Any, start: Any, _: Any) -> Any:
        return builder.load(_address(context, builder, array, data, start, kind), align=1)

    return kind, emit


@operation
def load_first(array: Any, at: Any, lanes: Any, count: Any) -> Any:
    """Like `load`, but lanes from `count` on are 0, and their memory is not touched."""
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
    """Write the lanes to `array.flat[at:]`."""

    def emit(context: Any, builder: Any, data: Any, start: Any, value: Any) -> Any:
        builder.store(value, _address(context, builder, array, data, start, vector), align=1)
        return context.get_dummy_value()

    return types.none, emit


@operation
def prefetch(array: Any, at: Any) -> Any:
    """Start fetching `array.flat[at]` into the cache. It need not exist."""
    kind = VectorType(array.dtype, 1)

    def emit(context: Any, builder: Any, data: Any, start: Any) -> Any:
        address = _address(context, builder, array, data, start, kind)
        for_reading_data = INDEX(0), INDEX(3), INDEX(1)
        address = builder.bitcast(address, cgutils.voidptr_t)
        call_llvm(builder, "llvm.prefetch.p0", kind, ir.VoidType(), address, *for_reading_data)
        return context.get_dummy_value()

    return types.none, emit


@operation
def stack(element: Any, length: Any) -> Any:
    """An uninitialised array that costs nothing to make, and lasts until the function returns."""
    kind, count = types.Array(element.dtype, 1, "C"), length.literal_value

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        entry, array = context.get_data_type(kind.dtype), context.make_array(kind)(context, builder)
        room, size = cgutils.alloca_once(builder, entry, count), context.get_abi_sizeof(entry)
        room.align = 64
        shape, strides = ([context.get_constant(types.intp, n)] for n in (count, size))
        context.populate_array(
            array, data=room, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()

    return kind, emit


@operation
def lane(vector: Any, index: Any) -> Any:
    """One lane's value."""
    return vector.element, lambda _, builder, value, at: builder.extract_element(value, at)


@operation
def weave(left: Any, right: Any, run: Any) -> Any:
    """One vector of twice the length: `run` lanes of each in turn."""
    lanes, step = left.lanes, run.literal_value
    order = [
        at + side + k for at in range(0, lanes, step) for side in (0, lanes) for k in range(step)
    ]
    kind = VectorType(left.element, 2 * lanes)
    return kind, lambda context, builder, first, second, _: shuffle(builder, first, second, order)


@operation
def unweave(vector: Any, run: Any) -> Any:
    """The inverse of `weave`."""
    kind, step = types.UniTuple(VectorType(vector.element, vector.lanes // 2), 2), run.literal_value

    def emit(context: Any, builder: Any, value: Any, _: Any) -> Any:
        sides = [[k for k in range(vector.lanes) if k // step % 2 == side] for side in (0, 1)]
        return context.make_tuple(builder, kind, [shuffle(builder, value, value, s) for s in sides])

    return kind, emit


@operation
def reinterpret(vector: Any, element: Any) -> Any:
    """The same bits as lanes of another type of the same width."""
    kind = VectorType(element.dtype, vector.lanes)
    return kind, lambda context, builder, x, _: builder.bitcast(x, context.get_value_type(kind))


@operation
def convert(vector: Any, element: Any) -> Any:
    """From signed lanes to real ones, back again towards 0, or from unsigned to wider ones."""
    kind = VectorType(element.dtype, vector.lanes)
    method = "fptosi" if vector.real else "sitofp" if vector.element.signed else "zext"
    assert kind.real == (method == "sitofp")
    return kind, lambda context, builder, x, _: getattr(builder, method)(
        x, context.get_value_type(kind)
    )


@operation
def where(mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As in NumPy. One of the two choices must be a vector."""
    kind = shared_type(chosen, otherwise)

    def emit(context: Any, builder: Any, picks: Any, *two: Any) -> Any:
        return builder.select(picks, *as_vectors(context, builder, kind, two, (chosen, otherwise)))

    return kind, emit


@operation
def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """a·b + c, with one rounding where the processor can."""
    kind = shared_type(a, b, c)

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        three = as_vectors(context, builder, kind, values, (a, b, c))
        return call_llvm(builder, "llvm.fmuladd.{}", kind, three[0].type, *three)

    return kind, emit


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _WORD)


@operation
def mask_bits(mask: Any) -> Any:
    """A mask as a number, whose bit k is set if lane k holds."""
    return types.int64, lambda _, builder, value: _bits(builder, value)


@operation
def count_true(mask: Any) -> Any:
    """How many lanes of a mask hold."""
    return types.int64, lambda _, builder, value: builder.ctpop(_bits(builder, value))


@operation
def lowest_bit(bits: Any) -> Any:
    """The first lane that holds, from `mask_bits` that are not 0."""
    return types.int64, lambda _, builder, value: builder.cttz(value, cgutils.true_bit)


def _fold(vector: Any, join: Callable[[Any, Any, Any], Any]) -> Any:
    """Join a vector's two halves until one lane is left, in the same order on any processor."""

    def emit(context: Any, builder: Any, value: Any) -> Any:
        while half := value.type.count // 2:
            halves = [shuffle(builder, value, value, range(k, k + half)) for k in (0, half)]
            value = join(builder, *halves)
        return builder.extract_element(value, INDEX(0))

    return vector.element, emit


@operation
def total(vector: Any) -> Any:
    """The sum of real lanes."""
    return _fold(vector, lambda builder, a, b: builder.fadd(a, b))


@operation
def greatest(vector: Any) -> Any:
    """The greatest of real lanes, none of them NaN."""
    return _fold(
        vector, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
    )
