"""Each vector operation against NumPy."""

import operator

import numba
import numpy as np
import pytest

from pricing_core._numerics import vectors as v

REALS = np.array([3.5, -1.25, 0.0, 7.0, -8.5, 2.0, 2.0, 0.125])
OPERANDS = {
    np.float64: (REALS, np.array([1.0, np.nan, 0.5, 7.0, -9.0, 3.0, -2.0, np.inf])),
    np.int32: (np.array([5, -7, 0, 2**30, -(2**30), 3, 3, 1]), np.array([1, 2, 0, 1, 1, 3, 4, 9])),
    np.uint64: (np.array([5, 2**63 + 9, 0, 8, 1, 3, 3, 2], np.uint64), np.arange(8)),
}
COMPARISONS = [operator.lt, operator.le, operator.gt, operator.ne]
ARITHMETIC = [
    *((kind, op) for kind in OPERANDS for op in (operator.add, operator.sub, operator.mul)),
    *((kind, op) for kind in (np.int32, np.uint64) for op in (operator.and_, operator.rshift)),
]


@pytest.mark.parametrize(("kind", "op"), ARITHMETIC)
def test_arithmetic_works_lane_by_lane_and_with_a_number_on_either_side(kind, op):
    @numba.njit
    def apply(a, b, out):
        v.store(out, 0, op(v.load(a, 0, 8), v.load(b, 0, 8)))
        v.store(out, 8, op(v.load(a, 0, 8), 3))
        v.store(out, 16, op(100, v.load(b, 0, 8)))

    a, b = (each.astype(kind) for each in OPERANDS[kind])
    out = np.zeros((3, 8), kind)
    apply(a, b, out)
    np.testing.assert_array_equal(out, [op(a, b), op(a, kind(3)), op(kind(100), b)])


@pytest.mark.parametrize("op", COMPARISONS)
@pytest.mark.parametrize("kind", OPERANDS)
def test_a_comparison_gives_a_mask(kind, op):
    @numba.njit
    def apply(a, b, out):
        mask = op(v.load(a, 0, 8), v.load(b, 0, 8))
        v.store(out, 0, v.where(mask, v.load(a, 0, 8), 4))
        return v.mask_bits(mask), v.count_true(mask), v.lowest_bit(v.mask_bits(mask))

    a, b = (each.astype(kind) for each in OPERANDS[kind])
    out = np.zeros(8, kind)
    mask = op(a, b)
    assert apply(a, b, out) == (mask @ 2 ** np.arange(8), mask.sum(), mask.argmax())
    np.testing.assert_array_equal(out, np.where(mask, a, 4))


def test_lanes_are_moved_converted_and_reduced():
    @numba.njit
    def apply(reals, out, whole):
        x = v.load(reals, 0, 8)
        v.store(out, 0, v.multiply_add(x, 2.0, v.convert(v.ramp(np.int32, 8), np.float64)))
        v.store(out, 8, v.weave(x, v.full(9.0, 8), 2))
        even, odd = v.unweave(x, 1)
        v.store(out, 24, v.weave(odd, even, 4))
        v.store(out, 32, v.reinterpret(v.reinterpret(x, np.uint64) & (2**63 - 1), np.float64))
        v.store(whole, 0, v.convert(x, np.int32))
        return v.lane(x, 3), v.total(x)

    out = np.zeros((5, 8))
    whole = np.zeros(8, np.int32)
    assert apply(REALS, out, whole) == (REALS[3], REALS.sum())
    assert np.array_equal(out[0], 2 * REALS + np.arange(8))
    assert np.array_equal(out[1:3].reshape(4, 4), np.c_[REALS.reshape(4, 2), np.full((4, 2), 9)])
    assert np.array_equal(out[3], np.r_[REALS[1::2], REALS[::2]])
    assert np.array_equal(out[4], np.abs(REALS))
    assert np.array_equal(whole, np.trunc(REALS))


def test_a_partial_load_gives_zeros_past_its_count():
    @numba.njit
    def apply(reals, count):
        out = np.empty(4)
        v.store(out, 0, v.load_first(reals, 3, 4, count))
        return out

    for count in range(-2, 7):
        assert np.array_equal(apply(REALS, count), REALS[3:7] * (np.arange(4) < count))
