import numpy as np
import pytest
from scipy import integrate, optimize, stats

from models.severity import Gpd
from pricing_core.calibration.families import get_family
from pricing_core.calibration.sample import condense
from pricing_core.calibration.tail_measures import tail_mean
from pricing_core.risk.laws.severity import resolve_law
from tests.pricing_core.calibration.fitting import (
    assert_errors_are_honest,
    assert_recovers,
    codes,
    column,
    errors,
    estimates,
    fit,
    named_tests,
    real_table,
    refusal,
    values,
)

LAWS = {
    "lognormal": (
        lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
        {"mu": 2, "sigma": 1.2},
    ),
    "exponential": (lambda mean: stats.expon(scale=mean), {"mean": 7}),
    "gamma": (lambda shape, scale: stats.gamma(shape, scale=scale), {"shape": 2.5, "scale": 4}),
    "weibull": (
        lambda shape, scale: stats.weibull_min(shape, scale=scale),
        {"shape": 0.7, "scale": 9},
    ),
    "gev": (
        lambda location, scale, shape: stats.genextreme(-shape, location, scale),
        {"location": 30, "scale": 8, "shape": 0.3},
    ),
    "gpd": (lambda scale, shape: stats.genpareto(shape, scale=scale), {"scale": 5, "shape": 0.4}),
    "burr": (lambda c, k, scale: stats.burr12(c, k, scale=scale), {"c": 3, "k": 0.6, "scale": 12}),
}


def draw(family, size, seed=0):
    law, truth = LAWS[family]
    return law(**truth).rvs(size, random_state=seed)


def severity(data, *families, **fields):
    return fit("severity", {"x": data}, data=column("x"), families=families or None, **fields)


@pytest.mark.parametrize("family", LAWS)
def test_family_is_recovered_and_scored_as_scipy_scores_it(family):
    law, truth = LAWS[family]
    data = draw(family, 1500)
    result = severity(data, family)
    assert_recovers(result, truth)
    assert result.spec.model_dump(include=set(truth)) == estimates(result)
    fitted = law(**estimates(result))
    assert result.log_likelihood == pytest.approx(fitted.logpdf(data).sum(), rel=1e-12)
    assert result.aic == pytest.approx(2 * len(truth) - 2 * result.log_likelihood)
    assert result.bic == pytest.approx(np.log(1500) * len(truth) - 2 * result.log_likelihood)
    rival = optimize.minimize(
        lambda point: -law(*point).logpdf(data).sum(), list(truth.values()), method="Nelder-Mead"
    )
    assert result.log_likelihood > -rival.fun - 1e-6
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "gev", "gpd", "burr"])
def test_standard_errors_match_the_scatter_of_repeated_fits(family):
    results = [severity(draw(family, 600, seed), family) for seed in range(60)]
    assert_errors_are_honest(results, LAWS[family][1])


@pytest.mark.parametrize("family", ["lognormal", "gamma", "gev", "burr"])
def test_the_true_family_ranks_first(family):
    result = severity(draw(family, 20_000), criterion="bic")
    assert result.spec.type == family
    scores = [candidate.bic for candidate in result.candidates if candidate.converged]
    assert scores == sorted(scores)
    assert [candidate.selected for candidate in result.candidates] == [True] + [False] * 6


@pytest.mark.parametrize("factor", [1e-9, 1e3, 1e9])
@pytest.mark.parametrize("threshold", [None, 22])
def test_the_unit_of_loss_changes_nothing(factor, threshold):
    data = draw("gev", 60)
    families = [*LAWS, "spliced"]
    plain = severity(data, *families, threshold=threshold)
    scaled = severity(data * factor, *families, threshold=threshold and threshold * factor)
    twins = {candidate.name: candidate for candidate in scaled.candidates}
    assert scaled.candidates[0].name == plain.candidates[0].name
    for candidate in (candidate for candidate in plain.candidates if candidate.converged):
        twin = twins[candidate.name]
        shift = plain.observations * np.log(factor)
        assert twin.log_likelihood + shift == pytest.approx(candidate.log_likelihood, abs=1e-6)
        for name in {"shape", "sigma", "c", "k", "body.a", "body.shape"} & set(errors(candidate)):
            gap = estimates(twin)[name] - estimates(candidate)[name]
            assert abs(gap) < 1e-4 * errors(candidate)[name]


@pytest.mark.parametrize("shape", [-0.4, 0.0, 1e-5, 0.93, 2.5])
def test_gpd_and_gev_across_shapes(shape):
    excesses = stats.genpareto(shape, scale=3).rvs(3000, random_state=1)
    result = severity(excesses + 10, "gpd", threshold=10)
    assert_recovers(result, {"scale": 3, "shape": shape})
    assert errors(result)["shape"] == pytest.approx((1 + shape) / np.sqrt(3000), rel=0.25)
    assert ("infinite_mean" in codes(result)) == (shape > 1)
    maxima = stats.genextreme(-shape, 1e6, 3).rvs(3000, random_state=1)
    assert_recovers(severity(maxima, "gev"), {"location": 1e6, "scale": 3, "shape": shape})


def test_evenly_spaced_excesses_have_an_unbounded_likelihood():
    result = severity(np.arange(1.0, 11), "gpd")
    assert "unbounded_likelihood" in codes(result)
    assert errors(result) == {"scale": None, "shape": None}


def test_a_family_that_runs_to_its_limit_says_so():
    pareto = stats.pareto(1.5).ppf((np.arange(200) + 0.5) / 200)
    result = severity(pareto, "gamma", threshold=1)
    assert "not_converged" in codes(result)
    assert set(errors(result).values()) == {None}


def test_exceedance_is_strict():
    assert (
        severity(np.append(draw("gpd", 50) + 30, [30, 30]), "gpd", threshold=30).observations == 50
    )


@pytest.mark.parametrize("family", ["lognormal", "exponential", "gamma", "weibull", "gev", "burr"])
def test_a_reporting_threshold_truncates_the_likelihood_and_the_spec(family):
    law, truth = LAWS[family]
    threshold = law(**truth).ppf(0.4)
    data = draw(family, 3000)
    data = data[data > threshold]
    result = severity(data, family, threshold=threshold)
    assert_recovers(result, truth)
    fitted = law(**estimates(result))
    expected = (fitted.logpdf(data) - fitted.logsf(threshold)).sum()
    assert result.log_likelihood == pytest.approx(expected, rel=1e-10)
    ground_up = result.diagnostics.severities[0].ground_up
    assert ground_up.probability_above_threshold == pytest.approx(fitted.sf(threshold))
    chances = np.geomspace(1, 1e-6, 50)
    levels = fitted.isf(chances * fitted.sf(threshold))
    assert (result.spec.type, result.spec.truncated_at) == (family, threshold)
    assert resolve_law(result.spec).sf(levels) == pytest.approx(chances, rel=1e-6)


def spliced_draws(body, size, seed):
    rng = np.random.default_rng(seed)
    below = body.ppf(rng.uniform(0, body.cdf(20), size))
    above = 20 + stats.genpareto(0.3, scale=8).rvs(size, random_state=rng)
    return np.where(rng.random(size) < 0.25, above, below)


TAIL = {"tail_probability": 0.25, "scale": 8, "shape": 0.3}


@pytest.mark.parametrize(
    ("body", "name", "truth"),
    [
        (stats.beta(1.6, 2.5, 2, 18), "beta", {"body.a": 1.6, "body.b": 2.5}),
        (stats.lognorm(0.8, scale=np.exp(2)), "lognormal", {"body.mu": 2, "body.sigma": 0.8}),
    ],
)
def test_spliced_body_is_chosen_and_recovered(body, name, truth):
    result = severity(spliced_draws(body, 10_000, 0), "spliced", threshold=20)
    assert (result.spec.body.type, result.spec.threshold) == (name, 20)
    assert result.observations == 10_000
    assert_recovers(result, truth | TAIL)


@pytest.mark.slow
def test_spliced_errors_allow_for_the_estimated_minimum():
    body = stats.beta(1.6, 2.5, 2, 18)
    results = [
        severity(spliced_draws(body, 800, seed), "spliced", splice_at=20, bodies=["beta"])
        for seed in range(60)
    ]
    assert_errors_are_honest(results, {"body.a": 1.6, "body.b": 2.5} | TAIL)


def test_spliced_above_a_reporting_threshold_prices_what_was_seen():
    body = stats.lognorm(0.8, scale=np.exp(2))
    data = spliced_draws(body, 6000, 1)
    result = severity(data, "spliced", threshold=4, splice_at=20, bodies=["lognormal"])
    assert_recovers(result, {"body.mu": 2, "body.sigma": 0.8})
    law = resolve_law(result.spec)
    assert law.cdf(np.array([4.0])) == 0
    assert stats.kstest(data[data > 4], law.cdf).pvalue > 1e-3


def test_a_heap_of_zeros_keeps_its_probability_under_a_beta_body():
    data = np.maximum(spliced_draws(stats.beta(2, 3, -5, 25), 4000, 2), 0)
    share = np.mean(data == 0)
    result = severity(data, "spliced", splice_at=20)
    assert abs(resolve_law(result.spec).cdf(np.array(0.0)) - share) < 4 * np.sqrt(share / 4000)


def test_empirical_keeps_the_values_and_never_beats_a_likelihood():
    result = severity([3.0, 1, 2, 2], "empirical", confidence_levels=[0.6])
    assert (result.spec.values, result.spec.weights) == ([1, 2, 3], [1, 2, 1])
    assert result.aic is None
    risk = result.diagnostics.severities[0].tail_risk[0]
    assert risk.value_at_risk == 2
    assert risk.conditional_value_at_risk == pytest.approx((0.15 * 2 + 0.25 * 3) / 0.4)
    assert severity(draw("gev", 99), "empirical", "exponential").spec.type == "exponential"


def test_goodness_of_fit_statistics():
    data = draw("lognormal", 400)
    result = severity(data, "gpd")
    fitted = LAWS["gpd"][0](**estimates(result))
    tests = named_tests(result.candidates[0])
    exact = stats.kstest(data, fitted.cdf)
    assert tests["kolmogorov_smirnov"].statistic == pytest.approx(exact.statistic)
    assert tests["kolmogorov_smirnov"].p_value == pytest.approx(exact.pvalue, abs=0.005)
    known = {"c": result.spec.shape, "loc": 0, "scale": result.spec.scale}
    darling = stats.goodness_of_fit(stats.genpareto, data, known_params=known, rng=0)
    assert tests["anderson_darling"].statistic == pytest.approx(darling.statistic)
    noise = np.sqrt(darling.pvalue / 9999)
    assert abs(tests["anderson_darling"].p_value - darling.pvalue) < 4 * noise
    bins = tests["chi_square"].degrees_of_freedom + 3
    pearson = stats.chisquare(np.histogram(fitted.cdf(data), bins, (0, 1))[0], ddof=2)
    assert tests["chi_square"].p_value == pytest.approx(pearson.pvalue)
    assert "poor_fit" in codes(severity(data, "exponential"))


def test_tail_measures_follow_the_closed_forms_of_the_gpd():
    data = draw("burr", 2000)
    result = severity(data, "gpd", threshold=25, observed_years=40, return_periods=[0.01, 10, 100])
    scale = result.spec.scale
    shape = result.spec.shape
    used = (data > 25).sum()
    report = result.diagnostics.severities[0]
    for risk in report.tail_risk:
        var = 25 + scale / shape * (((1 - risk.confidence_level) * 2000 / used) ** -shape - 1)
        assert risk.value_at_risk == pytest.approx(var)
        assert risk.conditional_value_at_risk == pytest.approx(
            (var + scale - 25 * shape) / (1 - shape)
        )
    starts = [report.tail_risk[0].value_at_risk]
    starts += [risk.conditional_value_at_risk for risk in report.tail_risk[:-1]]
    assert [layer.attachment for layer in report.layers] == starts
    assert [layer.exhaustion for layer in report.layers] == [*starts[1:], None]
    assert report.layers[0].attachment_probability == pytest.approx(0.1)
    decade, century = report.return_levels
    assert century.level == pytest.approx(25 + scale / shape * ((100 * used / 40) ** shape - 1))
    assert (decade.observed, century.observed) == (np.sort(data)[-4], None)
    for point in report.mean_excess:
        excesses = data[data > point.threshold] - point.threshold
        assert (point.mean_excess, point.std_error) == pytest.approx(
            (excesses.mean(), stats.sem(excesses))
        )
    point = report.stability[5]
    rival = stats.genpareto.fit(data[data > point.threshold], floc=point.threshold)
    assert point.shape == pytest.approx(rival[0], abs=1e-3)
    assert (data > report.suggested_threshold).sum() == 78
    assert len(report.quantiles) <= 100
    assert report.quantiles[-1].observed == data.max()


def test_the_error_of_var_matches_its_scatter():
    truth = stats.genpareto(0.4, scale=5).ppf(0.95)
    misses = []
    for seed in range(80):
        result = severity(draw("gpd", 1500, seed), "gpd", threshold=10, confidence_levels=[0.95])
        risk = result.diagnostics.severities[0].tail_risk[0]
        misses.append((risk.value_at_risk - truth) / risk.value_at_risk_std_error)
    assert abs(np.log(np.std(misses))) < 4 / np.sqrt(160)


@pytest.mark.parametrize("family", LAWS)
def test_cvar_of_every_family(family):
    law, truth = LAWS[family]
    ours = get_family(family)
    expected = integrate.quad(law(**truth).isf, 0, 0.05)[0] / 0.05
    found = tail_mean(ours.law(*truth.values()), ours.tail_index(*truth.values()), 0.05)
    assert found == pytest.approx(expected, rel=1e-7)


def test_cvar_of_the_published_flood_fit_and_of_the_heaviest_tails():
    law = resolve_law(Gpd(type="gpd", threshold=1.879, scale=2.30, shape=0.61))
    found = [tail_mean(law, 0.61, beyond * 369 / 111) for beyond in (0.1, 0.05, 0.025)]
    assert found == pytest.approx([17.04, 27.00, 42.20], abs=0.005)
    assert tail_mean(resolve_law(Gpd(type="gpd", scale=1, shape=0.999)), 0.999, 1) == pytest.approx(
        1000
    )
    result = severity(stats.genpareto(1.5).rvs(500, random_state=0), "gpd")
    report = result.diagnostics.severities[0]
    assert {risk.conditional_value_at_risk for risk in report.tail_risk} == {None}
    assert report.layers[1].attachment == report.tail_risk[1].value_at_risk


@pytest.mark.parametrize("family", LAWS)
def test_a_condensed_sample_keeps_the_likelihood(family):
    data = np.sort(np.append(draw(family, 200_000), draw(family, 20_000).round() + 1))
    sample = condense(data)
    (law, truth) = LAWS[family]
    assert len(sample.nodes) < 6000
    exact = law(**truth).logpdf(data).sum()
    assert sample.total(law(**truth).logpdf(sample.nodes)) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    ("data", "fields", "pointer", "words"),
    [
        ([1, 2, 3], {}, "/data", "at least 5"),
        ([4] * 50, {}, "/data", "constant"),
        ([5, 3, -2, 8, 9, 1], {}, "/data/values/2", "negative"),
        ([5, 3, 0, 8, 9, 1], {"families": ["gpd"]}, "/data/values/2", "`threshold` to 0"),
        (range(1, 50), {"threshold": 60}, "/threshold", "largest value is 49"),
        (range(1, 50), {"families": ["spliced"], "splice_at": 47}, "/splice_at", "above the joint"),
        (range(1, 15), {"families": ["spliced"]}, "/splice_at", "too few"),
    ],
)
def test_bad_data_is_refused_with_its_cure(data, fields, pointer, words):
    error = refusal("severity", data=values(data), **fields)
    assert error.pointer == f"/fit{pointer}"
    assert words in error.detail


def test_a_bad_cell_is_named_by_its_row_in_the_file():
    table = {"peril": ["a", "b", "b", "b"], "loss": [-1.0, 2, -3, 4]}
    error = refusal(
        "severity", table, data=column("loss", where=[{"column": "peril", "equals": "b"}])
    )
    assert error.pointer == "/fit/data/column"
    assert "Row 3 " in error.detail


def test_few_or_negative_values_get_a_warning():
    assert "few_observations" in codes(severity(draw("gamma", 12), "gamma"))
    assert "negative_values" in codes(severity(draw("gev", 100) - 30, "gev"))


def test_point_process_maximises_its_own_likelihood():
    rng = np.random.default_rng(3)
    data = 10 + stats.genpareto(0.2, scale=4).rvs(rng.poisson(6 * 80), random_state=rng)
    result = fit("point_process", data=values(data), threshold=10, observed_years=80)
    assert_recovers(result, {"location": 10 + 20 * (6**0.2 - 1), "scale": 4 * 6**0.2, "shape": 0.2})

    def log_likelihood(point):
        law = stats.genextreme(-point[2], *point[:2])
        return 80 * law.logcdf(10) + (law.logpdf(data) - law.logcdf(data)).sum()

    point = list(estimates(result).values())
    assert result.log_likelihood == pytest.approx(log_likelihood(point))
    from statsmodels.tools.numdiff import approx_fprime, approx_hess3

    covariance = np.linalg.inv(-approx_hess3(np.array(point), log_likelihood))
    assert list(errors(result).values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert np.abs(approx_fprime(np.array(point), log_likelihood, centered=True)).max() < 1e-4
    assert result.diagnostics.event_model.frequency.rate == len(data) / 80
    assert [candidate.name for candidate in result.candidates] == ["gev", "gumbel"]


def test_rain_return_level_agrees_with_coles():
    """Coles (2001), section 4.4.1: a 100-year level of 106.3, with a variance of 431.3."""
    result = fit(
        "severity",
        real_table("daily-rain.csv"),
        data=column("rain"),
        families=["gpd"],
        threshold=30,
        return_periods=[36_500],
    )
    level = result.diagnostics.severities[0].return_levels[0]
    assert level.level == pytest.approx(106.3, abs=0.05)
    assert level.std_error == pytest.approx(431.3**0.5, rel=0.01)


@pytest.mark.parametrize(("size", "warned"), [(40, True), (2000, False)])
def test_a_close_rival_with_another_tail_is_named(size, warned):
    losses = stats.genpareto(0.4, scale=5).ppf((np.arange(size) + 0.5) / size)
    result = fit("severity", data=values(losses), families=["gamma", "gpd"])
    found = [each.detail for each in result.warnings if each.code == "rival_tails_differ"]
    assert bool(found) == warned
    assert all("`gamma`" in detail and "`gpd`" in detail for detail in found)


def test_close_rivals_with_like_tails_bring_no_warning():
    losses = stats.expon(scale=5).ppf((np.arange(200) + 0.5) / 200)
    assert not fit("severity", data=values(losses), families=["exponential", "gamma"]).warnings
