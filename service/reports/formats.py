"""Formats the numbers of a result for a reader."""

import re
from collections.abc import Callable

from pricing_core.common.wording import PLAIN_RANGE, fixed_point, given, true_minus

MISSING = "–"
_UNITS = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"))


def number(value: float | None, digits: int = 4) -> str:
    """A number with at least this many significant digits, or a dash for None."""
    if value is None:
        return MISSING
    if not PLAIN_RANGE[0] <= abs(value) < PLAIN_RANGE[1]:
        return true_minus(f"{value + 0.0:.{digits}g}")
    return fixed_point(value, _decimals(value, digits))


def percent(value: float | None, digits: int = 3) -> str:
    return MISSING if value is None else number(100 * value, digits) + "%"


def short(value: float, digits: int = 4) -> str:
    """A number with a suffix for millions and more, such as "1.5bn", for headlines and axes."""
    value = float(f"{value:.{digits}g}")
    for unit, suffix in _UNITS:
        if unit <= abs(value) < PLAIN_RANGE[1]:
            return true_minus(f"{value / unit:.{digits}g}{suffix}")
    return given(value)


def column_format(size: float, digits: int = 5) -> Callable[[float], str]:
    """A format for a column of amounts up to about `size`, all with the same decimals."""
    if not PLAIN_RANGE[0] <= abs(size) < PLAIN_RANGE[1]:
        return number
    return lambda value: fixed_point(value, _decimals(size, digits))


def with_error(value: float | None, error: float | None, digits: int = 4, unit: str = "") -> str:
    """An estimate as "value ± error", rounded as by `value_and_error`, or a dash for None."""
    if value is None:
        return MISSING
    return " ± ".join(filter(None, value_and_error(value, error, digits, unit)))


def value_and_error(
    value: float, error: float | None, digits: int = 4, unit: str = ""
) -> tuple[str, str]:
    """An estimate and its standard error as text, both rounded to the error's second digit.

    With no error to speak of, the second text is empty and the estimate has `digits` significant
    digits. A unit of % multiplies by 100.
    """
    scale = 100 if unit == "%" else 1
    value *= scale
    error = (error or 0) * scale
    if not (PLAIN_RANGE[0] <= error < PLAIN_RANGE[1] and abs(value) < PLAIN_RANGE[1]):
        # An error that is only rounding would print as noise.
        shown = number(error, 2) + unit if error > 1e-12 * abs(value) else ""
        return number(value, digits) + unit, shown
    decimals = _decimals(error, 2)
    # A huge error must not round the figure itself away.
    value = round(value, max(decimals, _decimals(value, 2)) if decimals < 0 else decimals)
    return fixed_point(value, decimals) + unit, fixed_point(round(error, decimals), decimals) + unit


def round_to_error(value: float, error: float | None, digits: int = 4) -> float:
    """Round an estimate as `with_error` shows it, but never to zero."""
    if not error or error <= 1e-12 * abs(value):
        return round(value, _decimals(value, digits))
    decimals = _decimals(error, 2)
    return round(value, max(decimals, _decimals(value, 2 if decimals < 0 else 1)))


def one_in(probability: float) -> str:
    """A probability as odds, such as "1 in 200". It is empty if the probability is negligible."""
    return f"1 in {number(1 / probability, 2)}" if probability > 1e-15 else ""


def label(name: str) -> str:
    """A field's name as words."""
    return sentence_case(name.replace("_", " "))


def path_label(path: str) -> str:
    """A dotted path into a pricing request as words, such as "Step 1 above"."""
    words: list[str] = []
    for part in re.sub(r"^rates\.", "interest.", path).split("."):
        if part.isdigit():
            words[-1] = f"{words[-1].removesuffix('s')} {int(part) + 1}"
        elif part not in ("bond", "trigger", "risk"):
            words.append(part)
    return label(" ".join(words))


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def _decimals(value: float, digits: int) -> int:
    """The decimal places that give this many significant digits. Negative means tens or coarser."""
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])
