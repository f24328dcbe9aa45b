"""How the paths of a stratified group share out each random number."""

import numpy as np
import pytest
from scipy import stats

from pricing_core._numerics.block import COUNT, LARGEST, MAIN, Block, path_uniforms


def by_group(block, purpose):
    return path_uniforms(block, purpose, 0).reshape(block.groups, block.group_size)


@pytest.mark.parametrize("size", [2, 7, 16, 64])
@pytest.mark.parametrize("purpose", [COUNT, LARGEST])
def test_a_group_has_one_number_in_each_slice_and_each_path_is_uniform(size, purpose):
    uniforms = by_group(Block.of_pairs(1, MAIN, 0, 1000, size, True), purpose)
    assert (np.sort((uniforms * size).astype(int)) == np.arange(size)).all()
    for member in (0, size - 1):
        assert stats.kstest(uniforms[:, member], "uniform").pvalue > 1e-4


def test_the_lattice_measures_an_interaction_better_than_a_random_order():
    block = Block.of_pairs(1, MAIN, 0, 1000, 64, True)
    places = (np.arange(64) + 0.5) / 64

    def group_means(block):
        return ((places - 0.5) * (by_group(block, COUNT) - 0.5)).mean(axis=1)

    on_lattice, shuffled = group_means(block), group_means(block.without_lattice())
    assert abs(on_lattice.mean()) < 4 * stats.sem(on_lattice)
    # A random order leaves this product, which has no main effects, all its variance of 1/144.
    assert shuffled.var() == pytest.approx(1 / 144 / 63, rel=0.4)
    assert on_lattice.var() < shuffled.var() / 3
