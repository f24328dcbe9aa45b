"""The loss profile between one from totals that are too low and one from totals too high."""

import numpy as np

from pricing_core.engines import loss_profile as rows
from pricing_core.engines.exact.error_bound import BoundedProfile, PaymentTimeline
from pricing_core.engines.loss_profile import LossDistribution


def between(
    low: BoundedProfile, high: BoundedProfile, payments: PaymentTimeline, principal: float
) -> BoundedProfile:
    """The mean of two profiles, with half of their difference added to its errors.

    A higher total never lowers a loss or raises a payment, so each true figure lies between theirs.
    That is not so of a peril's part in the loss, which is left out.
    """
    gaps = np.abs(high.profile - low.profile) / 2
    # These rows are differences of figures that rise with the total, so their gaps could cancel.
    impaired = [rows.PRINCIPAL_IMPAIRED, rows.COUPON_IMPAIRED]
    shortfalls = [rows.PRINCIPAL_SHORTFALL, rows.COUPON_SHORTFALL]
    gaps[impaired] = gaps[rows.ATTACHED] + gaps[shortfalls]
    metric_gaps = gaps[: rows.LOST + 1, payments.checked_steps] / [[1], [1], [principal]]
    term_losses, curve_gap = _mixed(low.term_losses, high.term_losses)
    written_down = None
    if low.written_down is not None and high.written_down is not None:
        written_down = (low.written_down + high.written_down) / 2
    return BoundedProfile(
        (low.profile + high.profile) / 2,
        max(low.price_error, high.price_error) + float((np.abs(payments.weights) * gaps).sum()),
        max(low.metric_error, high.metric_error) + float(metric_gaps.max()),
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
