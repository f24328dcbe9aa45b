"""The compiled loop over blocks, against the same kernels called from Python."""

import copy
import dataclasses
from itertools import pairwise

import numpy as np
import pytest
from numba import typeof, types

from models.pricing import PricingRequest
from pricing_core import InputError, price
from pricing_core._numerics.kernel_pointers import address_of, type_key
from pricing_core._numerics.philox import fill_uniform
from pricing_core.common.plan import MAX_STAGE_CHUNKS
from pricing_core.common.resources import InMemory
from pricing_core.contract.terms import deal_of
from pricing_core.engines.monte_carlo import driver
from pricing_core.engines.monte_carlo.group import Study
from pricing_core.engines.monte_carlo.rounds import Rounds
from pricing_core.engines.monte_carlo.simulation import ALIGNMENT
from tests.pricing_core.requests import (
    fixed,
    layer,
    poisson,
    request,
    simulated,
    step,
    tiers,
    values,
)
from tests.reference import load_case

CHAIN = load_case("markov-nuclear-ines-binary")["request"]["risk"]


def study_of(data):
    return Study([deal_of(PricingRequest.model_validate(data))], InMemory(), detailed=True)


@pytest.mark.parametrize("risk", [poisson(2), CHAIN])
@pytest.mark.parametrize("trigger", [step(30), layer("aggregate", 9, 40), tiers((3, 0.4))])
def test_the_driver_gives_the_sums_that_python_does(trigger, risk):
    driven = study_of(request(trigger, risk, 2, bond={"coupon": fixed(0.1, 4)})).simulations[0]
    plain = dataclasses.replace(driven, source=copy.copy(driven.source))
    draw = driven.source.sampler()
    plain.source.sampler = lambda: lambda *arguments: draw(*arguments)
    span = 3 * ALIGNMENT, 700_001, driven.common_design(), lambda: None
    sums = driven.run(*span)
    assert sums[0] == 700_001 - 3 * ALIGNMENT
    np.testing.assert_allclose(sums, plain.run(*span), rtol=1e-9)


def test_a_refusal_passes_out_through_the_driver():
    """One path in 2,000 is caught in a state that it leaves a billion times a year."""
    states = [
        {"name": "calm", "rate": 1e-9, "severity": values(1)},
        {"name": "trap", "waiting_time": values(1e-9), "severity": values(1)},
    ]
    risk = {"type": "semi_markov", "states": states, "transitions": [[1, 0], [0, 1]]}
    run = study_of(request(step(5), risk | {"initial": [0.9995, 0.0005]})).simulations[0]
    with pytest.raises(InputError) as caught:
        run.run(0, 100_000, run.common_design(), lambda: None)
    assert caught.value.pointer == "/risk/states"


@pytest.mark.parametrize("paths", [2, 100_001, 3_000_017, 10**9])
def test_a_stages_chunks_take_each_path_of_each_simulation_once(paths):
    more = {"distortion": {"type": "wang", "kappa": 1}, "engine": simulated(paths=paths)}
    chunks = Rounds([study_of(request(step(30), poisson(30), **more))], False)._chunks(0, paths)
    assert len(chunks) <= MAX_STAGE_CHUNKS
    for number in range(2):
        spans = sorted((first, last) for runs, first, last in chunks if number in runs)
        assert (spans[0][0], spans[-1][1]) == (0, paths)
        assert all(
            end == start and not start % ALIGNMENT for (_, end), (start, _) in pairwise(spans)
        )


def test_values_of_different_types_have_different_keys():
    frozen = np.zeros(4)
    frozen.flags.writeable = False
    arrays = np.zeros(4), frozen, np.zeros(4)[::2], np.zeros((2, 2)), np.zeros(4, np.int32)
    examples = [*arrays, 1, 1.0, True, np.uint64(1), (1, 1.0), (1.0, 1), ((1,), 1.0)]
    assert len({*map(type_key, examples)}) == len({*map(typeof, examples)}) == len(examples)


def test_an_address_is_refused_for_the_wrong_result_type():
    kinds = *[types.uint64] * 3, types.float64[::1]
    assert address_of(fill_uniform, types.none, *kinds)
    with pytest.raises(TypeError, match="not float64"):
        address_of(fill_uniform, types.float64, *kinds)


def test_each_pair_of_kernels_has_its_own_cached_loop():
    for trigger in (step(30), tiers((3, 0.4))):
        price(request(trigger, poisson(2)))
    loops = {loop.func for loop in driver._loops.values()}
    assert len({loop.py_func.__qualname__ for loop in loops}) == len(loops) >= 2
    assert all(len(loop.signatures) == 1 for loop in loops)
