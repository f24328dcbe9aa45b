import calendar

import numpy as np
import pytest
from scipy import integrate, stats

from tests.pricing_core.calibration.fitting import (
    assert_errors_are_honest,
    assert_recovers,
    codes,
    column,
    days_at,
    errors,
    estimates,
    fit,
    named_tests,
    period,
    poisson_days,
    refusal,
    values,
)

TEN_DAYS = {"values": [f"{year}-0{1 + year % 9}-15" for year in range(1990, 2000)]}
SEASON = np.array([1, 1, 1, 1, 2, 4, 8, 14, 16, 8, 3, 1]) / 60


def frequency(days, **fields):
    return fit("frequency", {"day": days}, dates=column("day"), **fields)


def seasonal_days(rng, counts, first_year):
    months = np.repeat(np.arange(len(counts)), counts) * 12 + rng.choice(12, sum(counts), p=SEASON)
    return (np.datetime64(f"{first_year}-01") + months).astype("M8[D]") + 9


@pytest.mark.parametrize("length", [{"observed_years": 50}, {"period": period(1960, 50)}])
def test_the_rate_comes_from_the_declared_length(length):
    result = fit("frequency", dates=TEN_DAYS, **length)
    assert result.spec.rate == pytest.approx(0.2, rel=1e-14)
    assert errors(result)["rate"] == pytest.approx(np.sqrt(10) / 50)


def test_new_years_eve_and_day_are_in_different_years():
    result = fit(
        "frequency", dates={"values": ["2000-12-31", "2001-01-01"]}, period=period(2000, 2)
    )
    assert [(row.year, row.events) for row in result.diagnostics.frequency.years] == [
        (2000, 1),
        (2001, 1),
    ]


def test_events_outside_the_period_are_left_out_with_a_warning():
    result = fit("frequency", dates=TEN_DAYS, period=period(1995, 10))
    assert result.spec.rate == pytest.approx(0.5)
    assert "events_outside_period" in codes(result)


def test_a_record_with_no_events_has_a_rate_of_zero_and_a_warning():
    result = fit("frequency", counts=values([0] * 20))
    assert result.spec.rate == 0
    assert "few_observations" in codes(result)


def test_negative_binomial_is_chosen_recovered_and_scored():
    law = stats.nbinom(4, 0.4)
    samples = [law.rvs(200, random_state=seed) for seed in range(60)]
    results = [fit("frequency", counts=values(counts)) for counts in samples]
    assert {result.spec.type for result in results} == {"negative_binomial"}
    assert_errors_are_honest(results, {"mean": 6, "variance": 15})
    mean, variance = estimates(results[0]).values()
    fitted = stats.nbinom(mean**2 / (variance - mean), mean / variance)
    nb, poisson = results[0].candidates
    assert nb.log_likelihood == pytest.approx(fitted.logpmf(samples[0]).sum())
    assert poisson.log_likelihood == pytest.approx(stats.poisson(mean).logpmf(samples[0]).sum())
    assert "overdispersed" in codes(
        fit("frequency", counts=values(samples[0]), families=["poisson"])
    )


def test_steady_counts_have_no_negative_binomial():
    result = fit("frequency", counts=values([3, 4, 3, 4, 3, 4]), families=["negative_binomial"])
    assert (result.spec.type, result.spec.rate) == ("poisson", 3.5)
    assert "not_overdispersed" in codes(result)


def test_a_season_is_found_only_where_there_is_one():
    rng = np.random.default_rng(0)
    result = frequency(seasonal_days(rng, rng.poisson(30, 60), 1950), period=period(1950, 60))
    assert_recovers(result, {f"monthly_weights.{month}": SEASON[month] for month in range(12)})
    assert sum(result.spec.monthly_weights) == pytest.approx(1)
    days = poisson_days(rng, 30, 1950, 60)
    steady = frequency(days, period=period(1950, 60), criterion="bic")
    assert steady.spec.monthly_weights is None
    months = [(day.year, day.month) for day in days.tolist()]
    shares = np.bincount([month for _, month in months]) / len(days)
    ratios = [
        shares[month] * (365 + calendar.isleap(year)) / calendar.monthrange(year, month)[1]
        for year, month in months
    ]
    test = named_tests(steady.diagnostics.frequency)["seasonality"]
    assert test.statistic == pytest.approx(2 * np.log(ratios).sum())


def test_a_part_year_counts_by_its_season():
    """Two winters but one summer were watched: dividing by 1.4 years would give 24% too little."""
    days = seasonal_days(np.random.default_rng(1), np.random.default_rng(2).poisson(5000, 2), 2000)
    result = frequency(days, period={"start": "2000-01-01", "end": "2001-05-31"})
    assert_recovers(result, {"rate": 5000})


def test_a_trend_is_pointed_out():
    counts = np.random.default_rng(0).poisson(np.linspace(3, 20, 45))
    assert "trend_in_counts" in codes(fit("frequency", counts=values(counts)))


CYCLIC = {
    "base": 20,
    "sine_amplitude": 12,
    "sine_phase": 0.5,
    "cycle_amplitude": 8,
    "cycle_years": 7.7,
}


def intensity(s, base, sine_amplitude, sine_phase, cycle_amplitude, cycle_years):
    sine = sine_amplitude * np.sin(s + sine_phase) ** 2
    return base + sine + cycle_amplitude * np.exp(np.cos(2 * np.pi * s / cycle_years))


def cyclic_days(seed, origin):
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, 40, rng.poisson(60 * 40))
    return days_at(
        times[rng.uniform(0, 60, len(times)) < intensity(times - origin, **CYCLIC)], 1980
    )


@pytest.mark.slow
def test_cyclic_intensity_counts_time_from_the_end_of_the_record():
    results = [
        frequency(cyclic_days(seed, 40), period=period(1980, 40), families=["cyclic", "poisson"])
        for seed in range(25)
    ]
    assert_errors_are_honest(results, CYCLIC)
    last_year = integrate.quad(intensity, -1, 0, tuple(estimates(results[0]).values()))[0]
    assert results[0].diagnostics.frequency.years[-1].fitted == pytest.approx(last_year)
    assert not results[0].warnings


def test_cyclic_intensity_from_another_origin_and_from_yearly_counts():
    days = cyclic_days(0, 0)
    options = {"period": period(1980, 40), "families": ["cyclic"], "cycle_origin": "1980-01-01"}
    assert_recovers(frequency(days, **options), CYCLIC)
    counts = np.bincount(days.astype("M8[Y]").astype(int) - 10)
    assert_recovers(fit("frequency", counts=values(counts), **options), CYCLIC)


def test_a_cycle_found_in_noise_gets_a_warning_and_is_never_negative():
    days = poisson_days(np.random.default_rng(0), 0.5, 1980, 40)
    result = frequency(days, period=period(1980, 40), families=["cyclic"])
    assert "weak_cycle" in codes(result)
    assert intensity(np.linspace(0, 100, 20_000), **estimates(result)).min() >= 0


def test_a_strong_season_does_not_vouch_for_a_cycle():
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 40, rng.poisson(40 * 40))
    seasonal = CYCLIC | {"cycle_amplitude": 0}
    days = days_at(times[rng.uniform(0, 40, len(times)) < intensity(times, **seasonal)], 1980)
    result = frequency(days, period=period(1980, 40), families=["cyclic"])
    assert any("hardly stands out" in notice.detail for notice in result.warnings)


def test_arma_agrees_with_statsmodels_own_search():
    from statsmodels.tsa.arima.model import ARIMA
    from statsmodels.tsa.arima_process import ArmaProcess

    noise = np.random.default_rng(0).standard_normal
    counts = (
        400 + 20 * ArmaProcess([1, -0.6], [1, 0.4]).generate_sample(300, distrvs=noise)
    ).round()
    order = {"ar": 1, "ma": 1}
    result = fit("frequency", counts=values(counts), families=["arma"], arma_order=order)
    truth = {"mean": 400, "ar.1": 0.6, "ma.1": 0.4, "innovation_variance": 400}
    assert_recovers(result, {f"arma.{name}": value for name, value in truth.items()})
    rival = ARIMA(counts, order=(1, 0, 1)).fit(method="innovations_mle")
    assert result.log_likelihood == pytest.approx(rival.llf, abs=1e-3)
    assert result.spec.rates == pytest.approx(rival.forecast(10), rel=1e-3)
    tests = named_tests(result.candidates[0])
    assert tests["augmented_dickey_fuller"].p_value < 0.01
    box = rival.test_serial_correlation("ljungbox", lags=10)[0, 0, -1]
    assert tests["ljung_box"].statistic == pytest.approx(box, rel=0.01)
    assert tests["jarque_bera"].statistic == pytest.approx(
        rival.test_normality(None)[0, 0], rel=0.01
    )


def test_arma_order_is_chosen_and_a_random_walk_is_flagged():
    counts = 200 + np.cumsum(np.random.default_rng(0).integers(-9, 10, 60))
    result = fit("frequency", counts=values(counts), families=["arma", "poisson"], forecast_years=3)
    assert (result.spec.type, len(result.spec.rates), len(result.candidates)) == ("yearly", 3, 10)
    assert "not_stationary" in codes(result)


@pytest.mark.parametrize(
    ("fields", "pointer", "words"),
    [
        ({"dates": TEN_DAYS}, "/period", "how long"),
        ({"dates": TEN_DAYS, "observed_years": 5}, "/observed_years", "span"),
        ({"dates": TEN_DAYS, "period": period(2010, 5)}, "/period", "No event"),
        ({"dates": TEN_DAYS, "observed_years": 50, "families": ["arma"]}, "/families", "`period`"),
        ({"counts": values([1, 2.5])}, "/counts/values/1", "whole number"),
        ({"counts": values([1, 2]), "observed_years": 50}, "/observed_years", "every year"),
        ({"counts": values([1, 2]), "period": period(2000, 3)}, "/counts", "3 calendar years"),
        ({"counts": values([1, 2]), "seasonality": "monthly"}, "/seasonality", "dates"),
        ({"counts": values([2] * 20), "families": ["arma"]}, "/families", "constant"),
    ],
)
def test_a_record_that_cannot_answer_is_refused(fields, pointer, words):
    error = refusal("frequency", **fields)
    assert error.pointer == f"/fit{pointer}"
    assert words in error.detail


def test_a_leap_year_is_one_year_long():
    result = fit("frequency", dates={"values": ["2024-02-29"]}, period=period(2024, 1))
    assert result.spec.rate == pytest.approx(1)
