import numba
import numpy as np
import pytest
from scipy import stats

from pricing_core._numerics.beta import BetaBatch, beta_variate, multiply_by_betas
from pricing_core._numerics.philox import (
    coarse_uniforms,
    fill_integers,
    fill_uniform,
    philox,
    unit,
)
from pricing_core._numerics.vectors import load, store

U = np.uint64


def join(low, high):
    return U(high << 32 | low)


# The known answers that Salmon, Moraes, Dror and Shaw publish with Random123.
@pytest.mark.parametrize(
    ("counter", "key", "integers"),
    [
        ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_its_published_vectors(counter, key, integers):
    bits = philox(join(*key), join(*counter[2:]), join(*counter[:2]))
    assert bits == (join(*integers[:2]), join(*integers[2:]))


def uniforms(seed, stream, position, count):
    out = np.empty(count)
    fill_uniform(U(seed), U(stream), U(position), out)
    return out


def test_seeds_and_streams_share_no_numbers():
    drawn = np.concatenate([uniforms(s, t, 0, 50_000) for s in range(3) for t in range(3)])
    assert len(np.unique(drawn)) == len(drawn)
    assert stats.kstest(drawn, "uniform").pvalue > 1e-4


def test_a_number_depends_on_its_position_alone():
    assert np.array_equal(uniforms(5, 1, 0, 1000)[666:], uniforms(5, 1, 333, 334))


def test_uniforms_never_reach_0_or_1():
    assert (unit(U(0)), unit(U(2**64 - 1))) == (2.0**-53, 1 - 2.0**-53)


def test_the_four_integers_of_a_draw_are_uncorrelated():
    bits = np.array([philox(U(1), U(2), U(k)) for k in range(20_000)], U)
    drawn = bits.view(np.int32)
    assert np.abs(np.corrcoef(drawn.T) - np.eye(4)).max() < 4.5 / np.sqrt(len(drawn))


@numba.njit
def as_uniforms(integers):
    out = np.empty(8)
    store(out, 0, coarse_uniforms(load(integers, 0, 8)))
    return out


def test_integers_are_the_generators_own_and_stand_for_the_middles_of_equal_slices():
    positions = np.arange(5, 21, dtype=U) ** U(9)
    integers = np.empty(64, np.int32)
    fill_integers(U(1), U(2), positions, 11, integers)
    expected = [half for at in positions[:11] for half in philox(U(1), U(2), at)]
    assert integers.view(U)[:22].tolist() == expected
    integers[:2] = -(2**31), 2**31 - 1
    assert np.array_equal(as_uniforms(integers), (integers[:8] + (2.0**31 + 0.5)) / 2**32)


@numba.njit
def betas(count, a, b):
    return np.array([beta_variate(U(3), U(0), U(k), a, b) for k in range(count)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("a", "b"),
    [
        (1, 1),
        (1, 30),
        (4, 1),
        (7, 2),
        (0.3, 0.6),
        (0.02, 5),
        (1e6, 3e6),
        (5, 0.3),
        (2, 1e12),
        (1e11, 3e11),
    ],
)
def test_beta_variates_follow_their_law(a, b):
    assert stats.kstest(betas(40_000, float(a), float(b)), stats.beta(a, b).cdf).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("a", "b"), [(1e-4, 1e-2), (1e-2, 1e-9), (1e-7, 40)])
def test_beta_variates_of_tiny_shapes_fall_at_the_ends_as_often_as_they_should(a, b):
    drawn = betas(400_000, float(a), float(b))
    assert 0 <= drawn.min() <= drawn.max() <= 1
    for level in (1e-200, 1e-3, 0.999):
        chance = stats.beta(a, b).sf(level)
        assert stats.binomtest(int((drawn > level).sum()), len(drawn), chance).pvalue > 1e-4


@pytest.mark.slow
def test_betas_drawn_together_are_those_drawn_one_by_one():
    size = 512
    a, b = 10 ** np.random.default_rng(0).uniform(-3, 6, (2, size))
    positions = np.arange(size, dtype=U)
    singly = [beta_variate(U(3), U(7), *each) for each in zip(positions, a, b, strict=True)]
    values = np.full(size, 2.0)
    batch = BetaBatch(positions[::-1].copy(), positions, a, b, np.empty(size))
    multiply_by_betas(U(3), U(7), batch, size - 3, values)
    assert (values[::-1] / 2).tolist() == [*singly[:-3], 1, 1, 1]
