"""A request's numbers and lists, written out for a reader."""

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")

# Outside this range, zeros are harder to read than an exponent.
PLAIN_RANGE = (1e-6, 1e15)


def given(value: float) -> str:
    """A number that the user gave, to seven digits or to the cent, without trailing zeros."""
    if 1e5 <= abs(value) < PLAIN_RANGE[1]:
        return fixed_point(value, 2).removesuffix(".00")
    return true_minus(f"{value + 0.0:,.7g}")


def given_percent(value: float) -> str:
    """A fraction that the user gave, as a percentage."""
    return given(100 * value) + "%"


def count(how_many: float, noun: str) -> str:
    """A number and its noun, such as "1 year" or "3 years"."""
    return f"{given(how_many)} {noun}{'' if how_many == 1 else 's'}"


def several(
    items: Sequence[T], words: Callable[[T], str], joint: str = ", ", most: int = 12
) -> str:
    """The first few items in words, and how many more there are."""
    more = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return joint.join([*map(words, items[:most]), *more])


def fixed_point(value: float, decimals: int) -> str:
    """A number with this many decimals, and commas between its thousands."""
    return true_minus(f"{value:z,.{max(decimals, 0)}f}")


def true_minus(text: str) -> str:
    """A written number, with a minus sign in place of a leading hyphen."""
    return "−" + text[1:] if text.startswith("-") else text
