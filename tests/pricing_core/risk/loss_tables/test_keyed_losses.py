import numpy as np
import pytest

from pricing_core.risk.loss_tables.keyed_losses import (
    bound_totals,
    key_shares,
    list_events,
    sort_by_event,
    weigh_years,
)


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


@pytest.mark.parametrize(("event_floor", "year_floor"), [(0, 0), (0, 9), (3, 3), (2, 6)])
def test_weighed_years_keep_the_events_and_years_that_reach_the_floors(event_floor, year_floor):
    rng = np.random.default_rng(0)
    events = np.repeat(np.arange(900, dtype=np.int32), 2)
    keys = rng.integers(4, size=events.size)
    amounts = rng.lognormal(0.5, 1, events.size)
    multipliers = np.array([0, 0.3, 1, 0.8])
    years = rng.permutation(300)[:200]
    weighted = np.bincount(events, amounts * multipliers[keys]).reshape(300, 3)[years]
    counts = (weighted > 0) & (weighted >= event_floor)
    counts &= (weighted * counts).sum(axis=1, keepdims=True) >= year_floor

    listed = list_events(
        years, 3 * np.arange(301), np.bincount(events, amounts), float(event_floor)
    )
    by_key = sort_by_event(events, keys, amounts, 900)
    kept, offsets, places, losses = weigh_years(
        years, *listed, by_key, multipliers, float(event_floor), float(year_floor)
    )
    assert kept.tolist() == years[counts.any(axis=1)].tolist()
    assert np.diff(offsets).tolist() == [n for n in counts.sum(axis=1) if n]
    assert places.tolist() == (3 * years[:, None] + np.arange(3))[counts].tolist()
    assert losses == pytest.approx(weighted[counts])
