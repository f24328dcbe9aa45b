"""What the kernels of `layer` and `event_tiers` share: taking write-downs off the principal."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core._numerics.jit import leaf, routine, signed
from pricing_core.contract.terms import Contract
from pricing_core.contract.ties import PRINCIPAL_TOLERANCE
from pricing_core.engines import loss_profile as profile
from pricing_core.engines.loss_profile import MOMENTS, horizon_steps, legendre_terms
from pricing_core.engines.monte_carlo.histogram import FIRST_YEAR, TERM, record_loss
from pricing_core.engines.monte_carlo.triggers.base import (
    ATTACHED,
    COUPON_LOST,
    EXHAUSTED,
    LOST,
    LossRange,
    TriggerKernel,
    principal_map,
)
from pricing_core.engines.monte_carlo.triggers.loss_list import LossList, make_key, split_key
from pricing_core.events.event_set import Columns, EventSet, event_time
from pricing_core.events.timeline import Timeline

# Each contract's rows of path sums end with the moments of the interest paid at a wipe-out.
_ACCRUED = COUPON_LOST + 1
_ROWS = _ACCRUED + MOMENTS
# Turns a truth value into a factor by a look-up, which the compiler cannot make into a branch.
_ZERO_OR_ONE = np.array([0.0, 1.0])


class SettlementTerms(NamedTuple):
    """What is needed to settle the write-downs of some contracts, besides their triggers."""

    boundaries: np.ndarray  # Of the timeline.
    principals: np.ndarray  # By contract: the principal outstanding.
    horizons: np.ndarray  # By contract: the last time step of its first year, and of its term.
    period_steps: np.ndarray  # By contract and time step: the first step of its coupon period.
    period_starts: np.ndarray  # Likewise, when that period starts. NaN if there is no coupon.
    years: np.ndarray  # By time step: its risk year, with the current one as 0.


class Outcome(NamedTuple):
    """What settling adds to: the arguments of `TriggerKernel.apply`, with `Breakdown`'s fields."""

    path_sums: np.ndarray
    histograms: np.ndarray
    by_year: np.ndarray
    by_peril: np.ndarray


class WriteDownKernel(TriggerKernel):
    """A subclass lists each contract's write-downs in turn, and passes them to `settle`."""

    def __init__(self, contracts: Sequence[Contract], timeline: Timeline) -> None:
        self.row_count = _ROWS * len(contracts)
        self.path_nanoseconds = 3 * timeline.step_count + 15 * len(contracts)
        if any(contract.coupon for contract in contracts):
            self.columns = Columns.ORDER  # To date a wipe-out, for the interest paid then.
        self.profile_maps = []
        period_steps = np.empty((len(contracts), timeline.step_count), int)
        period_starts = np.full(period_steps.shape, np.nan)
        for place, contract in enumerate(contracts):
            period_steps[place] = contract.schedule.opening_steps(timeline)
            if contract.coupon:
                periods = contract.schedule.periods(timeline)
                period_starts[place] = np.array(contract.schedule.starts)[periods]
            own = principal_map(contract, place, _ROWS)
            # Only impaired paths are paid less than the whole coupon.
            impaired_coupon = own.matrix[profile.COUPON_IMPAIRED]
            impaired_coupon[[ATTACHED, COUPON_LOST]] = contract.state.principal, -1
            own.matrix[profile.ACCRUED : profile.REDEEMED, _ACCRUED:] = np.eye(MOMENTS)
            if amounts := self.possible_write_downs(contract.trigger):
                loss_range = LossRange.of_outcomes(amounts, contract.state.principal, add_up=True)
                own = replace(own, loss_range=loss_range)
            self.profile_maps.append(own)
        self.settlement_terms = SettlementTerms(
            timeline.boundaries,
            np.array([contract.state.principal for contract in contracts]),
            np.array([horizon_steps(contract, timeline) for contract in contracts]),
            period_steps,
            period_starts,
            timeline.risk_years - timeline.risk_years[0],
        )

    @staticmethod
    def possible_write_downs(trigger: Any) -> list[float] | None:
        """The fractions of face value that one event can write off, or None if it can be any."""
        return None


@routine
def settle(
    block: Block,
    events: EventSet,
    weights: np.ndarray,
    write_downs: LossList,
    count: int,
    terms: SettlementTerms,
    contract: int,
    outcome: Outcome,
) -> None:
    """Set a list of `count` write-downs against the principal of one contract, on every path.

    The amounts are fractions of face value. This fills the contract's rows of path sums, and adds
    to the other parts of the outcome unless they are empty.
    """
    all_path_sums, histograms, by_year, by_peril = outcome
    path_sums = all_path_sums[_ROWS * contract : _ROWS * (contract + 1)]
    step_count = path_sums.shape[1]
    changes = np.zeros((block.groups, step_count, 3 if len(by_year) else 2))
    losses = np.zeros((2, len(weights) if len(histograms) else 0))
    _charge(block, events, weights, write_downs, count, terms, contract, changes, losses, path_sums)
    for step in range(step_count):
        for group in range(block.groups):
            path_sums[ATTACHED, step, group] = changes[group, step, 0]
            path_sums[LOST, step, group] = changes[group, step, 1]
    last_step = terms.horizons[contract, TERM]
    if len(by_year):
        _add_by_year(changes, terms.years[: last_step + 1], by_year)
    if len(by_peril):
        _charge_perils(block, events.perils, weights, write_downs, count, last_step, by_peril)
    _carry_forward(terms.period_steps[contract], path_sums)
    _record_losses(losses, count, terms.principals[contract], weights, histograms)


@leaf
def _charge(
    block: Block,
    events: EventSet,
    weights: np.ndarray,
    write_downs: LossList,
    count: int,
    terms: SettlementTerms,
    contract: int,
    changes: np.ndarray,
    losses: np.ndarray,
    path_sums: np.ndarray,
) -> None:
    """Take each path's write-downs off its principal in turn, until none is left.

    Each amount in the list is cut to the principal that was left, so those after a wipe-out become
    0. `changes` gets, by group and time step, the weight of the paths that first lose principal
    there, and the weighted principal lost there. If it has room for a third figure, that is the
    weight of the paths whose first loss in a risk year is there. Unless it is empty, `losses` gets
    each path's total loss after its last write-down in the first year, and in the rest of the
    term. Wipe-outs are added straight to the contract's `path_sums`.
    """
    keys, _, amounts = write_downs
    principal = terms.principals[contract]
    first_year_step = np.uint64(terms.horizons[contract, FIRST_YEAR])
    last_step = np.uint64(terms.horizons[contract, TERM])
    # A path's number times this, less its last 32 bits, is its group. That spares a division.
    reciprocal = np.uint64((1 << 32) // block.group_size + 1)
    previous_path = np.uint64(len(weights))
    previous_year = np.uint32(-1)  # With its path, as a key.
    lost = 0.0
    for entry in range(count):
        path, step = split_key(keys[entry])
        group = path * reciprocal >> np.uint64(32)
        same_path = _ZERO_OR_ONE[np.uint64(path == previous_path)]
        previous_path = path
        weight = weights[path]
        amount = amounts[entry]
        before = lost * same_path
        lost = before + amount
        if lost >= principal - PRINCIPAL_TOLERANCE:
            lost = principal
            amount = amounts[entry] = principal - before
            if amount > 0:
                _wipe_out(block, events, write_downs, entry, weight, terms, contract, path_sums)
            else:
                weight = 0.0
        changes[group, step, 0] += (1 - same_path) * weight
        changes[group, step, 1] += amount * weight
        if changes.shape[2] > 2:
            year = make_key(signed(path), terms.years[step])
            changes[group, step, 2] += _ZERO_OR_ONE[np.uint64(year != previous_year)] * weight
            previous_year = year
        if losses.size and step <= last_step:
            losses[np.uint64(step > first_year_step), path] = lost


@leaf
def _add_by_year(changes: np.ndarray, years: np.ndarray, by_year: np.ndarray) -> None:
    """Add up, by risk year and group, the weight of the paths that lose principal in that year.

    `changes` is as `_charge` leaves it. `years` has the risk year of each time step to maturity.
    """
    for step, year in enumerate(years):
        sums = by_year[min(year, len(by_year) - 1)]
        for group in range(len(sums)):
            sums[group] += changes[group, step, 2]


@leaf
def _charge_perils(
    block: Block,
    perils: np.ndarray,
    weights: np.ndarray,
    write_downs: LossList,
    count: int,
    last_step: int,
    by_peril: np.ndarray,
) -> None:
    """Add each write-down up to the end of time step `last_step` to its event's peril.

    The `write_downs` must have been cut to the principal left.
    """
    keys, listed_events, amounts = write_downs
    for entry in range(count):
        path, step = split_key(keys[entry])
        if step <= last_step:
            group = signed(path) // block.group_size
            by_peril[perils[listed_events[entry]], group] += weights[path] * amounts[entry]


@leaf
def _wipe_out(
    block: Block,
    events: EventSet,
    write_downs: LossList,
    entry: int,
    weight: float,
    terms: SettlementTerms,
    contract: int,
    path_sums: np.ndarray,
) -> None:
    """Record that number `entry` of the `write_downs` takes the last of its path's principal.

    The path's `weight` is added to the `EXHAUSTED` row of `path_sums`. The period's coupon is lost,
    so the principal that the period opened with is added to `COUPON_LOST`. In its place, interest
    is paid on that principal up to the event's time. Principal × years accrued is stored times four
    Legendre polynomials of that time, from which `Payments` values it under any rates. `contract`
    is the contract's number in `terms`.
    """
    keys, listed_events, amounts = write_downs
    path, step = split_key(keys[entry])
    path_start = make_key(signed(path), 0)
    period_start = make_key(signed(path), terms.period_steps[contract, step])
    lost_before_period = 0.0
    earlier = entry - 1
    while earlier >= 0 and keys[earlier] >= path_start:
        lost_before_period += amounts[earlier] * (keys[earlier] < period_start)
        earlier -= 1
    weighted_opening = weight * (terms.principals[contract] - lost_before_period)
    group = signed(path) // block.group_size
    path_sums[EXHAUSTED, step, group] += weight
    path_sums[COUPON_LOST, step, group] += weighted_opening
    if not np.isnan(terms.period_starts[contract, step]):
        time = event_time(block, events, signed(path), signed(step), listed_events[entry])
        accrued = weighted_opening * (time - terms.period_starts[contract, step])
        start, end = terms.boundaries[step], terms.boundaries[step + np.uint64(1)]
        for order, value in enumerate(legendre_terms(time, start, end)):
            path_sums[_ACCRUED + order, step, group] += accrued * value


@leaf
def _carry_forward(period_steps: np.ndarray, path_sums: np.ndarray) -> None:
    """Turn what happened within each time step into where the paths stand at its end.

    Each row adds up over time, except that a new coupon period's shortfall starts from the
    principal lost before it.
    """
    for step in range(1, len(period_steps)):
        for row in (ATTACHED, EXHAUSTED, LOST, COUPON_LOST):
            new_period = row == COUPON_LOST and period_steps[step] == step
            before = path_sums[LOST if new_period else row, step - 1]
            sums = path_sums[row, step]
            for group in range(len(sums)):
                sums[group] += before[group]


@leaf
def _record_losses(
    losses: np.ndarray, count: int, principal: float, weights: np.ndarray, histograms: np.ndarray
) -> None:
    """Add each path's loss by the end of the first year, and by maturity, to the histograms.

    `losses` holds each path's total after its last write-down in the first year, and after its
    last in the rest of the term, with 0 where it had none. `count` is the number of write-downs.
    """
    scale = 1 / principal
    # Where losses are common, adding a path with no weight costs less than a mispredicted branch.
    common = 8 * count > len(weights)
    for path in range(losses.shape[1]):
        first_year = losses[FIRST_YEAR, path]
        term = max(first_year, losses[TERM, path])
        if common | (term > 0):
            weight = weights[path]
            record_loss(histograms, FIRST_YEAR, first_year * scale, weight if first_year else 0.0)
            record_loss(histograms, TERM, term * scale, weight if term else 0.0)
