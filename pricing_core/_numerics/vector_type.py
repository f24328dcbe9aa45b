"""The numba type behind `vectors`, its operators, and the means to define more operations."""

import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

INDEX = ir.IntType(32)

# The builder's method for real, signed and unsigned lanes.
_ARITHMETIC = {
    operator.add: ("fadd", "add", "add"),
    operator.sub: ("fsub", "sub", "sub"),
    operator.mul: ("fmul", "mul", "mul"),
    operator.and_: ("", "and_", "and_"),
    operator.xor: ("", "xor", "xor"),
    operator.rshift: ("", "ashr", "lshr"),
}
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ne: "!="}


class VectorType(types.Type):
    """numba's type for a vector of so many lanes, each of the type `element`."""

    def __init__(self, element: Any, lanes: int) -> None:
        self.element = element
        self.lanes = lanes
        self.real = element in types.real_domain
        super().__init__(f"Vector({element}, {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells numba to hold a `VectorType` as an LLVM vector."""

    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def operation(define: Callable[..., tuple[Any, Callable[..., Any]]]) -> Any:
    """A decorator that makes a function for kernels out of one that writes LLVM code.

    `define` is called at compile time with the arguments' types, a constant's being a literal
    type. It returns the result's type and a function that emits the code, given numba's context,
    LLVM's builder and the arguments' values.
    """

    def typed(typing: Any, *kinds: Any) -> Any:
        result, emit = define(*kinds)
        return result(*kinds), lambda context, builder, _, values: emit(context, builder, *values)

    # numba counts the arguments by the signature, so it must be shown that of `define`.
    first = inspect.Parameter("typing", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    signature = inspect.Signature([first, *inspect.signature(define).parameters.values()])
    typed.__dict__["__signature__"] = signature
    typed.__name__ = define.__name__
    typed.__doc__ = define.__doc__
    return intrinsic(prefer_literal=True)(typed)


def shared_type(*kinds: Any) -> Any:
    """The one vector type among these types, if the rest are numbers. Otherwise None."""
    others = {kind for kind in kinds if not isinstance(kind, types.Number)}
    only = others.pop() if len(others) == 1 else None
    return only if isinstance(only, VectorType) else None


def as_vectors(
    context: Any, builder: Any, kind: VectorType, values: Sequence[Any], given: Sequence[Any]
) -> list[Any]:
    """Emit code that makes each value, whose type is in `given`, a vector of the type `kind`.

    A number is repeated in every lane.
    """

    def repeated(value: Any, own: Any) -> Any:
        number = context.cast(builder, value, own, kind.element)
        first = builder.insert_element(context.get_value_type(kind)(None), number, INDEX(0))
        return shuffle(builder, first, first, [0] * kind.lanes)

    return [v if own == kind else repeated(v, own) for v, own in zip(values, given, strict=True)]


def shuffle(builder: Any, left: Any, right: Any, lanes: Sequence[int]) -> Any:
    """Emit code that picks these lanes, numbered through `left` and then on through `right`."""
    return builder.shuffle_vector(left, right, ir.VectorType(INDEX, len(lanes))(list(lanes)))


def call_llvm(builder: Any, name: str, kind: VectorType, result: Any, *values: Any) -> Any:
    """Emit a call to one of LLVM's own functions. `{}` in its name stands for the vector type."""
    name = name.format(f"v{kind.lanes}{'f' if kind.real else 'i'}{kind.element.bitwidth}")
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _define_operator(function: Any, methods: tuple[str, str, str], *comparison: str) -> None:
    """Teach numba a binary operator between two vectors, or between a vector and a number.

    `methods` names the builder's method for real, signed and unsigned lanes. A comparison also
    gives its sign, such as "<", and its result is a mask.
    """

    def typer(left: Any, right: Any) -> Any:
        kind = shared_type(left, right)
        return VectorType(types.boolean, kind.lanes) if kind and comparison else kind

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = shared_type(*signature.args)
        method = getattr(builder, methods[0 if kind.real else 1 if kind.element.signed else 2])
        return method(*comparison, *as_vectors(context, builder, kind, values, signature.args))

    type_callable(function)(lambda context: typer)
    for left, right in ((VectorType, types.Any), (types.Number, VectorType)):
        lower_builtin(function, left, right)(emit)


for _function, _methods in _ARITHMETIC.items():
    _define_operator(_function, _methods)
for _function, _sign in _COMPARISONS.items():
    # NaN differs from everything, and is neither less nor greater than anything.
    _real = "fcmp_unordered" if _sign == "!=" else "fcmp_ordered"
    _define_operator(_function, (_real, "icmp_signed", "icmp_unsigned"), _sign)
