"""A parametric bond's loss by zone, the interval from its years, and its basis risk."""

import math

import numpy as np
import polars as pl
import pytest
from scipy import stats

from pricing_core import InputError
from pricing_core.valuation.catalogue_summary import resampled_interval
from tests.pricing_core.hazard import AROUND_QUAKES, box, catalogue, priced, quakes, zone, zones
from tests.pricing_core.requests import codes, poisson, refusal, request, step

WEST = zone(box(0, 2, 0, 1.5), (7, 0.6), (8, 1), name="west")
EAST = zone(box(0, 2, 1, 3), (7, 0.3), name="east")
HALF_AT_7 = zones(zone(AROUND_QUAKES, (7, 0.5), (8, 1)))
# Missed, overpaid with no loss, short, exact, overpaid, and harmless.
HISTORY = quakes(
    *((1, 6.0), (1, 7.0), (2, 7.0), (3, 7.5), (4, 8.0), (5, 6.0)),
    event=list("abcdef"),
    damage=[140, None, 300, 150, 175, 20],
    rate=[0.01, 0.02, 0.03, 0.04, 0.05, 0.06],
)
LAYER = {"loss_column": "damage", "attachment": 100, "exhaustion": 200}


def by_zone(result):
    return {each.name: each.annual_expected_loss for each in result.catalogue.by_zone}


def test_a_write_down_is_charged_to_its_zones_while_the_year_has_principal_left():
    # In year 1 the later row comes first. In year 2 both zones are hit at once.
    table = quakes((1, 8), (1, 7), (2, 7), lon=[0.5, 2.5, 1.2], month=[9, 3, 1])
    greatest = priced(zones(WEST, EAST), table)
    assert by_zone(greatest) == pytest.approx({"west": (0.7 + 0.6) / 10, "east": 0.3 / 10})
    assert [each.row for each in greatest.catalogue.paying_events] == [2, 1, 3]
    summed = priced(zones(WEST, EAST, combine="sum"), table)
    assert by_zone(summed) == pytest.approx({"west": (0.7 + 0.6) / 10, "east": (0.3 + 0.3) / 10})
    last = summed.catalogue.paying_events[-1]
    assert (last.zone, [each.zone for each in last.zones]) == ("west", ["west", "east"])
    assert last.amount == pytest.approx(90)
    for result in (greatest, summed):
        assert sum(by_zone(result).values()) == pytest.approx(result.metrics.term.expected_loss)


def test_with_rates_the_zones_share_the_loss_as_competing_risks_do():
    table = quakes((1, 7), (1, 7), lon=[0.5, 2.5], rate=[0.3, 0.9])
    whole = [each | {"payouts": [{"at": 7, "write_down": 1}]} for each in (WEST, EAST)]
    result = priced(zones(*whole), table, catalogue(rate_column="rate"))
    lost = -math.expm1(-1.2)
    assert by_zone(result) == pytest.approx({"west": lost / 4, "east": 3 * lost / 4}, abs=1e-8)
    assert result.catalogue.annual_expected_loss_interval is None


@pytest.mark.parametrize("scale", [1e-9, 0.02, 0.3, 30])
def test_with_rates_the_zones_add_up_to_the_exact_engines_loss(scale):
    rng = np.random.default_rng(0)
    columns = {"lon": rng.uniform(0, 3, 30), "rate": scale * rng.random(30)}
    table = quakes(*enumerate(rng.uniform(6, 8, 30).tolist()), **columns)
    trigger = zones(WEST, EAST, between="linear", combine="sum")
    result = priced(trigger, table, catalogue(rate_column="rate"), engine={"type": "exact"})
    expected = result.metrics.term.expected_loss
    assert sum(by_zone(result).values()) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("hits", [0, 1, 6, 500])
def test_all_or_nothing_years_give_jeffreys_interval(hits):
    years = max(50, 4 * hits)
    found = resampled_interval(np.ones(hits), years, 1.0)
    law = stats.beta(hits + 0.5, years - hits + 0.5)
    error = math.sqrt(0.05 * 0.95 / 10_000)
    assert abs(law.cdf(found.high) - 0.95) < 4 * error
    assert abs(law.cdf(found.low) - 0.05) < 4 * error if hits else found.low == 0


@pytest.mark.slow
@pytest.mark.parametrize("chance", [0.04, 0.2])
def test_the_interval_from_fifty_years_covers(chance):
    rng = np.random.default_rng(0)
    records, truth = 500, chance * 0.65
    covered = 0
    for _ in range(records):
        found = resampled_interval(rng.uniform(0.3, 1, rng.binomial(50, chance)), 50, 1.0)
        covered += found.low <= truth <= found.high
    assert covered / records > 0.9 - 4 * math.sqrt(0.9 * 0.1 / records)


def test_many_paying_events_need_no_warning():
    result = priced(HALF_AT_7, quakes(*enumerate([7] * 20 + [6])), catalogue(21))
    assert codes(result) == []


def test_basis_risk_by_hand():
    result = priced(HALF_AT_7, HISTORY, basis_risk=LAYER)
    found = result.basis_risk
    short, over = found.shortfall, found.overpayment
    assert [(each.event, each.wanted, each.paid) for each in short.events] == [
        ("c", 1, 0.5),
        ("a", 0.4, 0),
    ]
    assert [(each.event, each.loss) for each in over.events] == [("b", None), ("e", 175)]
    assert (short.annual_mean, short.probability) == pytest.approx((0.09, 0.2))
    assert (over.annual_mean, over.probability) == pytest.approx((0.075, 0.2))
    assert found.annual_wanted == pytest.approx(0.265)
    assert (found.miss_probability, found.false_payout_probability) == pytest.approx((0.25, 0.25))
    assert "real_losses_missing" in codes(result)


def test_basis_risk_with_rates():
    found = priced(HALF_AT_7, HISTORY, catalogue(rate_column="rate"), basis_risk=LAYER).basis_risk
    assert found.shortfall.annual_mean == pytest.approx(0.01 * 0.4 + 0.03 * 0.5)
    assert found.shortfall.probability == pytest.approx(-math.expm1(-0.04))
    assert found.miss_probability == pytest.approx(0.01 / 0.13)


def test_a_table_of_losses_is_matched_in_any_case_and_its_rows_add_up():
    losses = {"Event": list("ACcDEFz"), "damage": [140, 100, 200, 150, 175, 20, 999]}
    options = LAYER | {"table_id": "l"}
    result = priced(HALF_AT_7, HISTORY.drop("damage"), tables={"l": losses}, basis_risk=options)
    assert result.basis_risk == priced(HALF_AT_7, HISTORY, basis_risk=LAYER).basis_risk
    assert "real_losses_unmatched" in codes(result)


def test_a_track_has_its_loss_in_one_row_or_in_all():
    table = quakes((1, 7), (1, 7), (2, 6), (2, 6), sid=[1, 1, 2, 2], damage=[None, 200, 200, 200])
    assert priced(HALF_AT_7, table, basis_risk=LAYER).basis_risk.annual_wanted == pytest.approx(0.2)
    with pytest.raises(InputError, match="/basis_risk/loss_column: Row 1 "):
        priced(HALF_AT_7, table.with_columns(pl.col("damage").fill_null(5)), basis_risk=LAYER)


@pytest.mark.parametrize(
    ("losses", "by", "words"),
    [
        ({"id": ["a"], "damage": [1]}, None, "Give `by`"),
        ({"event": ["q"], "damage": [1]}, None, "No row"),
        ({"year": [1], "damage": [1]}, ["year"], "fits 2 events"),
    ],
)
def test_losses_that_cannot_be_matched_are_refused(losses, by, words):
    asked = request(HALF_AT_7, catalogue(), basis_risk=LAYER | {"table_id": "l", "by": by})
    error = refusal(asked, tables={"t": HISTORY, "l": losses})
    assert error.pointer == "/basis_risk/by"
    assert words in error.detail


def test_basis_risk_needs_zones_and_a_layer_in_reach():
    assert refusal(request(step(1), poisson(1), basis_risk=LAYER)).pointer == "/basis_risk"
    result = priced(HALF_AT_7, HISTORY, basis_risk=LAYER | {"attachment": 1e8, "exhaustion": 2e8})
    assert "wanted_layer_out_of_reach" in codes(result)
    assert result.basis_risk.miss_probability is None


def test_a_loss_with_a_day_matches_a_timestamp_on_that_day():
    table = quakes((2000, 6.0), time=["2000-01-02T03:04:05Z"])
    losses = {"time": ["2000-01-02"], "damage": [150]}
    options = LAYER | {"table_id": "l", "by": ["time"]}
    found = priced(HALF_AT_7, table, tables={"l": losses}, basis_risk=options).basis_risk
    assert found.shortfall.annual_mean == pytest.approx(0.05)
