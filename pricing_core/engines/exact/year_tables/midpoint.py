"""The loss profile between one from totals that are too low and one from totals too high."""

import numpy as np

from pricing_core.engines.exact.error_bound import BoundedProfile
from pricing_core.engines.exact.year_tables.payoffs import Payoff
from pricing_core.engines.loss_profile import LossDistribution


def between(lower: Payoff, higher: Payoff) -> BoundedProfile:
    """The mean of two payoffs' profiles, with what can lie between them added to its errors.

    It leaves out each peril's part in the loss, which need not lie between theirs.
    """
    low, high = lower.profile, higher.profile
    price_gap, metric_gap = lower.worst_errors(lower.gaps(higher) / 2)
    # A year's figures may be out by twice the metrics' error, and the mean by half of any gap.
    metric_gap += lower.yearly_gap(higher) / 4
    term_losses, curve_gap = _mixed(low.term_losses, high.term_losses)
    written_down = None
    if low.written_down is not None and high.written_down is not None:
        written_down = (low.written_down + high.written_down) / 2
    return BoundedProfile(
        (low.profile + high.profile) / 2,
        max(low.price_error, high.price_error) + price_gap,
        max(low.metric_error, high.metric_error) + metric_gap,
        max(low.curve_error, high.curve_error) + curve_gap,
        _mixed(low.first_year_losses, high.first_year_losses)[0],
        term_losses,
        written_down,
    )


def _mixed(low: LossDistribution, high: LossDistribution) -> tuple[LossDistribution, float]:
    """The mean of two laws, and half of the widest gap between their curves at a whole percent."""
    fractions, places = np.unique(np.append(low.fractions, high.fractions), return_inverse=True)
    halves = np.append(low.probabilities, high.probabilities) / 2
    signed = np.append(-low.probabilities, high.probabilities) / 2
    percents = np.ceil(100 * fractions - 1e-7).astype(int)[places]
    gap = np.abs(np.bincount(percents, signed, 1)[::-1].cumsum()).max()
    return LossDistribution(fractions, np.bincount(places, halves)), float(gap)
