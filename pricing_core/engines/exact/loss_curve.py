"""From a law on the grid of write-downs to the distribution of principal lost."""

import numpy as np

from pricing_core.contract.ties import PRINCIPAL_TOLERANCE
from pricing_core.engines.exact.exceedance import NEGLIGIBLE
from pricing_core.engines.exact.measure import Measure
from pricing_core.engines.loss_profile import LossDistribution

_PERCENTS = np.arange(1, 100) / 100


def curve_of(law: Measure, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The chance of losing no more than each whole percent, and the doubt about it.

    An atom off the grid may have been spread over `reach` cells either way.
    """
    if not law.diffuse:
        return np.zeros(len(_PERCENTS)), np.full(len(_PERCENTS), law.doubt)
    (positions, masses), rest = law.singles, law.without_singles
    edges, spread = np.rint(_PERCENTS * law.cells).astype(int), rest.spread
    values = np.cumsum(rest.points + spread)[edges] - spread[edges]
    values += np.cumsum(np.bincount(np.searchsorted(edges, positions), masses, 100))[:-1]
    bends = np.abs(np.diff(np.pad(spread, (2, 1), "edge"), 3))
    near = np.clip(edges[:, None] + np.arange(-reach, reach + 1), 0, law.cells - 1)
    return values, law.doubt + bends[near].max(axis=1) / 2


def distribution_of(law: Measure, attached: float) -> LossDistribution:
    """`attached` is the chance of any loss, which is known better than the grid shows it."""
    (positions, singles), rest = law.singles, law.without_singles
    on_grid = np.column_stack([rest.points, rest.spread]).ravel()[1:]
    fractions = np.append(np.arange(1, 2 * law.cells) / 2, positions) * law.width
    fractions = np.append(fractions, [1 - 2 * PRINCIPAL_TOLERANCE, 1.0])
    masses = np.concatenate([on_grid, singles, [law.brink, 1 - law.mass]])
    order = np.argsort(fractions, kind="stable")
    # Rounding and ringing leave masses a little below 0, and small losses mixed up with none.
    above = np.clip(np.minimum.accumulate(np.cumsum(masses[order][::-1])[::-1]), 0.0, attached)
    above[0] = attached
    above[above < NEGLIGIBLE] = 0.0
    masses = -np.diff(above, append=0.0)
    return LossDistribution(fractions[order][masses > 0], masses[masses > 0])
