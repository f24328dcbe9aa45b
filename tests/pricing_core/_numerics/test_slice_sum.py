import numpy as np
import pytest

from pricing_core._numerics.slice_sum import slice_sum


def test_run_sum_adds_just_its_run():
    values = np.random.default_rng(0).random(100)
    values[[4, 71]] = np.nan
    for stop in range(5, 72):
        assert slice_sum(values, 5, stop) == pytest.approx(values[5:stop].sum(), rel=1e-14)
