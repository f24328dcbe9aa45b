"""The prices, risk metrics and errors of some bonds, read from their simulations' totals."""

from collections.abc import Sequence

import numpy as np

from models.base import Notice
from models.results import EngineReport, Metrics, RiskMetrics
from pricing_core.common.plan import ENGINE_VERSION
from pricing_core.engines.loss_profile import horizon_steps
from pricing_core.engines.monte_carlo.estimates import Estimates, PriceError
from pricing_core.engines.monte_carlo.group import SimulationGroup
from pricing_core.engines.monte_carlo.simulation import RunningTotals
from pricing_core.engines.monte_carlo.table_error import table_error
from pricing_core.engines.result import EngineResult, both_horizons, risk_metrics


class GroupResults:
    """What was found for the bonds of a `SimulationGroup`, each given by its number in it.

    Metrics come from the group's first simulation, and prices from its last. They are the same one
    unless there is a distortion.
    """

    def __init__(self, group: SimulationGroup, totals: Sequence[RunningTotals]) -> None:
        self.group = group
        self._totals = totals
        self._estimates = [Estimates(*pair) for pair in zip(group.simulations, totals, strict=True)]

    def price(self, bond: int) -> tuple[float, PriceError]:
        face = self.group.bonds[bond].contract.face_value
        riskless = self.group.riskless_prices[bond]
        places = self.group.places[bond]
        estimates = self._estimates[-1]
        error = estimates.price_error(places.price, places.term, face, abs(riskless))
        return riskless + face * estimates.means[places.price], error

    def metrics(self, bond: int) -> Metrics:
        places = self.group.places[bond]
        term = self._risk_metrics(places.term)
        first_year = self._risk_metrics(places.first_year)
        return both_horizons(self.group.bonds[bond].contract, term, first_year)

    def _risk_metrics(self, first: int) -> RiskMetrics:
        """The metrics at the horizon whose estimators start at number `first`."""
        estimates = self._estimates[0]
        attached, exhausted, lost = estimates.means[first : first + 3]
        return risk_metrics(attached, exhausted, lost, estimates.metric_errors(first))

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
        profile_map = group.kernels.profile_maps[bond]
        means = [
            totals.path_sums.reshape(group.kernels.row_count, -1)[profile_map.rows]
            / totals.paths[0]
            for totals in self._totals
        ]
        histograms = self._totals[0].histograms[bond] / self._totals[0].paths[0]
        steps = horizon_steps(group.bonds[bond].contract, group.timeline)
        kernel = group.kernels.kernels[bond]
        first_year_losses, term_losses = map(
            kernel.loss_distribution, means[0].T[steps], histograms
        )
        _, error = self.price(bond)
        return EngineResult(
            payments=group.payments[bond],
            profile=np.einsum("pr,rc->pc", profile_map.matrix, means[-1]),
            metrics=self.metrics(bond),
            term_losses=term_losses,
            first_year_losses=first_year_losses,
            on_risk_metrics=self._risk_metrics(group.places[bond].first_year_on_risk),
            report=self.report(),
            warnings=self.warnings(error),
            half_width=error.half_width,
            std_error=error.std_error,
            table_error=table_error(group, bond),
        )
