"""How many periods a year table covers, and how likely each is.

Periods without loss have no row, so their number never follows from the rows alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from models.base import Notice
from models.loss_tables import MAX_YEARS
from pricing_core.common.errors import InputError

# Oasis prints weights with six decimals.
_ROUNDING = 5.0001e-7
_ASK_FOR_YEARS = "Give `years`, the number of years simulated, those without loss included."


@dataclass(frozen=True)
class Periods:
    """`weights` is for the periods that have rows; `count` and `squared_weights` cover all."""

    weights: np.ndarray
    count: int
    squared_weights: float
    warnings: tuple[Notice, ...] = ()


def weigh_periods(
    ids: np.ndarray, weights: np.ndarray | None, years: int | None, varied: bool
) -> Periods:
    """The probability of each period, and how many periods there are.

    `ids` are the increasing ids of the periods that have rows, and `weights` their printed weights.
    `varied` says whether the weights differ anywhere in the table, rows left out included.
    """
    if years is not None and years < ids.size:
        raise InputError(
            "/years", f"The table has rows for {ids.size:,} different years. {_ASK_FOR_YEARS}"
        )
    if weights is None:
        if years is None:
            raise InputError(
                "/years",
                f"The table has rows for {ids.size:,} years, but no weights to tell how many had "
                f"no loss. {_ASK_FOR_YEARS}",
            )
        return _equal(ids, years)
    if weights.min() < weights.max():
        return _unequal(weights, years)
    weight = float(weights[0])
    if years is None:
        return _from_equal_weights(ids, weight)
    if abs(weight - 1 / years) <= _ROUNDING:
        return _equal(ids, years)
    if varied:
        return _unequal(weights, years)
    detail = f"The table's weights are all {weight:g}, but `years` is {years:,}, which was used."
    return _equal(ids, years, Notice(code="years_override_weights", detail=detail))


def _equal(ids: np.ndarray, count: int, *warnings: Notice) -> Periods:
    """So many equally likely periods, with a warning if the ids span more than that."""
    if int(ids[-1]) - int(ids[0]) >= count:
        detail = (
            f"The years are numbered from {ids[0]} to {ids[-1]}, yet the table was taken to cover "
            f"{count:,}. If it covers more, every probability is too high: check `years`."
        )
        warnings = (*warnings, Notice(code="years_fewer_than_ids", detail=detail))
    return Periods(np.full(ids.size, 1 / count), count, 1 / count, warnings)


def _from_equal_weights(ids: np.ndarray, weight: float) -> Periods:
    """The periods of a table whose only clue to its length is one rounded weight."""
    rounding = _ROUNDING if round(weight, 6) == weight else weight * 1e-7
    if weight * MAX_YEARS < 1 or (weight - rounding) * ids.size > 1:
        raise InputError(
            "/years",
            f"The weights are all {weight:g}, which cannot be the probability of each of "
            f"{ids.size:,} years. {_ASK_FOR_YEARS}",
        )
    fewest, most = math.ceil(1 / (weight + rounding)), math.floor(1 / (weight - rounding))
    if fewest > most:  # Not one over a whole number, so the absent periods weigh otherwise.
        return _unequal(np.full(ids.size, weight), None)
    count = max(round(1 / weight), ids.size, int(ids[-1]) if ids[-1] <= most else 0)
    is_round = math.isclose(count * weight, 1) and most < 1.2 * fewest
    if fewest == most or is_round:
        return _equal(ids, count)
    detail = (
        f"A rounded weight of {weight:g} fits any number of years from {fewest:,} to {most:,}; "
        f"{count:,} was used. Give `years` to settle it."
    )
    return _equal(ids, count, Notice(code="years_from_rounded_weights", detail=detail))


def _unequal(weights: np.ndarray, years: int | None) -> Periods:
    """Periods with these probabilities. What is missing from 1 goes to periods without loss."""
    total = float(weights.sum())
    slack = min(_ROUNDING * weights.size, 0.05)
    complete = years == weights.size
    if total > 1 + slack or (complete and total < 1 - slack):
        raise InputError(
            "/weight_column",
            f"The weights of the table's {weights.size:,} years add up to {total:.7g}. Make them "
            "probabilities that add up to 1, with any years that have no row.",
        )
    if complete or total > 1:
        weights = weights / total
        total = 1.0
    rest = 1 - total
    if years is None:  # Absent periods are taken to weigh what the others do on average.
        absent = round(min(rest * weights.size / total, MAX_YEARS))
        years = weights.size + max(absent, int(rest > slack))
    squared = float(np.square(weights).sum()) + rest**2 / max(years - weights.size, 1)
    warnings = []
    if rest > slack:
        detail = (
            f"The weights of the years with rows add up to {total:.7g}. The other {rest:.7g} was "
            "taken to be years without loss."
        )
        warnings.append(Notice(code="weights_incomplete", detail=detail))
    if total < 100 * _ROUNDING * weights.size and (weights.round(6) == weights).all():
        detail = (
            "The weights are so small that their six decimals may be more than 1% out. Upload "
            "them with more digits if you can."
        )
        warnings.append(Notice(code="weights_rounded", detail=detail))
    return Periods(weights, years, squared, tuple(warnings))
