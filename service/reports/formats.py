"""Numbers and lists as a reader wants them."""

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")

MISSING = "–"
# Outside this range, zeros are harder to read than an exponent.
_PLAIN = (1e-6, 1e15)
_UNITS = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"))


def given(value: float) -> str:
    """An input, to seven digits or to the cent, without trailing zeros."""
    if 1e5 <= abs(value) < _PLAIN[1]:
        return _fixed(value, 2).removesuffix(".00")
    return _minus(f"{value + 0.0:,.7g}")


def given_percent(value: float) -> str:
    return given(100 * value) + "%"


def number(value: float | None, digits: int = 4) -> str:
    """At least this many significant digits."""
    if value is None:
        return MISSING
    if not _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return _minus(f"{value + 0.0:.{digits}g}")
    return _fixed(value, _decimals(value, digits))


def percent(value: float | None, digits: int = 3) -> str:
    return MISSING if value is None else number(100 * value, digits) + "%"


def short(value: float, digits: int = 4) -> str:
    """Millions and more with a suffix, for headlines and axes."""
    value = float(f"{value:.{digits}g}")
    for unit, suffix in _UNITS:
        if unit <= abs(value) < _PLAIN[1]:
            return _minus(f"{value / unit:.{digits}g}{suffix}")
    return given(value)


def aligned(size: float, digits: int = 5) -> Callable[[float], str]:
    """A format for a column of amounts up to about `size`, all with the same decimals."""
    if not _PLAIN[0] <= abs(size) < _PLAIN[1]:
        return number
    return lambda value: _fixed(value, _decimals(size, digits))


def with_error(value: float | None, error: float | None, digits: int = 4, unit: str = "") -> str:
    """Rounded to the error's second digit. A unit of % multiplies by 100."""
    if value is None:
        return MISSING
    scale = 100 if unit == "%" else 1
    value, error = value * scale, (error or 0) * scale
    if not (_PLAIN[0] <= error < _PLAIN[1] and abs(value) < _PLAIN[1]):
        # An error that is only rounding would print as noise.
        shown = f" ± {number(error, 2)}{unit}" if error > 1e-12 * abs(value) else ""
        return number(value, digits) + unit + shown
    decimals = _decimals(error, 2)
    # A huge error must not round the figure itself away.
    value = round(value, max(decimals, _decimals(value, 2)) if decimals < 0 else decimals)
    return f"{_fixed(value, decimals)}{unit} ± {_fixed(round(error, decimals), decimals)}{unit}"


def to_error(value: float, error: float | None, digits: int = 4) -> float:
    """Rounded as `with_error` shows it, but never to zero."""
    if not error or error <= 1e-12 * abs(value):
        return round(value, _decimals(value, digits))
    decimals = _decimals(error, 2)
    return round(value, max(decimals, _decimals(value, 2 if decimals < 0 else 1)))


def count(how_many: float, noun: str) -> str:
    return f"{given(how_many)} {noun}{'' if how_many == 1 else 's'}"


def one_in(probability: float) -> str:
    return f"1 in {number(1 / probability, 2)}" if probability > 1e-15 else ""


def several(
    items: Sequence[T], words: Callable[[T], str], joint: str = ", ", most: int = 12
) -> str:
    """The first few, and how many more there are."""
    more = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return joint.join([*map(words, items[:most]), *more])


def label(name: str) -> str:
    """A field's name as words."""
    return sentence_case(name.replace("_", " "))


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def _decimals(value: float, digits: int) -> int:
    """Negative where even whole units are too fine."""
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])


def _fixed(value: float, decimals: int) -> str:
    return _minus(f"{value:z,.{max(decimals, 0)}f}")


def _minus(text: str) -> str:
    return "−" + text[1:] if text.startswith("-") else text
