"""A stratified group's random integers are spread evenly, while each path's stay independent."""

import numpy as np
import pytest
from scipy import stats

from pricing_core._numerics.block import MAIN, MAX_GROUP, SIZE, Block
from pricing_core._numerics.hypercube import path_integers
from pricing_core._numerics.philox import fill_integers
from pricing_core._numerics.quantile_table import quantile_table
from pricing_core._numerics.quantiles import FIRST_LAW
from pricing_core.risk.multi_indicator import _MinusChance
from pricing_core.risk.sampling.sizes import draw_sizes

GROUPS, DRAWS = 2000, 3
BLOCK = Block.of_pairs(7, MAIN, 0, GROUPS // 2, MAX_GROUP, stratified=True)
PATHS = np.arange(BLOCK.paths, dtype=np.uint64)
POSITIONS = ((PATHS[:, None] << np.uint64(24)) + np.arange(DRAWS, dtype=np.uint64)).ravel()


def integers(block, positions):
    room = (len(positions) + 7) // 8 * 8
    return path_integers(block, SIZE, 1, positions, room)[0].reshape(-1, 4)[: len(positions)]


@pytest.fixture(scope="module")
def uniforms():
    """By group, member and dimension."""
    return (integers(BLOCK, POSITIONS).view(np.uint32) / 2**32).reshape(GROUPS, MAX_GROUP, -1)


def test_a_group_has_one_number_in_each_slice_of_every_dimension(uniforms):
    slices = np.sort((uniforms * MAX_GROUP).astype(int), axis=1)
    assert (slices == np.arange(MAX_GROUP)[:, None]).all()


@pytest.mark.parametrize("member", [0, 37, 63])
def test_one_paths_numbers_are_uniform_and_uncorrelated(uniforms, member):
    own = uniforms[:, member]
    assert stats.kstest(own.ravel(), "uniform").pvalue > 1e-4
    assert np.abs(np.corrcoef(own.T) - np.eye(4 * DRAWS)).max() < 4.5 / np.sqrt(GROUPS)


def test_an_interaction_has_no_more_variance_than_under_independent_paths(uniforms):
    centred = uniforms - 0.5
    for other in range(1, 4 * DRAWS):
        squares = (centred[:, :, 0] * centred[:, :, other]).mean(axis=1) ** 2
        assert squares.mean() < 1 / 144 / 63 + 4 * stats.sem(squares)


def test_a_number_does_not_depend_on_which_others_are_drawn():
    chosen = np.random.default_rng(0).permutation(len(POSITIONS))[:501]
    assert np.array_equal(integers(BLOCK, POSITIONS[chosen]), integers(BLOCK, POSITIONS)[chosen])


def test_independent_paths_get_the_generators_own_integers():
    expected = np.empty(4 * 800, np.int32)
    fill_integers(BLOCK.seed, SIZE, POSITIONS, 800, expected)
    plain = Block.of_pairs(7, MAIN, 0, GROUPS // 2, MAX_GROUP, stratified=False)
    assert np.array_equal(integers(plain, POSITIONS[:800]).ravel(), expected)


@pytest.mark.parametrize(("size", "events"), [(64, 4), (64, 36), (5, 20), (2, 2100)])
def test_sizes_on_a_hypercube_have_the_law_of_independent_ones(size, events):
    block = Block.of_pairs(1, MAIN, 0, 500, size, stratified=True)
    offsets = (events * (np.arange(block.paths)[:, None] + np.arange(2))).astype(np.int32)
    table = quantile_table([_MinusChance()])
    room = events * block.paths
    losses, _ = draw_sizes(block, offsets, room, np.empty(0), table, FIRST_LAW, 1.0, 0)
    own = -losses.reshape(block.groups, size, events)[:, -1]
    assert stats.kstest(own.ravel(), "uniform").pvalue > 1e-4
    squares = (own - 0.5).sum(axis=1) ** 2
    assert abs(squares.mean() - events / 12) < 4 * stats.sem(squares)
