"""The `steps` trigger over compound losses, against series and sums that need no transform."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, signal, special, stats

from tests.pricing_core.engines.exact.bonds import (
    assert_bounded,
    binary,
    compound,
    empirical,
    falls_short,
    gamma,
    poisson,
    priced,
    request,
)
from tests.pricing_core.engines.random_bonds import log_uniform, pick


def gamma_series(counts, shape, level):
    """P(a random number of unit-scale gamma losses add up to no more than the level)."""
    n = np.arange(max(counts.ppf(1e-15), 1), counts.isf(1e-15) + 2)
    chances = counts.cdf(n) - counts.cdf(n - 1)
    return counts.pmf(0) + chances @ special.gammainc(n * shape, level)


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_holds_on_random_gamma_models(seed):
    rng = np.random.default_rng(seed)
    mean = log_uniform(rng, 0.01, 1e4)
    shape = log_uniform(rng, 0.02, 1e4)
    frequency = poisson(mean)
    counts = stats.poisson(mean)
    if seed % 3 == 0:
        variance = mean * (1 + log_uniform(rng, 0.01, 30))
        frequency = {"type": "negative_binomial", "mean": mean, "variance": variance}
        counts = stats.nbinom(mean**2 / (variance - mean), mean / variance)
    level = shape * (1 + counts.ppf(rng.random())) * pick(rng, 1, 1, log_uniform(rng, 0.3, 3))
    unit = pick(rng, 1e-9, 1, 1e9)
    result = priced(request(binary(level * unit), compound(frequency, gamma(shape, unit))))
    assert_bounded(result, gamma_series(counts, shape, level))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "shape", "level"),
    [
        (1e6, 2, 2.002e6),
        (1e6, 2, 10),
        (5000, 0.1, 510),
        (3, 1e-3, 1e-30),
        (3, 2, 1e40),
        (1e-9, 2, 3),
        # Losses of almost one size make a staircase that a coarse lattice sees as a slope.
        (1000, 1e6, 1000.3e6),
        (300, 1e6, 310e6),
        (4000, 1e5, 4000.25e5),
    ],
)
def test_extreme_counts_shapes_and_thresholds(rate, shape, level):
    result = priced(request(binary(level), compound(poisson(rate), gamma(shape))))
    assert_bounded(result, gamma_series(stats.poisson(rate), shape, level))


def test_a_threshold_of_zero_is_exceeded_by_any_positive_loss():
    severity = {"type": "gev", "location": 0, "scale": 1, "shape": 0.3}
    result = priced(request(binary(0), compound(poisson(2), severity)))
    assert_bounded(result, math.exp(-2 * (1 - math.exp(-1))))


def test_a_threshold_far_beyond_a_heavy_tail_keeps_its_small_probability():
    severity = {"type": "gpd", "scale": 1, "shape": 0.9}
    result = priced(request(binary(1e9), compound(poisson(30), severity)))
    one_large_loss = 30 * stats.genpareto.sf(1e9, 0.9)
    assert result.metrics.term.attachment_probability == pytest.approx(one_large_loss, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("severity", "law", "level"),
    [
        ({"type": "gev", "location": 1, "scale": 1, "shape": 0.95}, stats.genextreme(-0.95, 1), 9),
        ({"type": "gpd", "threshold": 1, "scale": 1, "shape": 3}, stats.genpareto(3, 1), 2.001),
        ({"type": "gpd", "scale": 2, "shape": -2}, stats.genpareto(-2, 0, 2), 2),
        ({"type": "weibull", "shape": 0.2, "scale": 1}, stats.weibull_min(0.2), 4),
        ({"type": "lognormal", "mu": 5, "sigma": 20}, stats.lognorm(20, 0, math.exp(5)), 1000),
    ],
)
def test_heavy_tails_kinks_and_unbounded_densities_lie_between_rounding_down_and_up(
    severity, law, level
):
    result = priced(request(binary(level), compound(poisson(1.5), severity)))
    masses = np.diff(law.cdf(np.linspace(0, level, 2**15 + 1)))

    def below(lattice):
        total = 0.0
        power = np.eye(1, len(lattice))[0]
        for chance in stats.poisson.pmf(range(16), 1.5):
            total += chance * power.sum()
            power = signal.fftconvolve(power, lattice)[: len(lattice)]
        return total

    up, down = np.append(law.cdf(0), masses), np.append(masses[0] + law.cdf(0), masses[1:])
    assert below(up) - result.error_bound <= result.price <= below(down) + result.error_bound
    assert below(down) - below(up) < 2e-4
    assert result.error_bound <= 1e-6


@pytest.mark.parametrize("sigma", [1e-4, 0.3, 40])
@pytest.mark.parametrize("past", [0, 5.2])
def test_diffusion_can_cross_a_threshold_either_way(sigma, past):
    trigger = {"type": "steps", "steps": [{"above": 5, "principal": 0.5}]}
    valuation = {"loss_to_date": past, "principal_outstanding": 0.5 if past else 1}
    risk = compound(poisson(1), gamma(2), diffusion=sigma)
    result = priced(request(trigger, risk, term=2, valuation=valuation))
    spread = sigma * math.sqrt(2)
    counts = stats.poisson(2)
    n = np.arange(1, 30)
    chances = counts.pmf(n)

    def below(z):
        room = max(5 - past - spread * z, 0)
        chance = counts.pmf(0) + chances @ special.gammainc(2 * n, room)
        return chance * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    end = min(max((5 - past) / spread, -9), 9)
    assert_bounded(result, 0.5 + integrate.quad(below, -9, end, epsabs=1e-12)[0] / 2)


def by_enumeration(values, rate, level):
    """Each value occurs a Poisson number of times, independently; sums are exact fractions."""
    values = [Fraction(str(value)) for value in values]
    level = Fraction(str(level))
    chances = stats.poisson.pmf(range(1000), rate / len(values))
    return sum(
        math.prod(chances[n] for n in counts)
        for counts in itertools.product(*(range(int(level / value) + 1) for value in values))
        if sum(n * value for n, value in zip(counts, values, strict=True)) <= level
    )


@pytest.mark.parametrize(
    ("values", "rate", "level"),
    [
        ([2.2, 9.4], 2, 11.6),
        ([2.2, 9.4], 2, 11.5999),
        ([0.1, 0.2], 3, 0.3),
        ([2.2e9, 9.4e9, 1e30], 2, 11.6e9),
        ([1234567, 765433], 2, 2_000_000),
        ([math.pi, math.e, 2**0.5], 3, 10),
        ([math.pi, math.e], 40, 120),
    ],
)
def test_atoms_on_the_threshold_do_not_exceed_it(values, rate, level):
    result = priced(request(binary(level), compound(poisson(rate), empirical(*values))))
    assert_bounded(result, by_enumeration(values, rate, level))


def test_thousands_of_equal_losses_are_a_poisson_count():
    result = priced(request(binary(500.3), compound(poisson(5000), empirical(0.1))))
    assert_bounded(result, stats.poisson.cdf(5003, 5000))


def test_a_tie_that_no_lattice_holds_gives_a_wide_bound_and_a_warning():
    values = [1.23456789012, 2.76543210988, 3.14159265359]
    result = priced(request(binary(4), compound(poisson(2), empirical(*values))))
    assert falls_short(result)
    assert abs(result.price - by_enumeration(values, 2, 4)) <= result.error_bound


def test_a_spliced_tail_after_atoms_that_land_on_its_kink():
    tail = {"threshold": 2, "tail_probability": 0.25, "scale": 1.5, "shape": 0}
    severity = {"type": "spliced", "body": empirical(1), **tail}
    result = priced(request(binary(5), compound(poisson(2), severity)))
    below = sum(
        stats.poisson.pmf(atoms, 1.5)
        * stats.poisson.pmf(large, 0.5)
        * (stats.gamma.cdf(5 - atoms - 2 * large, large, scale=1.5) if large else 1)
        for atoms in range(6)
        for large in range(3)
    )
    assert_bounded(result, below)


def test_wang_moves_the_price_and_not_the_metrics():
    def lognormal(mu):
        risk = compound(poisson(4), {"type": "lognormal", "mu": mu, "sigma": 1.2})
        return request(binary(30), risk)

    distorted = priced(lognormal(1) | {"distortion": {"type": "wang", "kappa": 0.5}})
    shifted = priced(lognormal(1 + 0.5 * 1.2))
    assert_bounded(distorted, shifted.price, shifted.error_bound)
    assert distorted.metrics == priced(lognormal(1)).metrics


def test_coupons_and_default_follow_the_steps_by_hand():
    trigger = {"type": "steps", "steps": [{"above": 0.5, "principal": 0.6, "coupon": 0.25}]}
    terms = {
        "coupon": {"type": "fixed", "rate": 0.1, "per_year": 1},
        "issuer_default": {"probability": 0.19, "probability_if_triggered": 0.36},
    }
    result = priced(request(trigger, compound(poisson(0.3), empirical(1)), 2, 0.05, **terms))
    one, two = math.exp(-0.3), math.exp(-0.6)
    first = 0.1 * (0.9 * one + 0.25 * 0.8 * (1 - one))
    last = 1.1 * 0.81 * two + (0.6 + 0.025) * 0.64 * (1 - two)
    assert_bounded(result, first * math.exp(-0.05) + last * math.exp(-0.1))
