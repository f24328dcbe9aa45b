"""Deals that share one risk model, priced from the same paths."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from models.base import Notice
from models.pricing import MonteCarloEngine
from models.results import EngineReport, Metrics
from pricing_core.common.errors import InputError, within
from pricing_core.common.plan import ENGINE_VERSION
from pricing_core.common.resources import Resources
from pricing_core.contract.terms import Deal
from pricing_core.engines import loss_profile as profile
from pricing_core.engines.monte_carlo.figures import Figures, Terms, figures_of, terms_of
from pricing_core.engines.monte_carlo.interfaces import Needs, Readout, Setting, Source
from pricing_core.engines.monte_carlo.registry import OBSERVERS, SOURCES
from pricing_core.engines.monte_carlo.simulation import Simulation, Sums
from pricing_core.engines.monte_carlo.uncertainty import PriceError, Reading
from pricing_core.engines.payments import payments_of
from pricing_core.events.timeline import Timeline, timeline_of
from pricing_core.valuation.result import MetricErrors, both_horizons, risk_metrics

_REMEMBERED = 256


class Places(NamedTuple):
    """Where a deal's figures are. Each horizon's four start at its place."""

    price: int
    term: int
    first_year: int


class Study:
    """One simulation gives the metrics. Under a distortion a second gives the prices."""

    def __init__(
        self,
        deals: Sequence[Deal],
        resources: Resources,
        detailed: bool,
        typical_events: float | None = None,
        timeline: Timeline | None = None,
    ) -> None:
        """Studies that are given the same last two arguments draw on common random numbers."""
        first = deals[0]
        self.deals, self.engine = deals, cast(MonteCarloEngine, first.request.engine)
        self.timeline = timeline or timeline_of(first.calendar, [deal.schedule for deal in deals])
        self.observer = OBSERVERS[first.request.bond.trigger.type](deals, self.timeline)
        figures, self.places, self.riskless_prices = self._figures()
        self.simulations = [
            Simulation(
                self._source(resources, kappa, typical_events),
                self.observer,
                figures if kappa == first.kappa else self._without_prices(figures),
                self.engine,
                self.timeline.cells,
                detailed,
                distorted=kappa != 0,
            )
            for kappa in dict.fromkeys((0.0, first.kappa))
        ]

    def _without_prices(self, figures: Figures) -> Figures:
        """Prices hold most of a sweep's terms, and under a distortion only one pass needs them."""
        lengths = np.diff(figures.starts)
        wanted = np.ones(len(lengths), bool)
        wanted[[places.price for places in self.places]] = False
        kept = np.repeat(wanted, lengths)
        starts = np.append(0, np.cumsum(lengths * wanted))
        return Figures(starts, figures.features[kept], figures.coefficients[kept])

    def _source(self, resources: Resources, kappa: float, typical: float | None) -> Source[Any]:
        risk = self.deals[0].request.risk
        if risk.type not in SOURCES:
            raise InputError("/risk", "Replace this reference by the calibration's `spec`.")
        needs = self.observer.needs
        if self.engine.variance_reduction == "none":
            needs = Needs(ordered=needs.ordered)
        setting = Setting(self.timeline, resources, kappa, needs, typical)
        with within("/risk"):
            return SOURCES[risk.type](risk, setting)

    def _price_weights(self) -> Iterator[tuple[np.ndarray, float]]:
        """Each deal's weights and riskless price. Equal ones are mostly built once."""
        built: dict[object, tuple[np.ndarray, float]] = {}
        for deal in self.deals:
            bond = deal.request.bond
            key = (
                *(id(part) for part in (deal.schedule, deal.valuation, deal.request.rates)),
                *(bond.face_value, bond.coupon, bond.issuer_default, deal.coupon_share),
                getattr(bond.trigger, "on_absorption", None),
            )
            if key not in built:
                if len(built) > _REMEMBERED:
                    built.clear()
                payments = payments_of(deal, self.timeline)
                # In units of face value, so that fourth powers stay in range.
                built[key] = payments.price_weights / bond.face_value, payments.riskless_price
            yield built[key]

    def _figures(self) -> tuple[Figures, list[Places], list[float]]:
        figures: list[Terms] = []
        patterns: dict[int, list[Terms]] = {}
        horizons: dict[tuple[int, float], int] = {}

        def horizon(deal: Deal, readout: Readout, time: float) -> int:
            if id(readout) not in patterns:
                patterns[id(readout)] = self._metric_terms(readout, deal.outstanding)
            if (id(readout), time) not in horizons:
                horizons[id(readout), time] = len(figures)
                cell = int(self.timeline.cell_ending(time))
                figures.extend((first + cell, values) for first, values in patterns[id(readout)])
            return horizons[id(readout), time]

        places, riskless_prices = [], []
        for deal, readout, (weights, riskless) in zip(
            self.deals, self.observer.readouts, self._price_weights(), strict=True
        ):
            riskless_prices.append(riskless)
            figures.append(self.terms(readout, weights))
            price = len(figures) - 1
            term = horizon(deal, readout, deal.schedule.maturity)
            places.append(Places(price, term, horizon(deal, readout, deal.first_year)))
        return figures_of(figures), places, riskless_prices

    def _metric_terms(self, readout: Readout, outstanding: float) -> list[Terms]:
        """At the first cell: attached, exhausted, lost, and the sum that gives a covariance."""
        attached, exhausted, lost = readout.matrix[: profile.LOST + 1]
        rows = (attached, exhausted, lost / outstanding, attached + lost / outstanding)
        return [(readout.rows[row != 0] * self.timeline.cells, row[row != 0]) for row in rows]

    @staticmethod
    def terms(readout: Readout, weights: np.ndarray) -> Terms:
        """The figure that gives these weights to the entries of a profile."""
        return terms_of(readout.rows, np.einsum("pr,pc->rc", readout.matrix, weights))

    @cached_property
    def doubt(self) -> Figures:
        """The outcome that a pilot tailors the strata to.

        It ignores rates and coupons, so that changing those alone leaves the paths unchanged.
        """
        weights = np.zeros((profile.ROWS, self.timeline.cells))
        weights[profile.LOST, -1], weights[profile.ATTACHED, -1] = 1.0, 0.05
        weights[profile.COUPON_GAP] = 0.1 / self.timeline.cells
        return figures_of([self.terms(self.observer.readouts[0], weights)])

    def readings(self, sums: Sequence[Sums]) -> list[Reading]:
        """One for each simulation: the first is undistorted, and the last gives prices."""
        return [Reading(*pair) for pair in zip(self.simulations, sums, strict=True)]

    def price(self, deal: int, readings: Sequence[Reading]) -> tuple[float, PriceError]:
        face, riskless = self.deals[deal].request.bond.face_value, self.riskless_prices[deal]
        places, reading = self.places[deal], readings[-1]
        error = reading.price_error(places.price, places.term, face, abs(riskless))
        return riskless + face * reading.means[places.price], error

    def metric_errors(self, deal: int, readings: Sequence[Reading]) -> list[MetricErrors]:
        """Over the term, and over the first year."""
        return [readings[0].metric_errors(place) for place in self.places[deal][1:]]

    def metrics(self, deal: int, readings: Sequence[Reading]) -> Metrics:
        means, errors = readings[0].means, self.metric_errors(deal, readings)
        term, first_year = (
            risk_metrics(means[place], means[place + 1], means[place + 2], error)
            for place, error in zip(self.places[deal][1:], errors, strict=True)
        )
        return both_horizons(self.deals[deal], term, first_year)

    def warnings(self, error: PriceError) -> list[Notice]:
        warnings = [*self.simulations[0].source.warnings, *error.warnings]
        target = self.engine.target_std_error
        if target and error.std_error > target:
            detail = (
                f"The standard error is {error.std_error:.3g} after all {self.engine.paths:,} "
                f"paths, above the target of {target:g}. Raise `engine.paths`."
            )
            warnings.append(Notice(code="target_not_reached", detail=detail))
        return warnings

    def report(self, readings: Sequence[Reading]) -> EngineReport:
        simulation = self.simulations[-1]
        source, paths = simulation.source, round(readings[-1].paths)
        balanced = simulation.balanced and simulation.group_size > 1
        if source.census:
            visits = 1 if source.census.exact else 2 * simulation.census_visits(source.census)
            paths = source.census.outcomes * visits
        techniques = {
            "enumeration": source.census is not None,
            "latin_hypercube": balanced,
            f"stratified_{source.lead}": balanced and source.lead is not None,
            "importance_sampling": simulation.tailored,
            "conditional_monte_carlo": readings[-1].conditional,
            "thinning": source.thinned,
        }
        return EngineReport(
            type="monte_carlo",
            paths=paths,
            seed=self.engine.seed,
            variance_reduction=[name for name, used in techniques.items() if used],
            version=ENGINE_VERSION,
        )
