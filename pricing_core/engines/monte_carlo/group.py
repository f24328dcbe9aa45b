"""Bonds that are priced from the same simulated events."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.pricing import MonteCarloEngine
from pricing_core.common.resources import Resources
from pricing_core.contract.terms import Contract
from pricing_core.engines import loss_profile as profile
from pricing_core.engines.inputs import PricingInputs
from pricing_core.engines.loss_profile import year_end_steps
from pricing_core.engines.monte_carlo.estimators import Estimator, Estimators
from pricing_core.engines.monte_carlo.simulation import Simulation
from pricing_core.engines.monte_carlo.triggers.base import ProfileMap
from pricing_core.engines.monte_carlo.triggers.kernel_set import KernelSet
from pricing_core.engines.payments import Payments
from pricing_core.events.timeline import Timeline
from pricing_core.risk.model import SamplerContext, SkippableEvents

# At most so many bonds' payments are kept while a group is built, for other bonds to reuse.
_REMEMBERED_PAYMENTS = 256
_NO_ESTIMATOR: Estimator = np.empty(0, int), np.empty(0)


class BondEstimators(NamedTuple):
    """Where one bond's estimators are among its group's.

    Each horizon has four in a row: the probabilities of attachment and of exhaustion, the expected
    loss, and the sum of the first and the third, whose variance gives their covariance.
    """

    price: int  # Less the riskless price, and in units of face value.
    term: int
    first_year: int
    first_year_on_risk: int


class SimulationGroup:
    """Bonds with the same risk model, distortion and risk calendar, whatever their other terms.

    One simulation gives their risk metrics. Under a distortion, a second gives their prices.

    A group that is `detailed` keeps all that whole pricing results need. Groups that are given the
    same `typical_events` and `timeline` draw on common random numbers.
    """

    def __init__(
        self,
        bonds: Sequence[PricingInputs],
        settings: MonteCarloEngine,
        resources: Resources,
        detailed: bool,
        typical_events: float | None = None,
        timeline: Timeline | None = None,
    ) -> None:
        [(risk, kappa, calendar)] = {bond.event_basis for bond in bonds}
        self.bonds = bonds
        contracts = [bond.contract for bond in bonds]
        self.timeline = timeline or Timeline.covering(calendar, payment_times(contracts))
        self.kernels = KernelSet(contracts, self.timeline, detailed, risk.traits)
        self.payments: list[Payments] = []  # By bond, if `detailed`.
        self.riskless_prices: list[float] = []
        self.places: list[BondEstimators] = []
        self.estimators: list[Estimator] = []
        self.risk_years: dict[int, int] = {}  # By horizon's first estimator: how many it spans.
        self._add_estimators(detailed)
        # By bond, if `detailed`: where its estimators by year and by peril start.
        self.breakdowns = [self._add_breakdown(bond) for bond in range(len(bonds) * detailed)]

        reduced = settings.variance_reduction != "none"
        skippable = self.kernels.skippable if reduced else SkippableEvents()
        self.simulations = []
        for own_kappa in dict.fromkeys((0.0, kappa)):
            context = SamplerContext(
                self.timeline, resources, own_kappa, skippable, self.kernels.columns, typical_events
            )
            sampler = risk.build_sampler(context)
            wanted = list(self.estimators)
            if own_kappa != kappa:  # Prices are most of a sweep's work, and come from the other.
                for places in self.places:
                    wanted[places.price] = _NO_ESTIMATOR
            estimators = Estimators.from_list(wanted)
            self.simulations.append(
                Simulation(sampler, self.kernels, estimators, settings, detailed)
            )

    def _add_estimators(self, detailed: bool) -> None:
        """Add each bond's estimators. Bonds with the same path sums share those of a horizon."""
        built: dict[Hashable, tuple[Payments, np.ndarray, list[int]]] = {}
        metrics: dict[ProfileMap, list[tuple[np.ndarray, np.ndarray]]] = {}
        horizons: dict[tuple[ProfileMap, int], int] = {}
        years = (1 + self.timeline.risk_years - self.timeline.risk_years[0]).tolist()
        for bond, profile_map in zip(self.bonds, self.kernels.profile_maps, strict=True):
            contract = bond.contract
            if len(built) > _REMEMBERED_PAYMENTS:
                built.clear()
            found = built.get(bond.payments_key)
            if found is None:
                payments = Payments.on_timeline(contract, bond.rates, self.timeline)
                # In units of face value, so that fourth powers stay in range.
                weights = payments.price_weights / contract.face_value
                steps = self.timeline.step_at(np.array(_horizon_times(contract))).tolist()
                found = built[bond.payments_key] = payments, weights, steps
            payments, weights, steps = found
            if detailed:
                self.payments.append(payments)
            self.riskless_prices.append(payments.riskless_price)
            places = [len(self.estimators)]
            self.estimators.append(_estimator(profile_map, weights))

            if profile_map not in metrics:
                # Each has its sums' numbers by time step, and the coefficients of any one step.
                metrics[profile_map] = [
                    (np.add.outer(np.arange(self.timeline.step_count), numbers), values)
                    for numbers, values in self._first_step_metrics(profile_map, contract)
                ]
            for step in steps:
                place = horizons.setdefault((profile_map, step), len(self.estimators))
                if place == len(self.estimators):
                    self.risk_years[place] = years[step]
                    self.estimators += [(at[step], values) for at, values in metrics[profile_map]]
                places.append(place)
            self.places.append(BondEstimators(*places))

    def _add_breakdown(self, bond: int) -> int:
        """Add a bond's estimators by year and by peril, and return the number of the first.

        Each year on risk has two, unless it is the only one: its expected loss, and its chance of a
        write-down. Each peril then has one, for its expected loss.
        """
        first = len(self.estimators)
        contract = self.bonds[bond].contract
        by_year, by_peril = self.kernels.breakdowns[bond]
        ends = year_end_steps(contract, self.timeline)
        if len(ends) > 1:
            attached, _, lost, _ = self._first_step_metrics(
                self.kernels.profile_maps[bond], contract
            )
            for year, step in enumerate(ends):
                before = ends[year - 1] if year else None
                self.estimators.append(_rise(lost, before, step))
                if by_year:
                    self.estimators.append((np.array([by_year[year]]), np.ones(1)))
                else:
                    self.estimators.append(_rise(attached, before, step))
        scale = np.array([1 / contract.state.principal])
        self.estimators += [(np.array([number]), scale) for number in by_peril]
        return first

    def _first_step_metrics(self, profile_map: ProfileMap, contract: Contract) -> list[Estimator]:
        """A horizon's four estimators, for the horizon at the end of the first time step."""
        attached, exhausted, lost = profile_map.matrix[: profile.LOST + 1]
        lost = lost / contract.state.principal
        numbers = profile_map.rows * self.timeline.step_count
        rows = (attached, exhausted, lost, attached + lost)
        return [(numbers[row != 0], row[row != 0]) for row in rows]

    @cached_property
    def pilot_outcome(self) -> Estimators:
        """What a pilot run fits the strata to: mostly the principal lost, averaged over the bonds.

        It ignores rates and coupon sizes, so that changing those alone leaves the paths unchanged.
        """
        weights = np.zeros((profile.ROWS, self.timeline.step_count))
        weights[profile.LOST, -1] = 1.0
        weights[profile.ATTACHED, -1] = 0.05
        weights[profile.COUPON_SHORTFALL] = 0.1 / self.timeline.step_count
        weights /= len(self.bonds)
        each = Estimators.from_list([_estimator(own, weights) for own in self.kernels.profile_maps])
        return each._replace(starts=each.starts[[0, -1]])


def payment_times(contracts: Sequence[Contract]) -> set[float]:
    """Every time at which one of these contracts makes a payment."""
    return {time for contract in contracts for time in contract.schedule.ends}


def _horizon_times(contract: Contract) -> tuple[float, float, float]:
    """When each of a bond's horizons ends, in the order of `BondEstimators`."""
    return contract.schedule.maturity, contract.first_year_end, contract.first_year_on_risk_end


def _rise(at_first_step: Estimator, start: int | None, end: int) -> Estimator:
    """How far a metric rises between the ends of two time steps, or from the valuation on."""
    numbers, coefficients = at_first_step
    if start is None:
        return numbers + end, coefficients
    return np.append(numbers + end, numbers + start), np.append(coefficients, -coefficients)


def _estimator(profile_map: ProfileMap, weights: np.ndarray) -> Estimator:
    """The estimator that gives these weights to the entries of a contract's loss profile."""
    coefficients = np.einsum("pr,pc->rc", profile_map.matrix, weights)
    rows, steps = coefficients.nonzero()
    return profile_map.rows[rows] * weights.shape[1] + steps, coefficients[rows, steps]
