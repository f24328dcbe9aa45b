"""The compiled kernel of the `steps` trigger, which sets total loss against fixed levels."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import inline, kernel, leaf
from pricing_core._numerics.slice_sum import slice_sum
from pricing_core._numerics.vectors import full, lane, load, round_up, where
from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import to_exceed
from pricing_core.contract.triggers.steps import Steps
from pricing_core.engines import loss_profile as profile
from pricing_core.engines.loss_profile import (
    MOMENTS,
    LossDistribution,
    legendre_terms,
    year_end_steps,
)
from pricing_core.engines.monte_carlo.triggers.base import (
    Breakdown,
    LossRange,
    ProfileMap,
    TriggerKernel,
)
from pricing_core.engines.step_payoff import StepPayoff
from pricing_core.events.event_set import EventSet
from pricing_core.events.timeline import Timeline
from pricing_core.risk.model import SkippableEvents

# So many groups of paths are summed at once.
_GROUPS = 16


class StepsKernel(TriggerKernel):
    """Has a row for each distinct level among its contracts: the paths that have crossed it.

    Levels are measured from the loss to date, so one that is already exceeded is negative, and only
    a diffusion can cross it. If the contracts watch for absorption, absorbed paths are counted
    apart: in one further row for their weight, and in `MOMENTS` more for when it happened.
    """

    capacity = 10_000

    def __init__(self, absorbs: bool, contracts: Sequence[Contract], timeline: Timeline) -> None:
        self._absorbs = absorbs
        self._contracts = contracts
        self._timeline = timeline
        self._boundaries = timeline.boundaries
        self._levels = np.unique(np.concatenate([_levels(contract) for contract in contracts]))
        self.row_count = len(self._levels) + absorbs * (1 + MOMENTS)
        self.profile_maps = [self._profile_map(contract) for contract in contracts]
        floor = max(self._levels[0], 0.0) if len(self._levels) else 0.0
        self.skippable = SkippableEvents(term_floor=floor, absorption_matters=absorbs)
        self.path_nanoseconds = timeline.step_count * (3 + 0.1 * self.row_count)

    @staticmethod
    def shared_terms(contract: Contract) -> bool:
        return cast(Steps, contract.trigger).on_absorption is not None

    def _profile_map(self, contract: Contract) -> ProfileMap:
        """Crossing a level changes the profile by the difference between the bands on its sides."""
        levels = _levels(contract)
        profiles = StepPayoff(contract).profiles
        rows = np.searchsorted(self._levels, levels)
        matrix = np.diff(profiles[:, :-1], axis=1) * np.where(levels < 0, -1, 1)
        losses = profiles[profile.LOST, : None if self._absorbs else -1]
        loss_range = LossRange.of_outcomes(losses.tolist(), contract.state.principal, add_up=False)
        if not self._absorbs:
            return ProfileMap(rows, matrix, loss_range)
        timing = np.zeros((profile.ROWS, MOMENTS))
        timing[profile.REDEEMED :] = contract.trigger.early_redemption * np.eye(MOMENTS)
        return ProfileMap(
            np.append(rows, len(self._levels) + np.arange(1 + MOMENTS)),
            np.hstack([matrix, profiles[:, -1:], timing]),
            loss_range,
        )

    def apply(
        self,
        block: Block,
        events: EventSet,
        weights: np.ndarray,
        path_sums: np.ndarray,
        histograms: np.ndarray,
        breakdown: Breakdown,
    ) -> None:
        # numba takes time over each array that it is passed, so it gets only the columns it needs.
        columns = events.offsets, events.losses, events.diffusion, events.absorption_times
        totals = _apply_steps(*columns, weights, self._boundaries, self._levels, path_sums)
        if len(breakdown.by_year):
            _count_write_downs(totals, *self._outcomes, breakdown.by_year)
        if len(breakdown.by_peril):
            _charge_perils(events, weights, *self._outcomes, breakdown.by_peril)

    @cached_property
    def _outcomes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The only contract's levels, its loss in each outcome, and each year's last step."""
        [contract] = self._contracts
        lost = StepPayoff(contract).profiles[profile.LOST].copy()
        return _levels(contract), lost, np.array(year_end_steps(contract, self._timeline), int)

    def loses_once(self) -> bool:
        return StepPayoff(self._contracts[0]).loses_once

    def loss_distribution(self, means: np.ndarray, histogram: np.ndarray) -> LossDistribution:
        """The rows give the chance of each band that loses principal, so no histogram is needed."""
        [contract] = self._contracts
        count = len(_levels(contract))
        in_band = -np.diff(means[:count], prepend=1.0, append=0.0)
        absorbed = means[count] if self._absorbs else 0.0
        return StepPayoff(contract).loss_distribution(np.append(in_band, absorbed))


def _levels(contract: Contract) -> np.ndarray:
    """The loss from the valuation on above which each of the contract's levels is exceeded."""
    levels = cast(Steps, contract.trigger).levels
    return np.array([to_exceed(level) - contract.state.loss_to_date for level in levels])


@kernel
def _apply_steps(
    offsets: np.ndarray,
    losses: np.ndarray,
    diffusion: np.ndarray,
    absorption_times: np.ndarray,
    weights: np.ndarray,
    boundaries: np.ndarray,
    levels: np.ndarray,
    path_sums: np.ndarray,
) -> np.ndarray:
    """Fill a row of path sums for each level, and any rows after those for absorbed paths.

    The first four arguments are the columns of an `EventSet`. Returns the paths' totals, as
    `_fill_totals` lays them out, with NaN once a path is absorbed.
    """
    groups = path_sums.shape[2]
    # Groups run along the last axis, so that sums over a group's members vectorise in order.
    # It is padded to whole vectors, and by one more entry: at a power of two, a path's totals would
    # crowd each other out of the processor's cache.
    totals = np.empty((len(boundaries), len(weights) // groups, round_up(groups, _GROUPS) + 1))
    _fill_totals(offsets, losses, diffusion, weights, totals)
    if len(path_sums) > len(levels):
        _count_absorptions(absorption_times, weights, boundaries, totals, path_sums[len(levels) :])
    _count_crossings(totals, levels, path_sums)
    return totals


@leaf
def _fill_totals(
    offsets: np.ndarray,
    losses: np.ndarray,
    diffusion: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Write each path's cumulative loss from the valuation to the end of each time step.

    `totals` is by time step, member and group. It includes any Brownian term, but not the loss to
    date. The paths' weights go in the same layout, in one more slice after the last step.
    """
    step_count = len(totals) - 1
    group_size = totals.shape[1]
    diffuses = len(diffusion) > 0
    for group in range(len(weights) // group_size):
        for member in range(group_size):
            path = np.uint64(group * group_size + member)
            total = 0.0
            for step in range(step_count):
                total += slice_sum(losses, offsets[path, step], offsets[path, step + 1])
                totals[step, member, group] = total + diffusion[path, step] if diffuses else total
            totals[step_count, member, group] = weights[path]


@leaf
def _count_absorptions(
    absorption_times: np.ndarray,
    weights: np.ndarray,
    boundaries: np.ndarray,
    totals: np.ndarray,
    path_sums: np.ndarray,
) -> None:
    """Add the paths absorbed by each step's end to row 0, and their timing to the rows after it.

    From then on their `totals` are set to NaN, so that they count as crossing no level.
    """
    for path, time in enumerate(absorption_times):
        if time > boundaries[-1]:
            continue
        group, member = divmod(path, totals.shape[1])
        first = 0
        while boundaries[first + 1] < time:
            first += 1
        moments = legendre_terms(time, boundaries[first], boundaries[first + 1])
        for order, value in enumerate(moments):
            path_sums[1 + order, first, group] += weights[path] * value
        for step in range(first, len(boundaries) - 1):
            path_sums[0, step, group] += weights[path]
            totals[step, member, group] = np.nan


@leaf
def _count_crossings(totals: np.ndarray, levels: np.ndarray, path_sums: np.ndarray) -> None:
    """For each level and time step, add up the weights of the paths that are across the level.

    That means above a level of 0 or more, and at or below a negative one. `totals` is by step,
    member and group, and its last slice holds the weights. The sums over its padding are dropped.
    """
    step_count = len(totals) - 1
    group_size = totals.shape[1]
    groups = path_sums.shape[2]
    for step in range(step_count):
        for first in range(0, groups, _GROUPS):
            count = min(groups - first, _GROUPS)
            for row, level in enumerate(levels):
                sums = full(0.0, _GROUPS)
                for member in range(group_size):
                    own = load(totals[step, member], first, _GROUPS)
                    weights = load(totals[step_count, member], first, _GROUPS)
                    across = own <= level if level < 0 else own > level
                    sums = sums + where(across, weights, 0.0)
                for group in range(count):
                    path_sums[row, step, first + group] = lane(sums, group)


@inline
def _band(levels: np.ndarray, total: float) -> int:
    """How many of the levels a total is above."""
    band = 0
    for level in levels:
        band += total > level
    return band


@kernel
def _count_write_downs(
    totals: np.ndarray,
    levels: np.ndarray,
    lost: np.ndarray,
    year_ends: np.ndarray,
    by_year: np.ndarray,
) -> None:
    """Add up the weights of the paths that end each risk year with less principal than it began.

    `totals` is what `_apply_steps` returns. `lost` is the principal lost in each band of total
    loss, and last under absorption. `year_ends` are the time steps that end the years.
    """
    for member in range(totals.shape[1]):
        for group in range(by_year.shape[1]):
            before = 0.0
            for year, step in enumerate(year_ends):
                total = totals[step, member, group]
                now = lost[-1] if np.isnan(total) else lost[_band(levels, total)]
                by_year[year, group] += totals[-1, member, group] * (now > before)
                before = now


@kernel
def _charge_perils(
    events: EventSet,
    weights: np.ndarray,
    levels: np.ndarray,
    lost: np.ndarray,
    year_ends: np.ndarray,
    by_peril: np.ndarray,
) -> None:
    """Add the principal lost at each crossing of a level to the peril of the event that crosses it.

    The arguments are as in `_count_write_downs`. Several perils have no absorption or diffusion.
    """
    group_size = len(weights) // by_peril.shape[1]
    end = year_ends[-1] + 1 if len(year_ends) else 0
    for path in range(len(weights)):
        total = before = 0.0
        for event in range(events.offsets[path, 0], events.offsets[path, end]):
            total += events.losses[event]
            now = lost[_band(levels, total)]
            by_peril[events.perils[event], path // group_size] += weights[path] * (now - before)
            before = now
