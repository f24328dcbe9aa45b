"""The law of the total at the end of a risk year, when a coupon period runs on into the next.

The period's coupon is paid on the principal with which it opened, unless the bond is wiped out. So
the law must also carry how far the total was into the layer at that opening.

If the layer starts at a total of 0, that is a sum of two independent parts: the years gone by, and
the current year up to the opening. Otherwise it is the total's excess over the layer's start at the
year's end, less what has been added since the opening, but at least 0. That is interpolated in what
has been added, between knots that are spread across the layer. Each knot takes a convolution.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pricing_core.common.plan import Checkpoint
from pricing_core.engines.exact.year_tables.rises import Case, Rises, over_cases, year_atoms
from pricing_core.engines.exact.year_tables.total_law import Atoms, TotalLaw, most_pairs

FEWEST_KNOTS = 8
_MOST_KNOTS = 1 << 10
# The limit on the knots times the points of the grid times the risk years.
_MOST_WORK = 1 << 26
# About so many masses are convolved at once.
_MASSES_AT_ONCE = 1 << 23
# Shares of the layer that agree to so many decimals differ only by rounding.
_DECIMALS = 13


def most_knots(points: int, years: int) -> int:
    """The most knots to interpolate between, beside a grid of so many points for so many years."""
    return max(min(_MOST_KNOTS, _MOST_WORK // (points * years)), FEWEST_KNOTS)


def summed_law(cases: Sequence[Case], steps: range, opening_step: int, start: float) -> TotalLaw:
    """The law after the risk year with these time steps, for a layer that begins at `start`.

    It serves if that is 0, or if the period opened in the first risk year or before this one.
    """
    step = steps.stop - 1
    laws = []
    for law, year in cases:
        if opening_step >= steps.start:
            totals, (chances, *_) = law.by_place
            law = law.with_masses(np.array([chances, chances * totals]))
        excesses = [rises.excess_before(opening_step, start, step) for rises in year]
        amounts, masses = year_atoms(year, step, law.top, excesses)
        # The year adds nothing to any error that the law carries.
        masses = np.pad(masses, ((0, len(law.atoms.masses[2:])), (0, 0)))
        laws.append(law.plus(Atoms(amounts, masses)))
    return over_cases(laws)


def interpolated_law(
    case: Case, steps: range, opening_step: int, start: float, count: int, checkpoint: Checkpoint
) -> TotalLaw:
    """The same for any period that opens in a whole risk year, with `count` knots above 0."""
    law, year = case
    width = law.top - start
    law = law.with_masses(law.by_place[1][:1])
    amounts, probabilities = year_atoms(year, steps.stop - 1, law.top)
    totals, added, chances = _since_opening(year, opening_step, steps.stop - 1, law.top)
    shares = np.minimum(added / width, 1.0).round(_DECIMALS)
    knots = np.union1d(shares, [0.0, 1.0])
    is_exact = len(knots) <= count + 1
    if not is_exact:
        knots = np.linspace(0, 1, count + 1)
    columns = np.digitize(totals, amounts) - 1
    by_knot = _shared_out(knots, shares, chances, columns, len(amounts))

    after = law.plus(Atoms(amounts, probabilities))
    ends, (end_chances,) = after.by_place
    into = np.maximum(ends - start, 0.0) / width
    excess, error = into * end_chances, np.zeros(len(ends))
    at_once = max(_MASSES_AT_ONCE // max(most_pairs(law.points), len(amounts), len(ends)), 1)
    for first in range(1, len(knots), at_once):
        checkpoint()
        masses = np.vstack((probabilities, by_knot[first : first + at_once].toarray()))
        for number, mass in enumerate(law.plus(Atoms(amounts, masses)).by_place[1][1:], first):
            below, knot = knots[number - 1 : number + 1]
            excess -= mass * np.minimum(into, knot)
            if not is_exact:  # The excess is linear in what was added, but for one kink at `into`.
                error += mass * (knot - into) * ((below < into) & (into < knot))
    return after.with_masses(np.array([end_chances, width * excess, width * error]))


def _since_opening(year: Sequence[Rises], opening_step: int, step: int, top: float) -> np.ndarray:
    """A whole risk year's total, the part of it since the opening, and the chance of each pair.

    It leaves out totals above `top`, and those to which nothing has been added since.
    """
    found = [np.empty((3, 0))]
    for rises in year:
        before, chances = rises.reached(opening_step - 1)
        totals, _ = rises.reached(step)
        totals = np.repeat(totals, len(before) // max(len(totals), 1))
        kept = (before < totals) & (totals <= top) & (chances > 0)
        found.append(np.compress(kept, [totals, totals - before, chances], axis=1))
    return np.hstack(found)


def _shared_out(
    knots: np.ndarray, shares: np.ndarray, chances: np.ndarray, columns: np.ndarray, count: int
) -> sparse.csr_array:
    """By knot and each of `count` columns: the chances, split between the two nearest knots."""
    above = knots.searchsorted(shares).clip(1)
    upper = chances * (shares - knots[above - 1]) / np.diff(knots)[above - 1]
    places = np.append(above, above - 1), np.tile(columns, 2)
    return sparse.csr_array((np.append(upper, chances - upper), places), (len(knots), count))
