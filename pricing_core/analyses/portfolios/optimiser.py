"""The amounts with the greatest expected profit under a limit on the tail value.

The programme is that of Rockafellar and Uryasev, "Optimization of conditional value-at-risk". The
tail value at a level is the least, over a threshold t, of t + E[max(L − t, 0)] / (1 − level). With
a variable for each year's excess over t, a limit on it is a set of linear constraints.

The years without loss have no excess, and need no constraint. Of the others, only those in the tail
bind. So the programme starts with few years, and gains others as its answers put them in the tail.
Years are merged into one, whose loss is their mean, until an answer puts them on both sides of t.
Leaving out and merging can only loosen the limit, so an answer that meets it is the best.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from models.portfolio import Optimisation
from pricing_core.analyses.portfolios.sample import column, find_tail
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint

_MOST_SECONDS = 600.0
# The limit on the tail value is met to within this share of it.
_TOLERANCE = 1e-9
_LEFT_OUT = -1


class Candidates(NamedTuple):
    """What may be held, with an entry for each holding."""

    profits: np.ndarray  # For each unit of amount.
    least: np.ndarray
    most: np.ndarray


def best_amounts(
    fractions: sparse.csc_array,
    probabilities: np.ndarray,
    candidates: Candidates,
    terms: Optimisation,
    checkpoint: Checkpoint,
) -> np.ndarray:
    """The optimum, from the fraction that each holding loses in each year that has any loss."""
    limit = terms.max_tail_value
    least = candidates.least
    lowest = find_tail(fractions @ least, probabilities, terms.level).tail_value
    if lowest > limit * (1 + _TOLERANCE):
        raise InputError(
            "/optimise/max_tail_value",
            f"No allocation is within this limit: the holdings' `min_amount`s alone have a tail "
            f"value of {lowest:.7g}. Raise `max_tail_value` to that, or lower some `min_amount`.",
        )
    candidates = _within_limit(candidates, fractions, probabilities, terms)
    # A budget that cannot be spent must not set the scale of the programme.
    terms = terms.model_copy(update={"budget": min(terms.budget, float(candidates.most.sum()))})
    if not terms.budget or (least == candidates.most).all():
        return least
    deadline = time.monotonic() + _MOST_SECONDS
    by_year = fractions.tocsr()
    rows = np.full(len(probabilities), _LEFT_OUT)  # The constraint that each year is part of.
    # The first years are those in the tail of an even spread over all that is worth holding.
    amounts = np.minimum(candidates.most, least + terms.budget / len(least))
    losses = fractions @ amounts
    tail = find_tail(losses, probabilities, terms.level)
    threshold = tail.value_at_risk
    _refine(rows, losses - threshold, probabilities, (tail.densities > 0) & (losses > 0))
    while True:
        checkpoint()
        seconds = deadline - time.monotonic()
        amounts, threshold = _solve(by_year, probabilities, rows, candidates, terms, seconds)
        losses = fractions @ amounts
        tail = find_tail(losses, probabilities, terms.level)
        if tail.tail_value <= limit * (1 + _TOLERANCE):
            return amounts
        in_tail = (tail.densities > 0) & (losses > threshold)
        if not _refine(rows, losses - threshold, probabilities, in_tail):
            # Only the solver's rounding is left. The tail value is convex, so this removes it.
            return least + (amounts - least) * max(limit - lowest, 0) / (tail.tail_value - lowest)


def _within_limit(
    candidates: Candidates,
    fractions: sparse.csc_array,
    probabilities: np.ndarray,
    terms: Optimisation,
) -> Candidates:
    """The candidates, each capped at the amount whose tail value alone would reach the limit."""
    most = candidates.most.copy()
    for number in range(len(most)):
        rows, losses = column(fractions, number)
        if each_unit := find_tail(losses, probabilities[rows], terms.level).tail_value:
            most[number] = min(most[number], terms.max_tail_value / each_unit)
    return candidates._replace(most=np.maximum(most, candidates.least))


def _refine(
    rows: np.ndarray, excesses: np.ndarray, probabilities: np.ndarray, in_tail: np.ndarray
) -> bool:
    """Give new constraints to the years that theirs misrepresent, and say whether there were any.

    Those are the years `in_tail` that are left out, and those whose excess over the threshold
    differs in sign from the mean of the years that they are merged with. The years that leave one
    constraint stay merged with each other, which keeps the programme small.
    """
    is_in = rows != _LEFT_OUT
    sums = np.bincount(rows[is_in], (probabilities * excesses)[is_in], minlength=1)
    wrong = np.flatnonzero(np.where(is_in, (excesses > 0) != (sums[rows] > 0), in_tail))
    if not wrong.size:
        return False
    rows[wrong] = rows.max() + 1 + np.unique(rows[wrong], return_inverse=True)[1]
    return True


def _solve(
    by_year: sparse.csr_array,
    probabilities: np.ndarray,
    rows: np.ndarray,
    candidates: Candidates,
    terms: Optimisation,
    seconds: float,
) -> tuple[np.ndarray, float]:
    """The best amounts, and their threshold, with each year in the constraint that `rows` gives.

    The variables are the amounts, the threshold and each constraint's excess, in a unit near the
    limit on the tail value, since the solver's tolerances are absolute.
    """
    unit = min(max(terms.max_tail_value, 1e-15 * terms.budget), terms.budget)
    years = np.flatnonzero(rows != _LEFT_OUT)
    weights = np.bincount(rows[years], probabilities[years])
    count = len(weights)
    shares = probabilities[years] / weights[rows[years]]
    merging = sparse.csr_array((shares, (rows[years], years)), (count, len(rows)))
    holdings = len(candidates.profits)
    constraints = sparse.block_array(
        [
            [merging @ by_year, -np.ones((count, 1)), -sparse.eye_array(count)],
            [None, np.ones((1, 1)), weights[None, :] / (1 - terms.level)],
            [np.ones((1, holdings)), None, None],
        ]
    )
    limits = np.append(np.zeros(count), [terms.max_tail_value, terms.budget]) / unit
    lows = np.append(candidates.least, np.zeros(1 + count)) / unit
    highs = np.append(candidates.most, np.full(1 + count, np.inf)) / unit
    costs = np.append(-candidates.profits / candidates.profits.max(), np.zeros(1 + count))
    options = {"time_limit": max(seconds, 1e-3), "primal_feasibility_tolerance": _TOLERANCE}
    found = linprog(
        costs, constraints, limits, bounds=np.column_stack((lows, highs)), options=options
    )
    if found.status:
        raise InputError(
            "/optimise",
            f"The solver stopped without an answer: {found.message} Optimise fewer holdings, or "
            "over fewer years, or loosen bounds that leave almost no room.",
        )
    amounts = np.clip(unit * found.x[:holdings], candidates.least, candidates.most)
    return amounts, unit * float(found.x[holdings])
