"""How simulations are cut into chunks, and what stops one."""

from itertools import pairwise

import pytest

from pricing_core import InputError
from pricing_core.common.plan import MAX_STAGE_CHUNKS
from pricing_core.engines.monte_carlo.rounds import SimulationPlan
from pricing_core.engines.monte_carlo.simulation import ALIGNMENT
from tests.pricing_core.requests import (
    poisson,
    request,
    simulated,
    step,
    values,
)
from tests.pricing_core.simulating import group_of


@pytest.mark.slow
def test_a_refusal_from_the_middle_of_a_run_names_its_field():
    """One path in 2,000 is caught in a state that it leaves a billion times a year."""
    states = [
        {"name": "calm", "rate": 1e-9, "severity": values(1)},
        {"name": "trap", "waiting_time": values(1e-9), "severity": values(1)},
    ]
    risk = {"type": "semi_markov", "states": states, "transitions": [[1, 0], [0, 1]]}
    run = group_of(request(step(5), risk | {"initial": [0.9995, 0.0005]})).simulations[0]
    with pytest.raises(InputError) as caught:
        run.run(0, 100_000, run.default_design(), lambda: None)
    assert caught.value.pointer == "/risk/states"


@pytest.mark.parametrize("paths", [2, 100_001, 3_000_017, 10**9])
def test_a_stages_chunks_take_each_path_of_each_simulation_once(paths):
    more = {"distortion": {"type": "wang", "kappa": 1}, "engine": simulated(paths=paths)}
    group = group_of(request(step(30), poisson(30), **more))
    chunks = SimulationPlan([group], group.simulations[0].settings, print).chunks(0, paths)
    assert len(chunks) <= MAX_STAGE_CHUNKS
    for number in range(2):
        spans = sorted((first, last) for runs, first, last in chunks if number in runs)
        assert (spans[0][0], spans[-1][1]) == (0, paths)
        assert all(
            end == start and not start % ALIGNMENT for (_, end), (start, _) in pairwise(spans)
        )
