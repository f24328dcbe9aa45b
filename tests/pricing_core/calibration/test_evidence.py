"""Descriptive statistics and tests of the data, against scipy and statsmodels."""

import numpy as np
import pytest
from scipy import stats

from pricing_core.calibration.copula_goodness import copula_test
from pricing_core.calibration.copula_structure import Structure
from pricing_core.calibration.count_checks import poisson_tests
from pricing_core.risk.copulas.sampler import sample_copula
from tests.pricing_core.calibration.fitting import fit, named_tests, period, poisson_days, values

LOGNORMAL = {"families": ["lognormal"]}


def test_a_compound_fit_describes_its_losses_and_counts():
    from statsmodels.stats.diagnostic import acorr_ljungbox
    from statsmodels.tsa.stattools import acf, pacf

    rng = np.random.default_rng(0)
    days = poisson_days(rng, 5, 1990, 30)
    days = np.unique(days)
    losses = rng.lognormal(1, 1.5, len(days))
    shuffled = rng.permutation(len(days))
    dated = {"dates": [str(day) for day in days[shuffled]], "period": period(1990, 30)}
    result = fit("compound", data=values(losses[shuffled]), severity=LOGNORMAL, **dated)

    [data] = result.diagnostics.data
    assert (data.size, data.minimum, data.maximum) == (len(losses), losses.min(), losses.max())
    found = data.median, data.mean, data.standard_deviation, data.skewness, data.kurtosis
    moments = losses.std(ddof=1), stats.skew(losses), stats.kurtosis(losses, fisher=False)
    assert found == pytest.approx((np.median(losses), losses.mean(), *moments))
    edges = [data.histogram[0].low, *(bar.high for bar in data.histogram)]
    assert [bar.count for bar in data.histogram] == np.histogram(losses, edges)[0].tolist()

    tests = named_tests(data)
    assert tests["ljung_box"].p_value == pytest.approx(acorr_ljungbox(losses, [10]).iloc[0, 1])
    years = days.astype("M8[Y]").astype(int) - 20
    counts = np.bincount(years, minlength=30)
    busy = counts[years] > np.median(counts[years])
    table = stats.contingency.crosstab(busy, losses > np.median(losses)).count
    assert tests["fisher_exact"].p_value == pytest.approx(stats.fisher_exact(table).pvalue)

    rows = result.diagnostics.frequency.autocorrelations
    assert [row.acf for row in rows] == pytest.approx(acf(counts, nlags=15)[1:])
    assert [row.pacf for row in rows] == pytest.approx(pacf(counts, 15, "ywm")[1:])
    law = stats.lognorm(result.spec.severity.sigma, scale=np.exp(result.spec.severity.mu))
    for point in result.diagnostics.severities[0].quantiles:
        assert point.fitted_probability == pytest.approx(law.cdf(point.observed))


def test_sorted_values_are_not_tested_for_their_order():
    losses = np.sort(np.random.default_rng(0).lognormal(size=50))
    assert fit("severity", data=values(losses), **LOGNORMAL).diagnostics.data[0].tests == []


def test_a_scatter_plot_keeps_each_events_values_together():
    trigger = np.random.default_rng(0).lognormal(size=2000)
    points = fit("tail_dependence", trigger=values(trigger), loss=values(trigger**2)).diagnostics
    assert [each.name for each in points.data] == ["trigger", "loss"]
    assert len(points.scatter) == 500
    assert all(point.values[0] ** 2 == pytest.approx(point.values[1]) for point in points.scatter)


def assert_rejects_one_in_ten(p_values):
    assert abs(np.mean(np.array(p_values) <= 0.1) - 0.1) < 4 * np.sqrt(0.09 / len(p_values))


def test_the_test_of_counts_has_its_stated_size_and_finds_overdispersion():
    rng = np.random.default_rng(0)
    assert_rejects_one_in_ten([poisson_tests(rng.poisson(7, 16))[0].p_value for _ in range(400)])
    assert poisson_tests(rng.negative_binomial(1, 0.1, 40))[0].p_value < 0.01


@pytest.mark.slow
def test_the_test_of_a_copula_has_its_stated_size():
    structure = Structure("gumbel", ((0, 1),), "gumbel")
    samples = (sample_copula(structure.copula([1.4, 2.5], 3), 3, 60, k) for k in range(1, 81))
    assert_rejects_one_in_ten([copula_test(structure, x, lambda: None).p_value for x in samples])
