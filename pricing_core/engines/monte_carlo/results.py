"""The prices, risk metrics and errors of some bonds, read from their simulations' totals."""

from collections.abc import Sequence
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from models.base import Notice
from models.results import EngineReport, Metrics, PerilLoss, RiskMetrics, TableError, YearLoss
from pricing_core.common.plan import ENGINE_VERSION
from pricing_core.engines.loss_profile import LossDistribution, horizon_steps
from pricing_core.engines.monte_carlo.estimates import Estimates, PriceError
from pricing_core.engines.monte_carlo.group import SimulationGroup
from pricing_core.engines.monte_carlo.histogram import FIRST_YEAR, TERM
from pricing_core.engines.monte_carlo.simulation import RunningTotals, SamplingDesign
from pricing_core.engines.result import (
    EngineResult,
    YearOnRisk,
    both_horizons,
    risk_metrics,
    year_loss,
)


class FinishedRun(NamedTuple):
    """How a simulation was run, and its flat running totals, with a row for each batch of paths."""

    design: SamplingDesign
    batches: np.ndarray


class GroupResults:
    """What was found for the bonds of a `SimulationGroup`, each given by its number in it.

    Metrics come from the group's first simulation, and prices from its last. They are the same one
    unless there is a distortion.
    """

    def __init__(self, group: SimulationGroup, runs: Sequence[FinishedRun]) -> None:
        self.group = group
        self._batches = runs[0].batches
        self._metrics: dict[int, RiskMetrics] = {}  # By horizon, which many bonds may share.
        self._totals = []
        self._estimates = []
        for simulation, run in zip(group.simulations, runs, strict=True):
            totals = simulation.split(run.batches.sum(axis=0))
            self._totals.append(totals)
            self._estimates.append(Estimates(simulation, totals, run.design, group.risk_years))

    def price(self, bond: int) -> tuple[float, PriceError]:
        face = self.group.bonds[bond].contract.face_value
        riskless = self.group.riskless_prices[bond]
        places = self.group.places[bond]
        estimates = self._estimates[-1]
        loss_range = self.group.kernels.profile_maps[bond].loss_range
        error = estimates.price_error(places.price, places.term, loss_range, face, abs(riskless))
        return riskless + face * estimates.means[places.price], error

    def metrics(self, bond: int) -> Metrics:
        places = self.group.places[bond]
        term = self._risk_metrics(bond, places.term)
        first_year = self._risk_metrics(bond, places.first_year)
        return both_horizons(self.group.bonds[bond].contract, term, first_year)

    def _risk_metrics(self, bond: int, horizon: int) -> RiskMetrics:
        """A bond's metrics at the horizon whose estimators start at this number."""
        if horizon not in self._metrics:
            estimates = self._estimates[0]
            attached, exhausted, lost = estimates.means[horizon : horizon + 3]
            loss_range = self.group.kernels.profile_maps[bond].loss_range
            errors = estimates.metric_errors(horizon, loss_range)
            self._metrics[horizon] = risk_metrics(attached, exhausted, lost, errors)
        return self._metrics[horizon]

    def warnings(self, error: PriceError) -> list[Notice]:
        """The warnings about the risk model, and about a price that has this error."""
        simulation = self.group.simulations[0]
        warnings = [*simulation.sampler.warnings, *error.warnings]
        target = simulation.settings.target_std_error
        if target and error.std_error > target:
            detail = (
                f"The standard error is {error.std_error:.3g} after all "
                f"{simulation.settings.paths:,} paths, above the target of {target:g}. Raise "
                "`engine.paths`."
            )
            warnings.append(Notice(code="target_not_reached", detail=detail))
        return warnings

    def report(self) -> EngineReport:
        """How the prices were simulated."""
        simulation = self.group.simulations[-1]
        sampler = simulation.sampler
        paths = round(self._estimates[-1].paths)
        if years := sampler.enumerated:
            paths = years.count * (1 if years.exact else 2 * simulation.year_visits(years))
        stratified = simulation.stratified and simulation.group_size > 1
        techniques = {
            "enumeration": years is not None,
            "latin_hypercube": stratified,
            f"stratified_{sampler.stratified_on}": stratified and sampler.stratified_on is not None,
            "importance_sampling": simulation.uneven,
            "conditional_monte_carlo": self._estimates[-1].forced,
            "thinning": sampler.thinned,
        }
        return EngineReport(
            type="monte_carlo",
            paths=paths,
            seed=simulation.settings.seed,
            variance_reduction=[name for name, used in techniques.items() if used],
            version=ENGINE_VERSION,
        )

    def result(self, bond: int) -> EngineResult:
        """All that was found for one bond of a detailed group."""
        group = self.group
        _, error = self.price(bond)
        means = self._row_means(bond, self._totals[-1])
        return EngineResult(
            payments=group.payments[bond],
            profile=np.einsum("pr,rc->pc", group.kernels.profile_maps[bond].matrix, means),
            metrics=self.metrics(bond),
            term_losses=self._losses(bond, TERM, self._totals[0]),
            first_year_on_risk=self.first_year_on_risk(bond),
            report=self.report(),
            warnings=self.warnings(error),
            by_year=partial(self._by_year, bond),
            by_peril=self._by_peril(bond),
            half_width=error.half_width,
            std_error=error.std_error,
            table_error=self._table_error(bond),
        )

    def _table_error(self, bond: int) -> TableError | None:
        if not self.group.simulations[0].sampler.rarest_year:  # It draws from no list of years.
            return None
        # This imports the readers of loss tables, which would slow the first price of any model.
        from pricing_core.engines.monte_carlo.table_error import table_error

        return table_error(self.group, bond)

    def _by_year(self, bond: int) -> list[YearLoss]:
        years = self.group.bonds[bond].contract.years_on_risk
        if len(years) == 1:
            term = self._risk_metrics(bond, self.group.places[bond].term)
            errors = term.expected_loss_std_error, term.attachment_probability_std_error
            return [year_loss(years[0], term.expected_loss, term.attachment_probability, errors)]
        found = []
        for year, estimator in zip(years, count(self.group.breakdowns[bond], 2)):
            lost, lost_error = self._part(bond, estimator, is_loss=True)
            chance, chance_error = self._part(bond, estimator + 1, is_loss=False)
            found.append(year_loss(year, lost, chance, (lost_error, chance_error)))
        return found

    def _by_peril(self, bond: int) -> list[PerilLoss]:
        years = len(self.group.bonds[bond].contract.years_on_risk)
        first = self.group.breakdowns[bond] + (2 * years if years > 1 else 0)
        found = []
        for estimator, name in enumerate(self.group.bonds[bond].risk.traits.perils, start=first):
            lost, error = self._part(bond, estimator, is_loss=True)
            found.append(PerilLoss(name=name, expected_loss=lost, expected_loss_std_error=error))
        return found

    def _part(self, bond: int, estimator: int, is_loss: bool) -> tuple[float, float]:
        """One year's or one peril's expected loss or chance of loss, and its standard error."""
        estimates = self._estimates[0]
        term = self.group.places[bond].term
        loss_range = self.group.kernels.profile_maps[bond].loss_range
        return estimates.means[estimator], estimates.part_error(
            estimator, term, loss_range, is_loss
        )

    def first_year_on_risk(self, bond: int) -> YearOnRisk:
        """That year's risk. Only a detailed group has the distribution of its losses."""
        simulation = self.group.simulations[0]
        horizon = self.group.places[bond].first_year_on_risk
        if not simulation.detailed:
            unknown = LossDistribution(np.empty(0), np.empty(0))
            return YearOnRisk(self._risk_metrics(bond, horizon), unknown)
        drawn = np.array([flat for flat in self._batches if simulation.split(flat).paths[0]])
        others = (np.delete(drawn, batch, axis=0).sum(axis=0) for batch in range(len(drawn)))
        return YearOnRisk(
            self._risk_metrics(bond, horizon),
            self._losses(bond, FIRST_YEAR, self._totals[0]),
            [
                self._losses(bond, FIRST_YEAR, simulation.split(flat))
                for flat in others
                if len(drawn) > 1
            ],
            self._estimates[0].unseen_chance(horizon),
            self.group.kernels.profile_maps[bond].loss_range.most,
        )

    def _row_means(self, bond: int, totals: RunningTotals) -> np.ndarray:
        """The mean of each of a bond's rows of path sums, by row and time step."""
        kernels = self.group.kernels
        path_sums = totals.path_sums.reshape(kernels.row_count, -1)
        return path_sums[kernels.profile_maps[bond].rows] / totals.paths[0]

    def _losses(self, bond: int, horizon: int, totals: RunningTotals) -> LossDistribution:
        """The distribution of a bond's losses, at a histogram's `FIRST_YEAR` or `TERM`."""
        group = self.group
        step = horizon_steps(group.bonds[bond].contract, group.timeline)[horizon]
        histogram = totals.histograms[bond, horizon] / totals.paths[0]
        means = self._row_means(bond, totals)[:, step]
        return group.kernels.kernels[bond].loss_distribution(means, histogram)
