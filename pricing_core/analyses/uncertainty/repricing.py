"""Prices some bonds under one drawn model after another, so that only the model differs."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from models.pricing import Engine, ExactEngine, MonteCarloEngine
from pricing_core.common.errors import InputError
from pricing_core.common.plan import Checkpoint
from pricing_core.common.resources import Resources
from pricing_core.engines.exact.planning import exact_checker, price_exactly
from pricing_core.engines.inputs import PricingInputs
from pricing_core.engines.monte_carlo.group import SimulationGroup
from pricing_core.engines.monte_carlo.results import FinishedRun, GroupResults
from pricing_core.engines.monte_carlo.simulation import ALIGNMENT, SamplingDesign

# The figures of one bond under one model. The last is 1 if they were simulated.
PRICE, EXPECTED_LOSS, ATTACHMENT, STD_ERROR, SIMULATED = range(5)
FIGURES = 5

_USUAL_PATHS = 100_000
_MOST_PATHS = 1_000_000
# A bond that takes the exact engine longer than this is simulated, if that is allowed and quicker.
_SLOW_SECONDS = 0.02
_SETUP_SECONDS = 3e-3
_PILOT_PATHS = 64 * ALIGNMENT


class Repricer:
    """Uses the exact engine where it applies and is quick, or else the same random numbers always.

    `bonds` are as the request has them, under the fitted model.
    """

    def __init__(
        self, bonds: Sequence[PricingInputs], engine: Engine, resources: Resources
    ) -> None:
        self._bonds = bonds
        self._resources = resources
        self._designs: dict[int, list[SamplingDesign]] = {}  # By bond, once it has been simulated.
        self._settings = MonteCarloEngine(type="monte_carlo")
        self._typical_events = None
        self.seconds = math.inf  # For all the bonds under one model.
        with suppress(InputError):
            self.seconds = sum(map(exact_checker(resources), bonds))
        self._exact = True
        if isinstance(engine, ExactEngine) or self.seconds <= _SLOW_SECONDS * len(bonds):
            return
        paths = min(engine.paths, _USUAL_PATHS if engine.target_std_error else _MOST_PATHS)
        if self.seconds < math.inf:  # A few paths would be a poor exchange for the exact engine.
            paths = max(paths, _USUAL_PATHS)
        self._settings = engine.model_copy(update={"paths": paths, "target_std_error": None})
        simulations = self._group(bonds[len(bonds) // 2]).simulations
        self._typical_events = simulations[0].sampler.mean_events
        each = _SETUP_SECONDS + paths * sum(simulation.path_seconds for simulation in simulations)
        self._exact = self.seconds <= each * len(bonds)
        self.seconds = min(self.seconds, each * len(bonds))

    def figures(self, bonds: Sequence[PricingInputs], checkpoint: Checkpoint) -> np.ndarray:
        """The figures by bond, which are NaN for one that cannot be priced."""
        rows = np.full((len(bonds), FIGURES), np.nan)
        if self._exact:
            with suppress(InputError):
                results = price_exactly(bonds, self._resources, checkpoint)
                for row, found in zip(rows, results, strict=True):
                    term = found.metrics.term
                    row[:] = found.price, term.expected_loss, term.attachment_probability, 0, 0
        for number, (row, bond) in enumerate(zip(rows, bonds, strict=True)):
            if bond.contract.wiped_out:
                row[:] = 0.0
            elif np.isnan(row[PRICE]):
                with suppress(InputError):
                    row[:] = self._simulate(bond, self._piloted(number, checkpoint), checkpoint)
        return rows

    def _group(self, bond: PricingInputs) -> SimulationGroup:
        return SimulationGroup([bond], self._settings, self._resources, False, self._typical_events)

    def _piloted(self, number: int, checkpoint: Checkpoint) -> list[SamplingDesign]:
        """The designs that suit one bond under the fitted model, which all its draws then use."""
        if number not in self._designs:
            group = self._group(self._bonds[number])
            self._designs[number] = [
                simulation.piloted_design(_PILOT_PATHS, group.pilot_outcome, checkpoint)
                for simulation in group.simulations
            ]
        return self._designs[number]

    def _simulate(
        self, bond: PricingInputs, designs: list[SamplingDesign], checkpoint: Checkpoint
    ) -> list[float]:
        group = self._group(bond)
        runs = []
        for simulation, piloted in zip(group.simulations, designs, strict=True):
            suits = simulation.uneven and (simulation.sampler.can_force or not piloted.forced)
            design = piloted if suits else simulation.default_design()
            totals = simulation.run(0, self._settings.paths, design, checkpoint)
            runs.append(FinishedRun(design, totals[None]))
        found = GroupResults(group, runs)
        price, error = found.price(0)
        term = found.metrics(0).term
        return [price, term.expected_loss, term.attachment_probability, error.std_error, 1]
