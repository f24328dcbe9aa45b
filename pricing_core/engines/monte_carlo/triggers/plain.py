"""The kernel for any trigger that has no compiled one: its plain rule, applied path by path.

It runs at the speed of Python. The compiled kernels are tested against it.
"""

from collections.abc import Sequence

import numpy as np

from pricing_core._numerics.block import Block
from pricing_core.contract.terms import Contract
from pricing_core.contract.trigger import Balance
from pricing_core.engines import loss_profile as rows
from pricing_core.engines.loss_profile import (
    horizon_steps,
    legendre_terms,
    path_profile,
    year_end_steps,
)
from pricing_core.engines.monte_carlo.histogram import record_loss
from pricing_core.engines.monte_carlo.triggers.base import Breakdown, ProfileMap, TriggerKernel
from pricing_core.events.event import Event
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.timeline import Timeline


class PlainKernel(TriggerKernel):
    """Its path sums are simply the rows of each contract's loss profile."""

    columns = Columns.ALL

    def __init__(self, shared: None, contracts: Sequence[Contract], timeline: Timeline) -> None:
        self._contracts = contracts
        self._timeline = timeline
        self.row_count = rows.ROWS * len(contracts)
        by_contract = np.arange(self.row_count).reshape(-1, rows.ROWS)
        self.profile_maps = [ProfileMap(own, np.eye(rows.ROWS)) for own in by_contract]
        self.path_nanoseconds = 20_000 * len(contracts)

    def apply(
        self,
        block: Block,
        events: EventSet,
        weights: np.ndarray,
        path_sums: np.ndarray,
        histograms: np.ndarray,
        breakdown: Breakdown,
    ) -> None:
        for path, weight in enumerate(weights.tolist()):
            own_events = events.path_events(path, self._timeline)
            for contract, profile_map in zip(self._contracts, self.profile_maps, strict=True):
                balances = contract.trigger.principal_over_time(own_events, contract.state)
                if not balances:
                    continue
                profile = self._profile(contract, balances)
                path_sums[profile_map.rows, :, path // block.group_size] += weight * profile
                group = path // block.group_size
                if len(breakdown.by_year):
                    lost = profile[rows.LOST, year_end_steps(contract, self._timeline)]
                    breakdown.by_year[:, group] += weight * (np.diff(lost, prepend=0.0) > 0)
                if len(breakdown.by_peril):
                    _charge_perils(contract, own_events, weight, breakdown.by_peril[:, group])
                if len(histograms):
                    lost = profile[rows.LOST, horizon_steps(contract, self._timeline)]
                    for horizon in np.flatnonzero(lost).tolist():
                        fraction = lost[horizon] / contract.state.principal
                        record_loss(histograms, horizon, fraction, weight)

    def _profile(self, contract: Contract, balances: list[Balance]) -> np.ndarray:
        """The loss profile of one path, from its balances."""
        timeline = self._timeline
        profile = np.zeros((rows.ROWS, timeline.step_count))
        last_in_step = {int(timeline.step_at(balance.time)): balance for balance in balances}
        balance = Balance(0.0, contract.state.principal, contract.coupon_share)
        current_period = -1
        for step, period in enumerate(contract.schedule.periods(timeline).tolist()):
            if period != current_period:
                current_period = period
                opening = balance.principal
                factor = 1.0
            if step in last_in_step:
                balance = last_in_step[step]
                factor = balance.coupon_factor
                moments = np.array(legendre_terms(balance.time, *timeline.boundaries[step:][:2]))
                if balance.redeemed:
                    profile[rows.REDEEMED :, step] = balance.principal * moments
                if contract.trigger.pays_interest_at_wipe_out and not balance.principal:
                    years = balance.time - contract.schedule.starts[period]
                    profile[rows.ACCRUED : rows.REDEEMED, step] = opening * years * moments
                    factor = 0.0
            share = factor * (opening if balance.coupon_share is None else balance.coupon_share)
            state = path_profile(contract, balance.principal, share, balance.redeemed)
            profile[: rows.ACCRUED, step] = state
        return profile


def _charge_perils(
    contract: Contract, events: list[Event], weight: float, by_peril: np.ndarray
) -> None:
    """Add what each event up to maturity takes off one path's principal to that event's peril."""
    before = contract.state.principal
    for count, event in enumerate(events, start=1):
        balances = contract.trigger.principal_over_time(events[:count], contract.state)
        if balances and event.time <= contract.schedule.maturity:
            by_peril[event.peril] += weight * (before - balances[-1].principal)
            before = balances[-1].principal
