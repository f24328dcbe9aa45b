"""Prices from fits: what they say of the fit, and the intervals that its data allows."""

import base64
import zlib
from functools import cache

import numpy as np
import pytest
from scipy import stats

from models.pricing import PricingRequest
from pricing_core import calibrate, price, solve, sweep
from pricing_core.analyses.prices import plan_price
from pricing_core.analyses.uncertainty import models
from pricing_core.calibration.likelihood import FitError
from pricing_core.common.fits import fill_calibrations
from pricing_core.common.plan import execute
from pricing_core.library.caller_resources import CallerResources
from tests.pricing_core.analyses.uncertainty import histories
from tests.pricing_core.calibration.fitting import values
from tests.pricing_core.requests import (
    codes,
    floating,
    layer,
    poisson,
    refusal,
    request,
    step,
    tiers,
)

REFERENCE = {"type": "calibrated", "calibration_id": "fit"}
EXACT = {"type": "exact"}
LOSSES = histories.LAWS["lognormal"].rvs(60, random_state=1)


@cache
def compound(*families):
    fit = {"type": "compound", "data": values(LOSSES), "observed_years": 40}
    return calibrate({"fit": fit | {"severity": {"families": list(families)}}})


def priced(trigger, fit, risk=REFERENCE, **more):
    return price(request(trigger, risk, **more), calibrations={"fit": fit})


@pytest.mark.slow
@pytest.mark.parametrize("family", histories.LAWS)
def test_the_interval_holds_the_true_expected_loss_nine_times_in_ten(family):
    count = 80
    sides = [histories.side(family, 19, seed) for seed in range(count)]
    assert sides.count(0) / count > 0.9 - 3 * np.sqrt(0.9 * 0.1 / count)
    assert count - sides.count(0) > 0


def test_a_fitted_rate_has_the_interval_of_its_posterior_law():
    fit = calibrate({"fit": {"type": "frequency", "counts": values([1, 0, 2, 0])}})
    risk = poisson(1) | {"frequency": REFERENCE}
    draws = 300
    found = priced(step(0), fit, risk, engine=EXACT, uncertainty={"draws": draws}).uncertainty
    rate = stats.gamma(3.5, scale=1 / 4)
    figure = found.attachment_probability
    for level, chance in ((0.05, figure.low), (0.5, figure.median), (0.95, figure.high)):
        assert abs(rate.cdf(-np.log1p(-chance)) - level) < 4 * np.sqrt(level * (1 - level) / draws)
    assert found.price.low == pytest.approx(100 * np.exp(-0.04) * (1 - figure.high))
    assert (found.engine, found.draws, found.failed_draws) == ("exact", draws, 0)


def test_simulation_noise_does_not_widen_the_interval():
    terms = {"bond": {"coupon": floating(0.05, 2)}, "uncertainty": {"draws": 12}}
    trigger = layer("occurrence", 500, 900)
    exact = priced(trigger, compound("lognormal"), engine=EXACT, **terms)
    # A cover that pays nothing changes no price, but only simulation can follow it.
    idle = trigger | {"inuring": [{"share": 0, "annual_limit": 1}]}
    drawn = priced(idle, compound("lognormal"), **terms)
    assert (exact.uncertainty.engine, drawn.uncertainty.engine) == ("exact", "monte_carlo")
    for name, value in exact.uncertainty.price:
        assert abs(getattr(drawn.uncertainty.price, name) - value) < 8 * drawn.std_error
    assert drawn.uncertainty.price.std > 20 * drawn.std_error


def test_rivals_take_part_by_their_akaike_weights():
    fit = compound("lognormal", "gpd", "weibull")
    rivals = [each for each in fit.candidates if each.component == "severity"]
    weights = np.exp([-each.aic / 2 for each in rivals])
    options = {"draws": 40, "rival_models": True}
    result = priced(tiers((2000, 1)), fit, engine=EXACT, uncertainty=options)
    found = result.uncertainty.models
    assert [each.name for each in found] == [each.name for each in rivals]
    assert [each.weight for each in found] == pytest.approx(weights / weights.sum())
    for model, rival in zip(found, rivals, strict=True):
        alone = price(request(tiers((2000, 1)), poisson(1.5, rival.spec), engine=EXACT))
        assert model.price == pytest.approx(alone.price)
        assert model.expected_loss == pytest.approx(alone.metrics.term.expected_loss)
    [summary] = result.fits
    family = summary.families[1]
    assert (summary.calibration_id, summary.path, summary.observations) == ("fit", "risk", 60)
    assert summary.largest_loss == LOSSES.max()
    assert [each.weight for each in (family, *family.rivals)] == [each.weight for each in found]


def test_draws_do_not_depend_on_threads_or_on_the_id():
    def run(name, threads, seed=0):
        risk = {"type": "calibrated", "calibration_id": name}
        asked = request(step(900), risk, uncertainty={"draws": 100, "seed": seed})
        resources = CallerResources(None, {name: compound("gpd").model_dump(mode="json")})
        filled, fits = fill_calibrations(PricingRequest(**asked), resources)
        return execute(plan_price(filled, resources, fits), threads).uncertainty

    assert run("a", 1) == run("b", 3) != run("a", 1, seed=1)


def test_failed_refits_are_counted_and_too_many_are_refused(monkeypatch):
    def failing(share):
        def draw_part(part, choice, rng, checkpoint):
            if part.path == ["severity"] and rng.random() < share:
                raise FitError("it is made to fail")
            return choice.spec

        monkeypatch.setattr(models, "draw_part", draw_part)
        return request(step(900), REFERENCE, engine=EXACT, uncertainty={"draws": 60})

    result = price(failing(0.2), calibrations={"fit": compound("gpd")})
    assert 0 < result.uncertainty.failed_draws == 60 - result.uncertainty.draws
    assert "refits_failed" in codes(result)
    assert refusal(failing(0.9), calibrations={"fit": compound("gpd")}).pointer == "/uncertainty"


@pytest.mark.parametrize(
    ("trigger", "expected"),
    [
        (layer("occurrence", 1.1 * LOSSES.max(), 2 * LOSSES.max()), ["beyond_largest_loss"]),
        (layer("occurrence", 0.5 * LOSSES.max(), 2 * LOSSES.max()), ["top_of_layer_unobserved"]),
        (layer("occurrence", 0.5 * LOSSES.max(), LOSSES.max()), []),
        (layer("occurrence", 2 * LOSSES.max(), 1e4, from_event=2), ["beyond_largest_loss"]),
        (layer("aggregate", 3 * LOSSES.max(), 1e4), ["beyond_largest_loss"]),
        (tiers((2 * LOSSES.max(), 1)), ["beyond_largest_loss"]),
        (step(2 * LOSSES.max()), ["beyond_largest_loss"]),
    ],
)
def test_a_price_says_when_its_layer_is_beyond_the_data(trigger, expected):
    found = codes(priced(trigger, compound("lognormal")))
    assert [code for code in found if "largest" in code or "unobserved" in code] == expected


def test_a_total_that_usual_years_reach_is_not_beyond_the_data():
    losses = stats.expon.rvs(size=2000, random_state=0)
    fit = histories.fitted("exponential", losses, 10)
    assert losses.max() < 190
    assert "beyond_largest_loss" not in codes(priced(step(190), fit))
    assert "beyond_largest_loss" in codes(priced(step(260), fit))


def test_a_fits_warnings_follow_it_into_prices_sweeps_and_solutions():
    fit = histories.fitted("gpd", LOSSES[:12], 10)
    assert "few_observations" in codes(fit)
    base = request(layer("occurrence", 100, 300), REFERENCE, engine=EXACT)
    path = "bond.trigger.attachment"
    target = {"field": "price", "value": price(base, calibrations={"fit": fit}).price}
    search = {"base": base, "path": path, "low": 50, "high": 200, "target": target}
    results = [
        price(base, calibrations={"fit": fit}),
        sweep({"base": base, "axes": [{"path": path, "values": [50]}]}, calibrations={"fit": fit}),
        solve(search, calibrations={"fit": fit}).pricing,
    ]
    for result in results:
        assert "few_observations" in codes(result)
        assert (result.fits[0].path, result.fits[0].warnings) == ("risk", fit.warnings)


def test_sweeps_and_solutions_give_the_uncertainty_that_a_price_does():
    fits = {"fit": compound("gpd")}
    base = request(step(900), REFERENCE, engine=EXACT, uncertainty={"draws": 10})
    alone = price(base, calibrations=fits)
    path = "bond.trigger.steps.0.above"
    swept = sweep({"base": base, "axes": [{"path": path, "values": [600, 900]}]}, calibrations=fits)
    target = {"field": "price", "value": alone.price}
    search = {"base": base | {"sample_paths": 2}, "path": path, "low": 600, "high": 1500}
    solved = solve(search | {"target": target}, calibrations=fits).pricing
    assert len(solved.sample_paths) == 2
    for found in (swept.points[1], solved):
        assert dict(found.uncertainty.price) == pytest.approx(dict(alone.uncertainty.price), 1e-4)
    assert swept.points[0].uncertainty.price.median < alone.uncertainty.price.median
    inside = {"base": base, "axes": [{"path": "risk.severity.shape", "values": [0.1]}]}
    assert refusal(inside, sweep, calibrations=fits).pointer == "/axes/0/path"


def test_what_cannot_have_an_uncertainty_is_refused_with_the_cure():
    fit = compound("gpd").model_dump(mode="json")
    asked = request(step(900), REFERENCE, uncertainty={})
    error = refusal(asked | {"risk": fit["spec"]})
    assert (error.pointer, "`calibrated`" in error.detail) == ("/uncertainty", True)
    later = base64.b64encode(zlib.compress(b'{"format": 2, "parts": []}')).decode()
    for kept in (None, "not base64", later, fit["resampling"][:-40]):
        error = refusal(asked, calibrations={"fit": fit | {"resampling": kept}})
        assert (error.pointer, "Refit" in error.detail) == ("/risk/calibration_id", True)
    for given in (fit["spec"], "text", {"spec": 3}, {"spec": fit["spec"]}):
        assert "result" in refusal(asked, calibrations={"fit": given}).detail
    assert refusal(asked).pointer == "/risk/calibration_id"
    job = {"id": "x", "status": "succeeded", "result": fit}
    assert priced(step(900), job).price == priced(step(900), fit).price
