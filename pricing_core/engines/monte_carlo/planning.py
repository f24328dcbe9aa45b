"""The plan for one Monte Carlo price."""

from collections.abc import Sequence

import numpy as np

from models.results import PricingResult
from pricing_core.common.plan import Checkpoint, Stage
from pricing_core.common.resources import Resources
from pricing_core.contract.terms import Deal
from pricing_core.engines.monte_carlo.group import Study
from pricing_core.engines.monte_carlo.histogram import FIRST_YEAR, TERM
from pricing_core.engines.monte_carlo.rounds import Rounds
from pricing_core.engines.monte_carlo.simulation import Sums
from pricing_core.engines.monte_carlo.table_error import table_error
from pricing_core.engines.payments import payments_of
from pricing_core.market.spreads import discount_margin
from pricing_core.valuation.result import Estimate, result_of


class MonteCarloPlan:
    def __init__(self, deal: Deal, resources: Resources) -> None:
        self._deal, self._study = deal, Study([deal], resources, detailed=True)
        self._rounds = Rounds([self._study], piloted=True)
        self._payments = payments_of(deal, self._study.timeline)
        # An impossible quote is refused now, not after the paths have run.
        discount_margin(deal, self._payments)

    @property
    def seconds(self) -> float:
        return self._rounds.seconds

    def start(self) -> Stage:
        return self._rounds.start()

    def run(self, state: bytes, index: int, checkpoint: Checkpoint) -> bytes:
        return self._rounds.run(state, index, checkpoint)

    def advance(self, state: bytes, parts: Sequence[bytes]) -> Stage | PricingResult:
        step = self._rounds.advance(state, parts)
        return step if isinstance(step, Stage) else result_of(self._deal, self._estimate(step[0]))

    def _estimate(self, sums: list[Sums]) -> Estimate:
        study, timeline, readout = (
            self._study,
            self._study.timeline,
            self._study.observer.readouts[0],
        )
        features = [
            own.features.reshape(-1, timeline.cells)[readout.rows] / own.paths[0] for own in sums
        ]
        profiles = [np.einsum("pr,rc->pc", readout.matrix, own) for own in features]
        histograms = sums[0].histograms / sums[0].paths[0]
        first_year = features[0][:, timeline.cell_ending(self._deal.first_year)]
        readings = study.readings(sums)
        _, error = study.price(0, readings)
        term_errors, first_year_errors = study.metric_errors(0, readings)
        return Estimate(
            timeline=timeline,
            payments=self._payments,
            priced=profiles[-1],
            real=profiles[0],
            term_losses=study.observer.losses(features[0][:, -1], histograms[TERM]),
            first_year_losses=study.observer.losses(first_year, histograms[FIRST_YEAR]),
            engine=study.report(readings),
            margin=error.margin,
            std_error=error.std_error,
            term_errors=term_errors,
            first_year_errors=first_year_errors,
            table_error=table_error(study),
            warnings=study.warnings(error),
        )
