"""The `steps` trigger: total loss against thresholds, at the end of each cell."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import kernel, leaf
from pricing_core._numerics.run_sum import run_sum
from pricing_core.contract.terms import Deal
from pricing_core.engines import loss_profile as profile
from pricing_core.engines.loss_profile import MOMENTS, TIE, LossDistribution, legendre
from pricing_core.engines.monte_carlo.interfaces import Needs, Observer, Readout
from pricing_core.engines.step_payoff import StepPayoff, step_payoff
from pricing_core.events.event_set import Events
from pricing_core.events.timeline import Timeline


class StepsObserver(Observer[Events]):
    """One row for each distinct threshold: the paths that have crossed it since the valuation.

    Only a diffusion crosses downwards. Under `on_absorption`, absorbed paths are counted apart,
    in one row for their weight and `MOMENTS` for their timing.
    """

    def __init__(self, deals: Sequence[Deal], timeline: Timeline) -> None:
        keys = [(id(deal.request.bond.trigger), id(deal.valuation)) for deal in deals]
        distinct = dict(zip(keys, deals, strict=True))
        payoffs = {key: step_payoff(deal) for key, deal in distinct.items()}
        levels = {
            key: payoff.thresholds
            + TIE * (payoff.thresholds + distinct[key].valuation.loss_to_date)
            for key, payoff in payoffs.items()
        }
        self._first = payoffs[keys[0]]
        self._levels = np.unique(np.concatenate(list(levels.values())))
        self._absorbs = self._first.absorbs
        readouts = {key: self._readout(payoffs[key], levels[key]) for key in payoffs}
        self.readouts = [readouts[key] for key in keys]
        self.rows = len(self._levels) + self._absorbs * (1 + MOMENTS)
        floor = 0.0 if self._absorbs else max(self._levels[0], 0.0)
        self.needs = Needs(term_floor=floor, absorption=self._absorbs, ordered=False)
        self.path_nanoseconds = timeline.cells * (3 + 0.1 * self.rows)
        self.observe = partial(_observe, (timeline.edges, self._levels))

    def _readout(self, payoff: StepPayoff, levels: np.ndarray) -> Readout:
        rows = np.searchsorted(self._levels, levels)
        matrix = np.diff(payoff.readout[:, :-1], axis=1)
        matrix[:, : payoff.start] *= -1
        if not payoff.absorbs:
            return Readout(rows, matrix)
        timing = np.zeros((profile.ROWS, MOMENTS))
        timing[profile.REDEEMED :] = payoff.redeemed * np.eye(MOMENTS)
        return Readout(
            np.append(rows, len(self._levels) + np.arange(1 + MOMENTS)),
            np.hstack([matrix, payoff.readout[:, -1:], timing]),
        )

    def losses(self, features: np.ndarray, histogram: np.ndarray) -> LossDistribution:
        payoff, steps = self._first, len(self._first.thresholds)
        crossed = np.append(features[payoff.start : steps], 0.0)
        probabilities = np.append(-np.diff(crossed), features[steps] if self._absorbs else 0.0)
        fractions = payoff.losses[payoff.start + 1 :]
        order = np.argsort(fractions, kind="stable")
        order = order[(fractions[order] > 0) & (probabilities[order] > 0)]
        return LossDistribution(fractions[order], probabilities[order])


@kernel
def _observe(
    terms: tuple[np.ndarray, np.ndarray],
    block: Block,
    events: Events,
    weights: np.ndarray,
    features: np.ndarray,
    histograms: np.ndarray,
) -> None:
    edges, levels = terms
    # Groups run along the last axis, so that sums over a group's paths vectorise in order.
    totals = np.empty((len(edges), block.size, block.groups))
    features.reshape(-1)[:] = 0.0
    _fill_totals(block, events, weights, totals)
    if len(features) > len(levels):
        _absorb(block, events, weights, edges, totals, features[len(levels) :])
    _count_crossings(totals, levels, features)


@leaf
def _fill_totals(block: Block, events: Events, weights: np.ndarray, totals: np.ndarray) -> None:
    """Total loss by cell, lane and group, and after the last cell the paths' weights."""
    offsets, losses, noise = events.offsets, events.losses, events.noise
    cells, noisy = len(totals) - 1, len(noise) > 0
    for group in range(block.groups):
        for lane in range(block.size):
            path, running = np.uint64(group * block.size + lane), 0.0
            for cell in range(cells):
                running += run_sum(losses, offsets[path, cell], offsets[path, cell + 1])
                totals[cell, lane, group] = running + noise[path, cell] if noisy else running
            totals[cells, lane, group] = weights[path]


@leaf
def _absorb(
    block: Block,
    events: Events,
    weights: np.ndarray,
    edges: np.ndarray,
    totals: np.ndarray,
    features: np.ndarray,
) -> None:
    """Count the absorbed paths, and set their totals to NaN, which crosses nothing."""
    for path, time in enumerate(events.absorbed):
        if time > edges[-1]:
            continue
        group, lane = divmod(path, block.size)
        first = 0
        while edges[first + 1] < time:
            first += 1
        place = 2 * (time - edges[first]) / (edges[first + 1] - edges[first]) - 1
        for order, value in enumerate(legendre(place)):
            features[1 + order, first, group] += weights[path] * value
        for cell in range(first, len(edges) - 1):
            features[0, cell, group] += weights[path]
            totals[cell, lane, group] = np.nan


@leaf
def _count_crossings(totals: np.ndarray, levels: np.ndarray, features: np.ndarray) -> None:
    cells, size, groups = len(totals) - 1, totals.shape[1], totals.shape[2]
    for cell in range(cells):
        for row, level in enumerate(levels):
            sums = features[row, cell]
            for lane in range(size):
                values, weights = totals[cell, lane], totals[cells, lane]
                if level >= 0:
                    for group in range(groups):
                        sums[group] += weights[group] * (values[group] > level)
                else:
                    for group in range(groups):
                        sums[group] += weights[group] * (values[group] <= level)
