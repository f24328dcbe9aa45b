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
# The least that a path costs, and the rough cost of each bond that follows it.
_PATH_SECONDS = 3e-8
_FOLLOWING_SECONDS = 3e-9
# What else a simulation costs for each bond.
_BOND_SECONDS = 2e-4


def choose_engine(
    engine: Engine, bonds: Collection[PricingInputs], resources: Resources
) -> MonteCarloEngine | ExactEngine:
    """The engine for all these bonds: that asked for, or for `auto` the quicker that applies."""
    if not isinstance(engine, AutoEngine):
        return engine
    from pricing_core.engines.exact.planning import exact_checker

    simulation = MonteCarloEngine.model_validate(dict(engine) | {"type": "monte_carlo"})
    timed = simulation.model_copy(update={"paths": max(engine.paths, _FEWEST_PATHS)})
    # Setting a simulation up to find its cost takes longer than many exact prices do, so that waits
    # until they have passed a low guess at it.
    least = timed.paths * (_PATH_SECONDS + _FOLLOWING_SECONDS * len(bonds))
    if any(bond.risk.may_list_years for bond in bonds):  # A table may take far fewer paths.
        least = _FEWEST_PATHS * _PATH_SECONDS
    simulating = cache(partial(_simulation_seconds, bonds, timed, resources))
    try:
        for seconds in accumulate(map(exact_checker(resources, likely=True), bonds)):
            if seconds > least and seconds > simulating():
                return simulation
    except InputError:  # If the fault is in the request, the simulation reports it.
        return simulation
    return ExactEngine(type="exact")


def _simulation_seconds(
    bonds: Collection[PricingInputs], settings: MonteCarloEngine, resources: Resources
) -> float:
    """The rough cost of all the simulations that these bonds need."""
    from pricing_core.engines.monte_carlo.group import SimulationGroup

    longest = max(bonds, key=lambda bond: bond.contract.schedule.maturity)
    simulations = SimulationGroup([longest], settings, resources, detailed=False).simulations
    years = simulations[0].sampler.enumerated
    paths = simulations[0].enumerated_paths(years) if years else settings.paths
    drawing = sum(each.path_seconds for each in simulations)
    # Bonds that differ only in their coupons or rates follow a path as one.
    following = {(bond.event_basis, bond.contract.trigger, bond.contract.state) for bond in bonds}
    per_path = drawing * len({bond.event_basis for bond in bonds})
    return paths * (per_path + 2 * _FOLLOWING_SECONDS * len(following)) + _BOND_SECONDS * len(bonds)
