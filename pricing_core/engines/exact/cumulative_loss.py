"""Principal lost over time: the write-downs of past reset periods, plus those of the current one.

Every time here is operational time, which is the mean number of events since the valuation. Every
loss is a share of the principal outstanding at the valuation.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pricing_core.engines.exact.binned_law import BinnedLaw
from pricing_core.engines.exact.counts import CountProcess
from pricing_core.engines.exact.equivalent_layer import ResetTerms
from pricing_core.engines.exact.write_downs import WriteDownLaws


@dataclass(frozen=True, eq=False)
class CumulativeLoss:
    """What is known on entering a time step, which gives the law of the loss at any time in it.

    A coupon is paid on the principal at its period's start, so it needs the joint law of the loss
    then and the loss now. That is kept as the law of the loss now, with each path weighted by its
    loss then. Once a reset period has written anything off, all its later events count in full, so
    the weighted law moves on by convolution.
    """

    write_downs: WriteDownLaws
    process: CountProcess
    halvings: int  # How many times the coarsest grid's bins have been halved.
    terms: ResetTerms  # Those of the current reset period.
    past: BinnedLaw  # The loss from the reset periods that have ended.
    past_weighted: BinnedLaw  # The same, weighted by its part before the coupon period's start.
    resets: int = 0  # How many reset periods have ended.
    last_reset: float = 0.0
    coupon_start: float = 0.0
    # If the coupon period began after the last reset, an entry for each quadrature node of the
    # year's gamma factor: the factor, its probability, and the law of the whole loss at the coupon
    # period's start, weighted by the current reset period's part of it.
    nodes: Sequence[tuple[float, float, BinnedLaw]] = ()

    @property
    def blur(self) -> int:
        """Over how many bins either way the convolutions may have smeared an atom off the grid."""
        return self.resets + 2

    def law(self, time: float) -> BinnedLaw:
        """The law of all the principal lost by this time."""
        return self._add_past(self._since_reset(time))

    def earning(self, time: float) -> float:
        """E[principal at the coupon period's start, on the paths not wiped out by this time]."""
        current = self._since_reset(time)
        earning = self.past.convolved_mass(current) - self.past_weighted.convolved_mass(current)
        for factor, probability, weighted in self.nodes:
            if self.terms.cap < 1:  # Then this reset period cannot wipe the principal out.
                earning -= probability * weighted.mass
            else:
                earning -= probability * weighted.convolved_mass(self._in_coupon(time, factor))
        return earning

    def quadrature_error(self) -> float:
        """How far the gamma factor's nodes miss the mean loss at the coupon period's start."""
        if not self.nodes:
            return 0.0
        mean = self.past.convolved_mass(self._since_reset(self.coupon_start).weighted())
        return abs(mean - sum(probability * law.mass for _, probability, law in self.nodes))

    def reset(self, time: float, inside_coupon_period: bool) -> "CumulativeLoss":
        """The state after a reset at this time, when the current period's loss joins the past."""
        past_weighted = self.past_weighted
        if inside_coupon_period:
            past_weighted = past_weighted.convolve(self._since_reset(time))
            for factor, probability, weighted in self.nodes:
                moved = weighted.convolve(self._in_coupon(time, factor))
                if self.terms.cap < 1:
                    moved = moved.capped(weighted.mass, self.terms.cap)
                past_weighted = past_weighted.plus(moved, probability)
        return replace(
            self,
            terms=self.write_downs.layer.later,
            past=self.law(time),
            past_weighted=past_weighted,
            resets=self.resets + 1,
            last_reset=time,
            nodes=(),
        )

    def start_coupon_period(self, time: float, node_count: int) -> "CumulativeLoss":
        """The state after a coupon period starts at this time."""
        nodes = []
        if time > self.last_reset and self.write_downs.layer.limit:
            for factor, probability in _gamma_rule(self.process.shared_shape(time), node_count):
                weighted = self._since_reset(time, (time, factor)).weighted()
                nodes.append((factor, probability, self._add_past(weighted)))
        return replace(self, past_weighted=self.past.weighted(), coupon_start=time, nodes=nodes)

    def _add_past(self, law: BinnedLaw) -> BinnedLaw:
        return self.past.convolve(law) if self.resets else law

    def _since_reset(self, time: float, given: tuple[float, float] | None = None) -> BinnedLaw:
        """The law of the current reset period's write-down. `given` can fix a gamma factor."""
        count = self.process.between(self.last_reset, time, self.terms.skipped, given)
        law = self.write_downs.law(count, self.terms.attachment, self.halvings)
        return law.capped(1.0, self.terms.cap) if self.terms.cap < 1 else law

    def _in_coupon(self, time: float, factor: float) -> BinnedLaw:
        """The law of the write-down since the coupon period began, for a path in the layer then."""
        count = self.process.between(self.coupon_start, time, given=(self.coupon_start, factor))
        return self.write_downs.law(count, 0.0, self.halvings)


def accumulate_losses(
    write_downs: WriteDownLaws,
    process: CountProcess,
    halvings: int,
    coupon_steps: set[int],
    node_count: int,
) -> Iterator[CumulativeLoss]:
    """The cumulative loss on entering each time step in turn.

    Coupon periods start at the time steps in `coupon_steps`, which is empty if none matter. A
    negative binomial year's gamma factor is integrated by quadrature with `node_count` nodes.
    """
    layer = write_downs.layer
    bins, width = write_downs.grid(halvings)
    no_loss = BinnedLaw(np.eye(1, bins)[0], np.zeros(bins), width)
    loss = CumulativeLoss(write_downs, process, halvings, layer.first, no_loss, no_loss.weighted())
    for time_step, time in enumerate(process.times[:-1]):
        if time_step and layer.annual_reset and process.opens_year[time_step]:
            loss = loss.reset(time, bool(coupon_steps) and time_step not in coupon_steps)
        if time_step in coupon_steps:
            loss = loss.start_coupon_period(time, node_count)
        write_downs.estimated_seconds += 3e-7 * bins * (1 + len(loss.nodes))
        yield loss


@lru_cache(maxsize=64)
def _gamma_rule(shape: float | None, nodes: int) -> list[tuple[float, float]]:
    """Gauss's nodes and weights for a gamma law of mean 1, by Golub and Welsch's method.

    With no shape, the law is the constant 1.
    """
    if shape is None:
        return [(1.0, 1.0)]
    n = np.arange(nodes)
    off_diagonal = np.sqrt(n[1:] * (n[1:] - 1 + shape)) / math.sqrt(shape) / math.sqrt(shape)
    values, vectors = np.linalg.eigh(np.diag(2 * n / shape) + np.diag(off_diagonal, -1))
    rule = zip(np.maximum(1 + values, 0.0).tolist(), (vectors[0] ** 2).tolist(), strict=True)
    return [(factor, weight) for factor, weight in rule if weight > 1e-11]
