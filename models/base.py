"""The base class and number types that every schema shares."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from models.docstrings import field_docstrings

# Far above any loss in any currency, and low enough that sums and squares stay finite.
MAX_AMOUNT = 1e50


class Schema(BaseModel):
    """Immutable, with no unknown fields, NaN or infinity. Attribute docstrings go to OpenAPI."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __init_subclass__(cls, **options: Any) -> None:
        """Make each field's docstring its description, before pydantic collects the fields."""
        super().__init_subclass__(**options)
        for name, text in field_docstrings(cls).items():
            cls.__annotations__[name] = Annotated[
                cls.__annotations__[name], Field(description=text)
            ]


class InvalidField(ValueError):
    """Raised by a validator to blame a field below the value that it checks."""

    def __init__(self, *path: str | int, detail: str) -> None:
        super().__init__(detail)
        self.path = path


def _refuse_text_and_booleans(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError("Give a whole number, without quotes.")
    return value


def _refuse_nul(value: str) -> str:
    if "\0" in value:
        raise ValueError("Remove the NUL character from this text.")
    return value


def _fraction_up_to(limit: float) -> BeforeValidator:
    """A validator that explains fractions to a user who seems to have typed a percentage."""

    def check(value: Any) -> Any:
        if isinstance(value, int | float) and limit < abs(value) <= 100:
            raise ValueError(
                f"{value:g} means {value:.0%}. Rates and probabilities are fractions, not "
                f"percentages: for {value:g}% give {value / 100:g}."
            )
        return value

    return BeforeValidator(check)


Number = Annotated[float, Field(strict=True)]
Real = Annotated[Number, Field(ge=-MAX_AMOUNT, le=MAX_AMOUNT)]
NonNegative = Annotated[Number, Field(ge=0, le=MAX_AMOUNT)]
Positive = Annotated[Number, Field(gt=0, le=MAX_AMOUNT)]
Fraction = Annotated[Number, Field(ge=0, le=1), _fraction_up_to(1)]
OpenFraction = Annotated[Number, Field(gt=0, lt=1), _fraction_up_to(1)]
InterestRate = Annotated[Number, Field(ge=-1, le=1), _fraction_up_to(1)]
CouponRate = Annotated[Number, Field(ge=-10, le=10), _fraction_up_to(10)]
Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_refuse_nul)]

# Put after an integer's bounds: accepts 1e6, but not true or "3".
WHOLE = BeforeValidator(_refuse_text_and_booleans)
Seed = Annotated[int, Field(ge=0, lt=2**63), WHOLE]


def added(default: Any = None) -> Any:
    """A request's field that the first release lacked. At its default it is left out of dumps.

    A request that does not use the field then keeps its text, by whose digest a repeated
    Idempotency-Key is recognised after an upgrade.
    """
    return Field(default=default, exclude_if=lambda value: value == default)


class Notice(Schema):
    """Something to know before relying on a result."""

    code: str
    """A stable name for programs to test."""
    detail: str
    """What happened, and what to do about it."""


class Calibrated(Schema):
    """Stands for the `spec` of a stored calibration."""

    type: Literal["calibrated"]
    calibration_id: Name
    """The id of a calibration job that has succeeded."""


def require_increasing(items: Sequence[Any], name: str, field: str) -> None:
    """Refuse the list `name` unless `field` rises strictly from item to item."""
    for index in range(1, len(items)):
        before = getattr(items[index - 1], field)
        value = getattr(items[index], field)
        if value <= before:
            raise InvalidField(
                name,
                index,
                field,
                detail=f"Put {name} in increasing order of `{field}`, with no repeats: "
                f"{value:g} follows {before:g}.",
            )


def require_unique(items: Sequence[Any], name: str, field: str) -> None:
    """Refuse the list `name` if two items share a value of `field`."""
    seen: dict[Any, int] = {}
    for index, item in enumerate(items):
        value = getattr(item, field)
        if seen.setdefault(value, index) != index:
            raise InvalidField(
                name,
                index,
                field,
                detail=f"{value!r} is already used by item {seen[value]} of {name}. "
                f"Give each its own `{field}`.",
            )
