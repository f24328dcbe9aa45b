"""Interest rates and market spreads."""

import numpy as np
import pytest
from scipy import integrate, signal, stats

from tests.pricing_core.calibration.fitting import (
    assert_errors_are_honest,
    assert_recovers,
    codes,
    column,
    errors,
    estimates,
    fit,
    real_table,
    refusal,
    values,
)

VASICEK = {"mean_reversion": 1.5, "long_run_mean": 0.04, "volatility": 0.012}
INDEX = {"mean_reversion": 4.0, "long_run_mean": 0.02, "volatility": 0.02}


def rates(model, data, per_year=12, run=fit, **fields):
    return run("rates", model=model, data=values(data), observations_per_year=per_year, **fields)


def vasicek_path(shocks, per_year, mean_reversion, long_run_mean, volatility):
    decay = np.exp(-mean_reversion / per_year)
    spread = volatility * np.sqrt((1 - decay**2) / (2 * mean_reversion))
    return long_run_mean + signal.lfilter([spread], [1, -decay], shocks)


def cir_step(rate, mean_reversion, long_run_mean, volatility):
    """The degrees of freedom, noncentrality and scale of next month's rate."""
    decay = np.exp(-mean_reversion / 12)
    scale = volatility**2 * (1 - decay) / (4 * mean_reversion)
    return 4 * mean_reversion * long_run_mean / volatility**2, rate * decay / scale, scale


def test_vasicek_is_the_regression_of_each_rate_on_the_last():
    rng = np.random.default_rng(0)
    paths = [vasicek_path(rng.standard_normal(2000), 12, **VASICEK) for _ in range(60)]
    results = [rates("vasicek", path) for path in paths]
    assert_errors_are_honest(results, VASICEK)
    path = paths[0]
    result = results[0]
    line = stats.linregress(path[:-1], path[1:])
    residuals = path[1:] - line.intercept - line.slope * path[:-1]
    assert result.spec.mean_reversion == pytest.approx(-12 * np.log(line.slope), rel=1e-5)
    assert result.log_likelihood == pytest.approx(
        stats.norm(0, residuals.std()).logpdf(residuals).sum()
    )
    assert result.spec.initial == path[-1]
    first = result.diagnostics.rates[0].history[0]
    assert first.residual == pytest.approx(residuals[0] / residuals.std(), rel=1e-4)
    assert not result.warnings


def test_the_pair_recovers_the_correlation_of_the_brownian_motions():
    """Sampled yearly, the steps are visibly less correlated than the motions behind them."""
    shocks = np.random.default_rng(0).multivariate_normal(
        [0, 0], [[1, 0.8], [0.8, 1]], 100 * 10_000
    )
    slow = VASICEK | {"mean_reversion": 0.1}
    fast = INDEX | {"mean_reversion": 2.0}
    discount = vasicek_path(shocks[:, 0], 100, **slow)[::100]
    index = vasicek_path(shocks[:, 1], 100, **fast)[::100]
    result = rates("vasicek_pair", discount, 1, index_data=values(index))
    truth = {f"discount.{k}": v for k, v in slow.items()} | {
        f"index.{k}": v for k, v in fast.items()
    }
    assert_recovers(result, truth | {"correlation": 0.8})
    assert result.spec.index.initial == index[-1]


@pytest.mark.parametrize("volatility", [0.005, 0.08, 0.4])
def test_cir_is_recovered_by_its_exact_likelihood(volatility):
    truth = VASICEK | {"volatility": volatility}
    rng = np.random.default_rng(0)
    path = [0.04]
    for _ in range(2000):
        freedom, centre, scale = cir_step(path[-1], **truth)
        path.append(scale * rng.noncentral_chisquare(freedom, centre))
    result = rates("cir", path)
    assert_recovers(result, truth)
    freedom, centre, scale = cir_step(np.array(path[:-1]), **estimates(result))
    exact = np.log(stats.ncx2.pdf(path[1:], freedom, centre, scale=scale)).sum()
    assert result.log_likelihood == pytest.approx(exact, abs=1e-6)
    assert ("feller_condition" in codes(result)) == (volatility == 0.4)


def test_vasicek_on_treasury_bills_has_a_meaningless_mean():
    where = [{"column": "DATE", "min": "1994-01-01", "max": "2013-12-31"}]
    data = column("TB3MS", scale=0.01, where=where)
    table = real_table("fred-tb3ms.csv")
    result = fit("rates", table, model="vasicek", data=data, observations_per_year=12)
    assert result.spec.mean_reversion == pytest.approx(0.007, abs=5e-4)
    assert result.spec.long_run_mean == pytest.approx(-0.18, abs=5e-3)
    assert codes(result) == {"weak_mean_reversion"}


def test_an_explosive_rate_becomes_a_random_walk():
    path = 0.01 * 1.03 ** np.arange(60) + np.random.default_rng(0).normal(0, 1e-4, 60)
    result = rates("vasicek", path)
    assert result.spec.mean_reversion == 0
    assert result.spec.volatility == pytest.approx(
        np.sqrt(12 * np.mean(np.diff(path) ** 2)), rel=1e-5
    )
    assert "no_mean_reversion" in codes(result)


def test_percentages_and_impossible_rates():
    path = vasicek_path(np.random.default_rng(0).standard_normal(100), 12, **VASICEK)
    assert "set `scale` to 0.01" in rates("vasicek", 100 * path, run=refusal).detail
    assert "rates_look_like_percentages" in codes(rates("vasicek", 10 * path))
    assert rates("cir", np.append(path, 0), run=refusal).pointer == "/fit/data/values/100"
    assert "constant" in rates("cir", [0.03] * 50, run=refusal).detail


@pytest.mark.parametrize("step", [1, -1])
def test_the_tables_own_dates_are_checked(step):
    path = vasicek_path(np.random.default_rng(0).standard_normal(100), 12, **VASICEK)
    table = {"day": (np.datetime64("2000-01") + np.arange(100)).astype("M8[D]")[::step], "r": path}
    result = fit("rates", table, model="vasicek", data=column("r"), observations_per_year=252)
    assert "rates_spacing" in codes(result)


def deals(seed, size=150):
    """Attachment and exhaustion probabilities, with a straight loss curve between, and noise."""
    rng = np.random.default_rng(seed)
    attachment = np.exp(rng.uniform(-6, -2, size))
    return attachment, attachment * rng.uniform(0.1, 1, size), rng.lognormal(0, 0.1, size)


def spread_fit(spread, attachment, exhaustion, run=fit, **fields):
    fields = {"attachment_probability": values(attachment)} | fields
    loss = values((attachment + exhaustion) / 2)
    return run("spread", spread=values(spread), expected_loss=loss, **fields)


def test_lane_is_recovered_with_honest_errors():
    results = []
    for seed in range(60):
        attachment, exhaustion, noise = deals(seed)
        loss = (attachment + exhaustion) / 2
        spread = (loss + 0.4 * attachment**0.55 * (loss / attachment) ** 0.7) * noise
        results.append(spread_fit(spread, attachment, exhaustion, models=["lane"]))
    assert_errors_are_honest(results, {"gamma": 0.4, "alpha": 0.55, "beta": 0.7})
    refitted, default = results[-1].diagnostics.spread_errors
    misses = loss + 0.55 * attachment**0.495 * (loss / attachment) ** 0.574 - spread
    assert default.root_mean_square_error == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert default.median_relative_error == pytest.approx(np.median(misses / spread))
    assert refitted.root_mean_square_error < default.root_mean_square_error


@pytest.mark.parametrize("given", [False, True])
def test_wang_is_recovered_exactly_from_exact_spreads(given):
    attachment, exhaustion, noise = deals(0)

    def load(x):
        return stats.t.cdf(stats.norm.ppf(attachment + x * (exhaustion - attachment)) + 0.3, 7)

    spread = integrate.quad_vec(load, 0, 1)[0]
    fields = {"exhaustion_probability": values(exhaustion)} if given else {}
    truth = {"market_price_of_risk": 0.3, "degrees_of_freedom": 7}
    result = spread_fit(spread, attachment, exhaustion, **fields)
    assert [candidate.name for candidate in result.candidates] == ["wang", "lane", "multiple"]
    assert estimates(result) == pytest.approx(truth, rel=1e-5)
    assert_recovers(spread_fit(spread * noise, attachment, exhaustion, models=["wang"]), truth)


def test_the_multiple_is_the_geometric_mean():
    loss, _, noise = deals(0)
    result = fit("spread", spread=values(3 * loss * noise), expected_loss=values(loss))
    assert result.spec.multiple == pytest.approx(3 * stats.gmean(noise))
    assert errors(result)["multiple"] == pytest.approx(
        result.spec.multiple * stats.sem(np.log(noise))
    )
    law = stats.lognorm(np.log(noise).std(), scale=result.spec.multiple * loss)
    assert result.log_likelihood == pytest.approx(law.logpdf(3 * loss * noise).sum())


def test_all_or_nothing_deals_cannot_settle_lanes_beta():
    loss, _, noise = deals(0)
    result = spread_fit((loss + 0.4 * loss**0.5) * noise, loss, loss, models=["lane"])
    assert_recovers(result, {"gamma": 0.4, "alpha": 0.5})
    assert (result.spec.beta, codes(result)) == (0.574, {"parameter_not_fitted"})


def test_deals_that_make_no_sense_are_refused():
    attachment, exhaustion, _ = deals(0)
    for spread, fields, pointer in (
        (300 * attachment, {}, "/fit/spread/values/0"),
        (
            attachment,
            {"attachment_probability": values(exhaustion)},
            "/fit/attachment_probability/values/0",
        ),
        (
            attachment,
            {"attachment_probability": None, "models": ["lane"]},
            "/fit/attachment_probability",
        ),
    ):
        assert spread_fit(spread, attachment, exhaustion, refusal, **fields).pointer == pointer
