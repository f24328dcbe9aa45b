import math
import re

import numpy as np
import polars as pl
import pytest
from scipy import stats

from pricing_core import price, solve
from tests.pricing_core.requests import (
    assert_near,
    codes,
    fixed,
    layer,
    poisson,
    refusal,
    request,
    simulated,
    step,
    tiers,
    values,
)

EXACT = {"type": "exact"}
EXPONENTIAL = poisson(2, {"type": "exponential", "mean": 10})
ATTACHMENT = "bond.trigger.attachment"
CHANCE = "metrics.term.attachment_probability"


def search(base, path, low, high, field, value):
    target = {"field": field, "value": value}
    return {"base": base, "path": path, "low": low, "high": high, "target": target}


@pytest.mark.parametrize("engine", [EXACT, simulated()])
def test_the_coupon_for_par_is_the_par_coupon(engine):
    base = request(
        layer("occurrence", 30, 50), EXPONENTIAL, 3, bond={"coupon": fixed(0, 4)}, engine=engine
    )
    found = solve(search(base, "bond.coupon.rate", 0, 0.5, "price", 100))
    assert found.value == pytest.approx(price(base).par_coupon, rel=1e-9)
    assert found.pricing.price == pytest.approx(100, rel=1e-9)


@pytest.mark.parametrize("engine", [EXACT, simulated()])
def test_the_attachment_for_a_one_in_a_hundred_chance(engine):
    base = request(layer("occurrence", 30, 200), EXPONENTIAL, engine=engine)
    found = solve(search(base, ATTACHMENT, 1, 199, CHANCE, 0.01))
    # A probability within 1e-6 puts the attachment within 1e-3.
    assert_near(found.value, found.std_error, -10 * math.log(-math.log(0.99) / 2), slack=1e-3)
    assert (found.std_error > 0) == (engine != EXACT)
    assert found.warnings == []
    base["bond"]["trigger"]["attachment"] = found.value
    assert price(base) == found.pricing


def test_a_target_outside_the_bracket_gets_the_values_at_both_ends():
    base = request(step(1), poisson(0))
    error = refusal(search(base, "rates.rate", 0, 0.1, "price", 80), solve)
    assert error.pointer == "/target/value"
    assert "100 at 0 and 90.483742 at 0.1" in error.detail


@pytest.mark.parametrize("engine", [EXACT, simulated(paths=10_000)])
def test_a_figure_that_jumps_past_its_target_is_flagged_at_the_jump(engine):
    base = request(step(1), poisson(1, values(10)), engine=engine)
    found = solve(
        search(base, "bond.trigger.steps.0.above", 1, 19, "metrics.term.expected_loss", 0.5)
    )
    assert codes(found) == ["target_not_met"]
    assert found.value == pytest.approx(10, abs=1e-3)


@pytest.mark.parametrize(("low", "high"), [(0, 0.1), (-0.1, 0)])
def test_an_end_of_the_bracket_can_be_the_answer(low, high):
    found = solve(search(request(step(1), poisson(0)), "rates.rate", low, high, "price", 100))
    assert (found.value, found.pricing.price) == (0, 100)


@pytest.mark.parametrize(
    ("path", "low", "high", "pointer"),
    [
        ("bond.trigger.attach", 1, 2, "/path"),
        ("bond.trigger.from_event", 1, 3, "/path"),
        ("bond.trigger.attachment", 2, 1, "/high"),
        ("bond.trigger.attachment", -1, 1, "/low"),
        ("bond.trigger.attachment", 1, 99, "/base/bond/trigger/exhaustion"),
    ],
)
def test_a_bad_search_is_refused(path, low, high, pointer):
    base = request(layer("occurrence", 30, 50), EXPONENTIAL)
    assert refusal(search(base, path, low, high, "price", 90), solve).pointer == pointer


@pytest.mark.parametrize("target", [100 - 3e-9, 100 - 7e-9])
def test_both_ends_can_meet_the_target_from_either_side(target):
    found = solve(search(request(step(1), poisson(0)), "rates.rate", 0, 1e-10, "price", target))
    assert found.pricing.price == pytest.approx(100 * math.exp(-found.value), abs=1e-12)
    assert found.pricing.price == pytest.approx(target, rel=1e-9)


def stated_range(found):
    """The ends of the range of values that a solution's warning gives."""
    [detail] = [each.detail for each in found.warnings if each.code == "solution_not_unique"]
    return [float(end) for end in re.search(r"about (\S+) to (\S+)\. ", detail).groups()]


@pytest.mark.slow
@pytest.mark.parametrize("engine", [EXACT, simulated(paths=4096)])
@pytest.mark.parametrize("digits", [17, 8, 6, 4])
@pytest.mark.parametrize(("losses_above", "start", "end"), [(3, 1, 10), (2, 10, 20), (0, 30, 99)])
def test_a_plateau_is_found_from_its_level_as_printed(engine, digits, losses_above, start, end):
    """The first and last plateaus hold an end of the search, and the last is riskless."""
    base = request(tiers((5, 1)), poisson(1, values(10, 20, 30)), engine=engine)
    level = 100 * math.exp(-0.04 - losses_above / 3)
    target = float(f"{level:.{digits}g}")
    found = solve(search(base, "bond.trigger.tiers.0.above", 1, 99, "price", target))
    assert start <= found.value <= end
    assert_near(found.pricing.price, found.pricing.std_error, level, slack=1e-4)
    assert "target_not_met" not in codes(found)
    assert stated_range(found) == pytest.approx([start, end], abs=0.011 * (end - start))
    base["bond"]["trigger"]["tiers"][0]["above"] = found.value
    assert price(base) == found.pricing


@pytest.mark.parametrize(
    ("target", "start"), [(0.1, 270), (1 / 30, 290), (0.0333, 290), (0.6667, 100), (0.96667, 10)]
)
def test_a_plateau_of_a_year_table_is_found(target, start):
    tables = {"t": pl.DataFrame({"year": range(1, 31), "loss": range(10, 301, 10)})}
    risk = {"type": "year_table", "table_id": "t", "years": 30}
    base = request(layer("occurrence", 5, 400), risk)
    found = solve(search(base, ATTACHMENT, 1, 399, CHANCE, target), tables=tables)
    assert start < round(found.value, 1) < start + 10
    assert stated_range(found) == pytest.approx([start, start + 10], abs=0.11)


@pytest.mark.parametrize("target", [1e-6, 1e-8])
def test_a_remote_target_is_not_taken_for_the_riskless_plateau(target):
    base = request(tiers((5, 1)), EXPONENTIAL, engine=EXACT)
    found = solve(search(base, "bond.trigger.tiers.0.above", 1, 999, CHANCE, target))
    assert found.value == pytest.approx(-10 * math.log(target / 2), abs=0.01)
    assert found.warnings == []


def test_a_round_target_does_not_stand_for_a_plateau_near_it():
    base = request(step(5), poisson(1, values(10)), rates={"type": "flat", "rate": 0.0004})
    base["engine"] = EXACT
    wanted = search(base, "bond.trigger.steps.0.above", 1, 999, "price", 100)
    assert "99.960008 at 999" in refusal(wanted, solve).detail


@pytest.mark.slow
def test_the_error_of_a_value_rests_on_the_slope_at_that_value():
    """The chance is 1 − exp(−m), where m = 2·exp(−level / 10), and is far from straight."""
    slopes = []
    for seed in range(20):
        base = request(tiers((5, 1)), EXPONENTIAL, engine=simulated(paths=2048, seed=seed))
        found = solve(search(base, "bond.trigger.tiers.0.above", 1, 500, CHANCE, 0.05))
        error = found.pricing.metrics.term.attachment_probability_std_error
        slopes.append(error / found.std_error)
    assert_near(np.mean(slopes), stats.sem(slopes), -0.95 * math.log(0.95) / 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("severity", "target", "exact_value"),
    [
        # The target lies in a jump, at about one standard error from the next plateau's level.
        (values(10, 20, 30), 1 - math.exp(-1) + 0.0004, 10),
        # It lies in the middle of a jump that is not much larger than the error.
        (values(*range(1, 401)), 1 - math.exp(-1.5 * 380.5 / 400), 20),
    ],
)
def test_the_error_of_a_value_covers_the_truth_or_comes_with_a_warning(
    severity, target, exact_value
):
    seeds = 20
    covered = 0
    for seed in range(seeds):
        base = request(
            tiers((5, 1)), poisson(1.5, severity), engine=simulated(paths=2048, seed=seed)
        )
        found = solve(search(base, "bond.trigger.tiers.0.above", 1, 99, CHANCE, target))
        covered += abs(found.value - exact_value) <= 1.96 * found.std_error or bool(found.warnings)
    assert covered >= stats.binom.ppf(0.001, seeds, 0.95)
