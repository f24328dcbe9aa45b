import numpy as np
import pytest

from pricing_core.risk.loss_tables.keyed_losses import bound_totals, key_shares, sort_by_event


@pytest.mark.parametrize("spread", [1, 30])
def test_bounds_hold_each_years_weighted_total_and_are_close_to_it(spread):
    rng = np.random.default_rng(spread)
    years, key_count = 500, 12
    events = rng.permutation(np.repeat(np.arange(3 * years, dtype=np.int32), 4))
    keys = rng.integers(key_count, size=events.size)
    amounts = rng.lognormal(0, spread, events.size)
    multipliers = rng.random(key_count) ** spread * (rng.random(key_count) < 0.7)
    totals = np.bincount(events // 3, amounts)
    weighted = np.bincount(events // 3, amounts * multipliers[keys])

    by_key = sort_by_event(events, keys, amounts, 3 * years)
    order = np.argsort(events, kind="stable")
    assert by_key.keys.tolist() == keys[order].tolist()
    assert by_key.amounts.tolist() == amounts[order].tolist()

    shares = key_shares(by_key, 3 * np.arange(years + 1), totals, key_count)
    bounds = bound_totals(shares, totals, multipliers)
    assert (weighted <= bounds).all()
    assert (bounds <= weighted + 1e-5 * totals).all()
