import numpy as np
import pytest

from models.pricing import PricingRequest
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory, resolve_calibrations
from pricing_core.valuation.pricing import plan_pricing
from tests.pricing_core.calibration.fitting import (
    assert_recovers,
    codes,
    column,
    estimates,
    fit,
    period,
    poisson_days,
    refusal,
    values,
)

PLAIN = {"families": ["poisson"], "seasonality": "none"}
TRUTH = {"frequency.rate": 12, "severity.mu": 2, "severity.sigma": 0.8}


def history(years=100, rate=12):
    rng = np.random.default_rng(0)
    days = poisson_days(rng, rate, 1900, years)
    return days, rng.lognormal(2, 0.8, len(days))


def compound(days, losses, years=100, run=fit, severity=None, **fields):
    return run(
        "compound",
        {"day": days, "loss": losses},
        data=column("loss"),
        date_column="day",
        period=period(1900, years),
        frequency=PLAIN,
        severity={"families": ["lognormal"]} | (severity or {}),
        **fields,
    )


def calendar_years(days):
    return days.astype("M8[Y]").astype(int) + 70


def test_both_parts_are_recovered_and_their_scores_add():
    result = compound(*history())
    assert_recovers(result, TRUTH)
    assert [candidate.component for candidate in result.candidates] == ["frequency", "severity"]
    assert result.aic == pytest.approx(sum(candidate.aic for candidate in result.candidates))
    assert result.diagnostics.severities[0].return_period_unit == "years"


def test_undated_losses_need_only_the_length_of_the_record():
    result = fit("compound", data=values(history()[1][:10]), observed_years=50)
    assert result.spec.frequency.rate == 0.2


@pytest.mark.parametrize("family", ["lognormal", "gpd"])
def test_a_truncated_fit_prices_the_process_that_was_observed(family):
    """The bond is lost if a year's recorded losses pass their median, as in half of the years."""
    days, losses = history(500)
    days = days[losses > 9]
    losses = losses[losses > 9]
    result = compound(days, losses, 500, severity={"families": [family], "threshold": 9})
    assert result.spec.frequency.rate == pytest.approx(len(losses) / 500)
    step = {"above": float(np.median(np.bincount(calendar_years(days), losses))), "principal": 0}
    request = PricingRequest.model_validate(
        {
            "bond": {
                "face_value": 1,
                "term_years": 1,
                "trigger": {"type": "steps", "steps": [step]},
            },
            "risk": {"type": "calibrated", "calibration_id": "fit"},
            "rates": {"type": "flat", "rate": 0},
            "engine": {"type": "exact"},
        }
    )
    resources = InMemory(calibrations={"fit": result.model_dump(mode="json")})
    pricing = plan_pricing(resolve_calibrations(request, resources), resources)
    assert abs(execute(pricing).price - 0.5) < 4 * 0.5 / np.sqrt(500)


def test_inflation_is_undone_before_the_threshold_applies():
    days, losses = history()
    nominal = losses * 1.03 ** (calendar_years(days) - 99)
    options = {"severity": {"threshold": 4}}
    expected = estimates(compound(days, losses, **options))
    index = [{"year": 1900 + year, "level": 50 * 1.03**year} for year in range(100)]
    for measure in ({"rate": 0.03}, {"index": index}):
        result = compound(days, nominal, inflation={"to_year": 1999, **measure}, **options)
        assert estimates(result) == pytest.approx(expected, rel=1e-6)
    error = compound(days, nominal, run=refusal, inflation={"to_year": 2005, "index": index[1:]})
    assert (error.pointer, error.detail) == (
        "/fit/inflation/index",
        "Add the level for 1900, 2005.",
    )


@pytest.mark.parametrize("per_year", [1, 12])
def test_diffusion_from_reported_totals(per_year):
    days, losses = history()
    cells = (days.astype("M8[M]").astype(int) + 840) * per_year // 12
    noise = np.random.default_rng(1).normal(0, 6 / np.sqrt(per_year), 100 * per_year)
    totals = np.bincount(cells, losses, 100 * per_year) + noise
    result = compound(
        days, losses, diffusion={"method": "reported_totals", "totals": values(totals)}
    )
    assert_recovers(result, TRUTH | {"diffusion": 6})
    assert result.spec.diffusion == estimates(result)["diffusion"]
    drifting = {"method": "reported_totals", "totals": values(totals + 10)}
    assert "drift" in codes(compound(days, losses, diffusion=drifting))
    short = {"method": "reported_totals", "totals": values(totals[1:])}
    assert compound(days, losses, run=refusal, diffusion=short).pointer == "/fit/diffusion/totals"


def test_diffusion_from_excess_variance():
    days, losses = history(400, rate=40)
    plain = compound(days, losses, 400, diffusion={"method": "excess_variance"})
    assert "weak_diffusion" in codes(plain)
    assert plain.log_likelihood == compound(days, losses, 400).log_likelihood
    # A factor on each year's losses adds (rate × mean loss × its deviation)² to the variance.
    factors = np.random.default_rng(1).choice([0.7, 1.3], 400)
    shaken = compound(
        days, losses * factors[calendar_years(days)], 400, diffusion={"method": "excess_variance"}
    )
    assert_recovers(shaken, {"diffusion": 40 * np.exp(2.32) * 0.3})


def test_only_losses_within_the_period_are_judged():
    days, losses = history()
    losses[[-1, 500]] = -1
    assert "Row 501 " in compound(days, losses, 90, run=refusal).detail
    assert "events_outside_period" in codes(compound(days, losses, 30))
