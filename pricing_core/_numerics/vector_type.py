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
    operator.truediv: ("fdiv", "", ""),
    operator.and_: ("", "and_", "and_"),
    operator.rshift: ("", "ashr", "lshr"),
}
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ne: "!="}


class VectorType(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        self.real = element in types.real_domain
        super().__init__(f"Vector({element}, {lanes})")


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def operation(define: Callable[..., tuple[Any, Callable[..., Any]]]) -> Any:
    """A function for kernels. `define` takes the arguments' types, with constants as literals.

    It returns the result's type, and a function of the context, the builder and the arguments'
    values that emits the code.
    """

    def typed(typing: Any, *kinds: Any) -> Any:
        result, emit = define(*kinds)
        return result(*kinds), lambda context, builder, _, values: emit(context, builder, *values)

    first = inspect.Parameter("typing", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    signature = inspect.Signature([first, *inspect.signature(define).parameters.values()])
    typed.__dict__["__signature__"] = signature
    typed.__name__, typed.__doc__ = define.__name__, define.__doc__
    return intrinsic(prefer_literal=True)(typed)


def shared_type(*kinds: Any) -> Any:
    """The one vector type among these, if the rest are numbers."""
    others = {kind for kind in kinds if not isinstance(kind, types.Number)}
    only = others.pop() if len(others) == 1 else None
    return only if isinstance(only, VectorType) else None


def as_vectors(
    context: Any, builder: Any, kind: VectorType, values: Sequence[Any], given: Sequence[Any]
) -> list[Any]:
    """Values of the types `given`, with each number repeated in every lane of a `kind`."""

    def repeated(value: Any, own: Any) -> Any:
        number = context.cast(builder, value, own, kind.element)
        first = builder.insert_element(context.get_value_type(kind)(None), number, INDEX(0))
        return shuffle(builder, first, first, [0] * kind.lanes)

    return [v if own == kind else repeated(v, own) for v, own in zip(values, given, strict=True)]


def shuffle(builder: Any, left: Any, right: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(INDEX, len(lanes))(list(lanes)))


def call_llvm(builder: Any, name: str, kind: VectorType, result: Any, *values: Any) -> Any:
    """One of LLVM's own functions. `{}` in its name stands for the vector type."""
    name = name.format(f"v{kind.lanes}{'f' if kind.real else 'i'}{kind.element.bitwidth}")
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _define(function: Any, methods: tuple[str, str, str], *comparison: str) -> None:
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
    _define(_function, _methods)
for _function, _sign in _COMPARISONS.items():
    # NaN differs from everything, and is neither less nor greater than anything.
    _real = "fcmp_unordered" if _sign == "!=" else "fcmp_ordered"
    _define(_function, (_real, "icmp_signed", "icmp_unsigned"), _sign)
