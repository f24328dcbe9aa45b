"""Draws of every kind of fitted risk model scatter as its standard errors say, and are priced."""

import numpy as np
import pytest
from scipy import stats

from pricing_core import calibrate, price
from pricing_core.calibration.draws.fitted_model import DrawableFit, draw_part
from tests.pricing_core.calibration.fitting import days_at, period, poisson_days, values
from tests.pricing_core.requests import poisson, request, simulated, step
from tests.reference import pick
from tests.service.reports.jobs import example

pytestmark = pytest.mark.slow

REFERENCE = {"type": "calibrated", "calibration_id": "fit"}


def severity(losses, family, **more):
    return {"type": "severity", "data": values(losses), "families": [family], **more}


def dated(days):
    return [str(day) for day in days]


def chain(rng, size, **more):
    states = np.cumsum(rng.random(size) < 0.1) % 2
    waits = rng.exponential(np.where(states, 0.2, 0.02))
    days = days_at(np.append(0, waits[:-1].cumsum()), 1950)
    losses = rng.lognormal(1 + 2 * states, 0.5)
    labels = {} if "hidden_states" in more else {"states": [f"s{state}" for state in states]}
    laws = {"severity": {"families": ["lognormal"]}}
    return {
        "type": "semi_markov",
        "data": values(losses),
        "dates": dated(days),
        **labels,
        **laws,
        **more,
    }


def with_diffusion(rng):
    days = poisson_days(rng, 5, 1960, 60)
    losses = rng.lognormal(1, 0.5, len(days))
    totals = np.bincount(days.astype("M8[Y]").astype(int) + 10, losses, 60) + rng.normal(0, 2, 60)
    return {
        "type": "compound",
        "data": values(losses),
        "dates": dated(days),
        "period": period(1960, 60),
        "severity": {"families": ["lognormal"]},
        "frequency": {"families": ["poisson"], "seasonality": "monthly"},
        "diffusion": {"method": "reported_totals", "totals": values(totals)},
    }


def counts(numbers, family, **more):
    return {"type": "frequency", "counts": values(numbers), "families": [family], **more}


def indicators(rng):
    scores = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 250).T
    series = [
        {"name": name, "data": values(np.exp(x)), "splice_at": 1.5, "bodies": ["gamma"]}
        for name, x in zip("ab", scores, strict=True)
    ]
    fit = {"type": "multi_indicator", "indicators": series, "observed_years": 50}
    return fit | {"copula_families": ["frank"]}


YEARS = np.arange(60)
# Each fit, and the parameters whose scatter is compared with their standard errors.
FITS = {
    "gamma": (lambda r: severity(r.gamma(2, 3, 300), "gamma"), ["shape", "scale"]),
    "many": (lambda r: severity(r.weibull(2, 50_000), "weibull"), ["shape", "scale"]),
    "rounded": (lambda r: severity(np.ceil(r.lognormal(2, 1, 500)), "lognormal"), ["mu", "sigma"]),
    "truncated": (lambda r: severity(r.lognormal(2, 1, 900), "lognormal", threshold=3), ["mu"]),
    "gev": (
        lambda r: severity(stats.genextreme.rvs(-0.2, size=300, random_state=r), "gev"),
        ["location", "scale", "shape"],
    ),
    "spliced": (
        lambda r: severity(r.lognormal(0, 1, 900), "spliced", splice_at=2, bodies=["beta"]),
        ["body.b", "tail_probability", "scale", "shape"],
    ),
    "point_process": (
        lambda r: (
            {"type": "point_process", "data": values(r.pareto(4, 900)), "threshold": 0.3}
            | {"observed_years": 50}
        ),
        ["location", "scale", "shape"],
    ),
    "negative_binomial": (
        lambda r: counts(r.negative_binomial(3, 0.3, 150), "negative_binomial"),
        ["mean", "variance"],
    ),
    "cyclic": (
        lambda r: counts(r.poisson(20 + 15 * np.exp(np.cos(YEARS * 2 * np.pi / 9))), "cyclic"),
        ["cycle_amplitude", "cycle_years"],
    ),
    "diffusion": (with_diffusion, ["frequency.rate", "frequency.monthly_weights.3", "diffusion"]),
    "labelled": (
        lambda r: chain(r, 400),
        ["transitions.0.1", "states.0.rate", "states.1.severity.mu"],
    ),
    "waits": (
        lambda r: chain(r, 400, waiting_families=["weibull"]),
        ["states.1.waiting_time.shape"],
    ),
    "hidden": (lambda r: chain(r, 200, hidden_states=2), ["states.0.rate", "states.1.severity.mu"]),
    "copula": (indicators, ["copula.theta", "indicators.1.severity.shape"]),
}


def drawn_specs(result, count):
    fit = DrawableFit(result, rivals=False)
    rng = np.random.default_rng(0)
    return [
        fit.spec_with([draw_part(part, part.choices[0], rng, lambda: None) for part in fit.parts])
        for _ in range(count)
    ]


@pytest.mark.parametrize("name", FITS)
def test_draws_centre_on_the_estimate_and_scatter_by_its_standard_error(name):
    make, paths = FITS[name]
    result = calibrate({"fit": make(np.random.default_rng(1))})
    count = 16 if name in ("hidden", "cyclic") else 40
    specs = drawn_specs(result, count)
    rows = {row.name: row for row in result.parameters}
    for path in paths:
        scores = [(pick(spec, path) - rows[path].estimate) / rows[path].std_error for spec in specs]
        # The two methods agree only to the order of a third of a standard error.
        assert abs(np.mean(scores)) < 1 / 3 + 4 / np.sqrt(count), path
        assert abs(np.log(np.std(scores, ddof=1))) < 4 / np.sqrt(2 * count), path


def test_an_arma_forecast_far_ahead_scatters_as_the_mean_does():
    counts_fit = counts(
        np.random.default_rng(1).poisson(30, 60), "arma", arma_order={"ar": 1, "ma": 0}
    )
    result = calibrate({"fit": counts_fit})
    mean = result.parameters[0]
    scores = [
        (spec["rates"][-1] - mean.estimate) / mean.std_error for spec in drawn_specs(result, 20)
    ]
    assert abs(np.mean(scores)) < 4 / np.sqrt(20)
    assert abs(np.log(np.std(scores, ddof=1))) < 4 / np.sqrt(40)


def test_an_empirical_law_is_drawn_by_the_bayesian_bootstrap():
    result = calibrate({"fit": severity([1] * 30 + [2] * 10, "empirical")})
    shares = [spec["weights"][1] / sum(spec["weights"]) for spec in drawn_specs(result, 200)]
    assert stats.kstest(shares, stats.beta(10, 30).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    "name", ["severity", "point-process", "frequency", "compound", "semi-markov", "multi-indicator"]
)
def test_every_example_fit_gives_a_price_with_rivals(name):
    result = calibrate(example(f"calibration-synthetic-{name}"))
    risk = REFERENCE
    if name in ("severity", "point-process", "frequency"):
        risk = poisson(2) | {"frequency" if name == "frequency" else "severity": REFERENCE}
    trigger = step(50 if name == "frequency" else result.diagnostics.data[0].maximum / 2)
    if name == "multi-indicator":
        watched = [{"indicator": x.name, "quantile": 0.9} for x in result.spec.indicators]
        trigger = {"type": "multi_indicator", "attachments": watched, "retention": "mean"}
    options = {"engine": simulated(paths=4000), "uncertainty": {"draws": 6, "rival_models": True}}
    found = price(request(trigger, risk, **options), calibrations={"fit": result}).uncertainty
    assert (found.draws, found.failed_draws) == (6, 0)
    assert 0 <= found.price.low < found.price.median < found.price.high <= 100
    assert 0.5 < sum(each.weight for each in found.models) < 1 + 1e-9
