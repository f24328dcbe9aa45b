"""The yearly rate of each row of an event table, allowing for rates printed with few digits."""

from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.loss_tables import EventTableRisk
from pricing_core.common.errors import InputError
from pricing_core.risk.loss_tables import layout

if TYPE_CHECKING:
    import polars as pl

# Numbers this close are equal, since a file may hold them in single precision.
_SAME = 1e-7
_MOST_DECIMALS = 12
# A table with so many rows was not typed by hand.
_MANY_ROWS = 20
# A stated `years` that moves the printed rates by more than this share of them gets a warning.
_LARGE_CHANGE = 0.1


def event_rates(
    risk: EventTableRisk, frame: "pl.DataFrame", means: np.ndarray, warnings: list[Notice]
) -> np.ndarray:
    """Each row's yearly rate: from the table's own column, or else 1 / `years`."""
    column = layout.optional_column(frame, layout.RATE, risk.rate_column, "/rate_column")
    if column is not None and not layout.is_blank(frame, column):
        printed = layout.amounts(frame, column, "/rate_column")
        if risk.years is None:
            warnings += _rounding_warnings(column, printed, means)
            return printed
        warnings += _check_against_years(column, printed, risk.years)
        return np.full(frame.height, 1 / risk.years)
    if risk.years is not None:
        detail = (
            f"Each row was given a rate of once in {risk.years:,} years. That is wrong for an "
            "event that the catalogue repeats or never uses; a year table has no such doubt."
        )
        warnings.append(Notice(code="equal_rates_assumed", detail=detail))
        return np.full(frame.height, 1 / risk.years)
    catalogue = "`years`, the length of the catalogue, for a rate of 1/years on every event"
    if column is None:
        raise layout.missing_column(frame, "rate_column", "the rate", f"; or give {catalogue}")
    raise InputError(
        "/years" if risk.rate_column is None else "/rate_column",
        f"The rate column {column!r} is empty. Give {catalogue}; or `rate_column`, naming a "
        "column that holds each event's yearly rate.",
    )


def _decimals(rates: np.ndarray) -> int:
    """The fewest decimals that print every rate in full. Trailing zeros leave no trace."""
    for decimals in range(_MOST_DECIMALS):
        # The first few rows usually settle it, which spares a pass over the rest.
        if all(_all_whole(part * 10.0**decimals) for part in (rates[:100], rates)):
            return decimals
    return _MOST_DECIMALS


def _all_whole(values: np.ndarray) -> bool:
    return bool((np.abs(values - np.rint(values)) <= _SAME * values).all())


def _check_against_years(column: str, printed: np.ndarray, years: int) -> list[Notice]:
    """Refuse rates that are not 1 / `years` to their digits, and warn of a large change."""
    rate = 1 / years
    gaps = np.abs(printed - rate)
    if gaps.max() > 0.5 * 10.0 ** -_decimals(printed) + _SAME * rate:
        raise InputError(
            "/years",
            f"The table has its own rates, in column {column!r}, and {printed[gaps.argmax()]:g} is "
            f"not 1/{years:,} rounded. Leave `years` out, or correct it.",
        )
    if gaps.max() <= _LARGE_CHANGE * rate:
        return []
    detail = (
        f"The rate {printed[0]:g} in column {column!r} was taken to be 1/{years:,} rounded, so "
        f"{rate:.4g} was used. If the table's rate is exact, leave `years` out."
    )
    return [Notice(code="years_override_rates", detail=detail)]


def _rounding_warnings(column: str, rates: np.ndarray, means: np.ndarray) -> list[Notice]:
    """A warning if the rates look rounded, and so coarsely that the annual mean loss may be off."""
    annual_mean = float(np.sum(rates * means))
    if not annual_mean:
        return []
    decimals = _decimals(rates)
    error = 0.5 * 10.0**-decimals * float(means.sum()) / annual_mean
    # Equal rates are all rounded the same way, whereas the errors of unequal ones partly cancel.
    equal = bool(rates.min() == rates.max())
    if error <= (0.01 if equal else 0.02) or _looks_exact(rates[rates > 0], decimals, equal):
        return []
    detail = (
        f"The rates in column {column!r} have only {decimals} decimals, as in "
        f"{rates[rates > 0].min():.{decimals}f}. Rates so rounded may be far out: the annual mean "
        f"loss by up to {error:.0%}. Upload them with more digits or, if every event occurs once "
        "in the catalogue, give its length in `years`."
    )
    return [Notice(code="rates_rounded", detail=detail)]


def _looks_exact(rates: np.ndarray, decimals: int, equal: bool) -> bool:
    """Whether these positive rates are round figures that someone chose, such as 0.01 or 0.002.

    The more decimals and the more rows there are, the likelier it is that a program rounded them.
    """
    if _all_whole(1 / rates):  # Each is once in a whole number of years.
        return decimals <= 5 or np.unique(rates).size == rates.size
    signs_of_a_program = (equal and rates.size > 2) + (rates.size >= _MANY_ROWS)
    return decimals + signs_of_a_program < 5
