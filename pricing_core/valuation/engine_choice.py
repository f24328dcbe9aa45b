"""Which engine `auto` takes. It depends on the request alone, so every worker takes the same."""

from collections.abc import Collection
from functools import cache, partial
from itertools import accumulate

from models.pricing import AutoEngine, Engine, ExactEngine, MonteCarloEngine
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources
from pricing_core.engines.inputs import PricingInputs

# The exact engine is timed against at least so many paths, which are still far less accurate.
_FEWEST_PATHS = 1_000_000
# The least that a path costs, and the rough cost of each further bond that follows it.
_PATH_SECONDS = 3e-8
_BOND_SECONDS = 3e-9


def choose_engine(
    engine: Engine, bonds: Collection[PricingInputs], resources: Resources
) -> MonteCarloEngine | ExactEngine:
    """The engine for all these bonds: that asked for, or for `auto` the quicker that applies."""
    if not isinstance(engine, AutoEngine):
        return engine
    from pricing_core.engines.exact.planning import exact_checker

    simulation = MonteCarloEngine.model_validate(dict(engine) | {"type": "monte_carlo"})
    paths = max(engine.paths, _FEWEST_PATHS)
    least = _PATH_SECONDS + _BOND_SECONDS * len(bonds)
    # Setting a simulation up to find its cost takes longer than many exact prices do.
    further = cache(partial(_path_seconds, bonds, simulation, resources))
    try:
        for seconds in accumulate(map(exact_checker(resources), bonds)):
            if seconds > paths * least and seconds > paths * (least + further()):
                return simulation
    except InputError:  # If the fault is in the request, the simulation reports it.
        return simulation
    return ExactEngine(type="exact")


def _path_seconds(
    bonds: Collection[PricingInputs], settings: MonteCarloEngine, resources: Resources
) -> float:
    """The rough cost of one path of each simulation that these bonds need."""
    from pricing_core.engines.monte_carlo.group import SimulationGroup

    longest = max(bonds, key=lambda bond: bond.contract.schedule.maturity)
    group = SimulationGroup([longest], settings, resources, detailed=False)
    simulations = len({bond.event_basis for bond in bonds})
    return simulations * sum(each.path_seconds for each in group.simulations)
