import itertools
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats

from pricing_core.calibration.copula_density import log_density
from pricing_core.calibration.copula_structure import kendall_tau, spearman_rho
from pricing_core.calibration.copulas import fit_copulas, rank
from tests.pricing_core.calibration.fitting import (
    assert_errors_are_honest,
    assert_recovers,
    codes,
    column,
    estimates,
    fit,
    real_table,
    refusal,
    values,
)

# Each family's generator and its inverse.
GENERATORS = {
    "gumbel": (lambda t, th: (-(t ** (1 / th))).exp(), lambda u, th: (-u.ln()) ** th),
    "clayton": (lambda t, th: (1 + t) ** (-1 / th), lambda u, th: u**-th - 1),
    "frank": (
        lambda t, th: -(1 - (1 - (-th).exp()) * (-t).exp()).ln() / th,
        lambda u, th: -((1 - (-th * u).exp()) / (1 - (-th).exp())).ln(),
    ),
}


def density_by_differences(family, outer, blocks):
    """The mixed derivative of the copula as defined, in arithmetic wide enough not to cancel."""
    generator, inverse = GENERATORS[family]

    def copula(scores, theta):
        return generator(sum(inverse(u, Decimal(theta)) for u in scores), Decimal(theta))

    size = sum(len(scores) for scores, _ in blocks)
    step = Decimal("1e-12")
    total = 0
    with localcontext(prec=220):
        for signs in itertools.product((1, -1), repeat=size):
            moves = iter(signs)
            inner = [
                copula([Decimal(u) + next(moves) * step for u in scores], theta)
                for scores, theta in blocks
            ]
            total += int(np.prod(signs)) * copula(inner, outer)
        return float((total / (2 * step) ** size).ln())


@pytest.mark.parametrize("family", GENERATORS)
@pytest.mark.parametrize(
    ("outer", "blocks"),
    [
        (2.5, [([0.3], 2.5), ([0.8], 2.5), ([0.5], 2.5)]),
        (1.5, [([0.3, 0.6, 0.45], 4), ([0.9, 0.7], 2.2)]),
        (44, [([0.91, 0.93], 176), ([0.85], 44)]),
    ],
)
def test_nested_density(family, outer, blocks):
    with np.errstate(all="ignore"):
        found = log_density(family, outer, [(np.array(u)[:, None], th) for u, th in blocks])
    assert found[0] == pytest.approx(density_by_differences(family, outer, blocks), abs=1e-9)


def stable(rng, alpha, size):
    """Positive, with Laplace transform exp(−t^alpha), by Kanter's representation."""
    angle = rng.uniform(0, np.pi, size)
    wait = rng.exponential(size=size)
    ratio = np.sin(alpha * angle) / np.sin(angle) ** (1 / alpha)
    return ratio * (np.sin((1 - alpha) * angle) / wait) ** (1 / alpha - 1)


def gumbel_scores(rng, size, outer, blocks):
    """`blocks` holds the number of indicators and the theta of each block."""
    shared = stable(rng, 1 / outer, size)
    rows = []
    for count, theta in blocks:
        frailty = shared ** (theta / outer) * stable(rng, outer / theta, size)
        rows += list(np.exp(-((rng.exponential(size=(count, size)) / frailty) ** (1 / theta))))
    return np.array(rows)


def flat_scores(rng, family, theta, shape):
    waits = rng.exponential(size=shape)
    if family == "clayton":
        return (1 + waits / rng.gamma(1 / theta, size=shape[1])) ** (-1 / theta)
    frailty = rng.logseries(-np.expm1(-theta), shape[1])
    return -np.log1p(np.expm1(-theta) * np.exp(-waits / frailty)) / theta


def copula_fit(scores, *families):
    with np.errstate(all="ignore"):
        ranks = rank(list("abcdefgh")[: len(scores)], scores, lambda: None)
        return fit_copulas(ranks, families or list(GENERATORS), "bic", lambda: None)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "theta"), [("clayton", 2), ("frank", 6)])
def test_flat_copulas_are_told_apart(family, theta):
    choice, pairs = copula_fit(flat_scores(np.random.default_rng(0), family, theta, (3, 1500)))
    assert (choice.best.spec.family, choice.best.spec.groups) == (family, None)
    assert_recovers(choice.best, {"theta": theta})
    for pair in pairs:
        assert abs(pair.kendall - pair.fitted_kendall) < 4 * pair.kendall_std_error
        assert abs(pair.spearman - pair.fitted_spearman) < 4 / np.sqrt(1500)


def test_groups_are_found_among_six_indicators():
    scores = gumbel_scores(np.random.default_rng(0), 800, 1.4, [(3, 2.5), (1, 1.4), (2, 4)])
    best = copula_fit(scores, "gumbel")[0].best
    assert [group.members for group in best.spec.groups] == [["a", "b", "c"], ["e", "f"]]
    assert_recovers(best, {"theta": 1.4, "groups.0.theta": 2.5, "groups.1.theta": 4})


@pytest.mark.slow
def test_copula_errors_allow_for_the_ranks():
    rng = np.random.default_rng(0)
    samples = [flat_scores(rng, "clayton", 3, (2, 500)) for _ in range(150)]
    assert_errors_are_honest([copula_fit(u, "clayton")[0].best for u in samples], {"theta": 3})


def test_rank_correlations_of_known_copulas():
    assert kendall_tau("frank", 5.736283) == pytest.approx(0.5, abs=1e-6)
    assert kendall_tau("frank", 176) == pytest.approx(1 - 4 / 176 + 4 * np.pi**2 / 6 / 176**2)
    assert spearman_rho("clayton", 1) == pytest.approx(4 * np.pi**2 - 39)


def multi_indicator(table, run=fit, **fields):
    indicators = [{"name": name, "data": column(name), **fields} for name in table]
    return run("multi_indicator", table, indicators=indicators, observed_years=50)


def test_margins_copula_and_rate_together():
    u = gumbel_scores(np.random.default_rng(1), 2000, 1.5, [(2, 3), (1, 1.5)])
    tail = 10 + stats.genpareto(0.3, scale=5).isf(np.minimum((1 - u) / 0.3, 1))
    x = np.where(u > 0.7, tail, stats.beta(2, 3, 1, 9).ppf(np.minimum(u / 0.7, 1)))
    result = multi_indicator({"people": x[0], "loss": x[2], "crops": x[1]}, splice_at=10)
    assert result.spec.copula.family == "gumbel"
    assert [group.members for group in result.spec.copula.groups] == [["people", "crops"]]
    margin = {"tail_probability": 0.3, "scale": 5, "shape": 0.3, "body.a": 2, "body.b": 3}
    assert_recovers(result, {f"indicators.1.severity.{k}": value for k, value in margin.items()})
    assert_recovers(result, {"copula.theta": 1.5, "copula.groups.0.theta": 3, "frequency.rate": 40})
    assert not result.warnings


def test_dependence_that_no_copula_here_can_express_is_flagged():
    normal = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], 400)
    result = multi_indicator({"a": np.exp(normal[:, 0]), "b": np.exp(normal[:, 1])})
    assert {"no_dependence", "rank_correlation_mismatch"} <= codes(result)


def tail_dependence(trigger, loss, **fields):
    return fit("tail_dependence", trigger=values(trigger), loss=values(loss), **fields)


def test_logistic_dependence_is_recovered_in_any_unit():
    x, y = stats.genpareto(0.2).ppf(gumbel_scores(np.random.default_rng(0), 5000, 2, [(2, 2)]))
    result = tail_dependence(x, y)
    chi = 2 - np.sqrt(2)
    assert_recovers(
        result, {"dependence": 0.5, "chi": chi, "trigger.shape": 0.2, "loss.shape": 0.2}
    )
    assert result.spec is None
    for point in result.diagnostics.tail_dependence[:20]:
        assert abs(point.chi - chi) < 4 * point.chi_std_error
    scaled = tail_dependence(x, y * 1e9)
    assert estimates(scaled)["dependence"] == pytest.approx(
        estimates(result)["dependence"], abs=1e-6
    )


def test_independent_and_identical_series_are_the_two_extremes():
    x, y = np.random.default_rng(0).lognormal(size=(2, 3000))
    apart = tail_dependence(x, y)
    assert "no_tail_dependence" in codes(apart)
    for point in apart.diagnostics.tail_dependence[:10]:
        assert abs(point.chi) < 4 * point.chi_std_error
        assert point.tail_quotient_p_value > 1e-3
    for point in tail_dependence(x, 2 * x).diagnostics.tail_dependence:
        assert (point.chi, point.hit_rate, point.tail_quotient) == pytest.approx((1, 1, 1))


def test_wave_and_surge_give_the_published_dependence():
    table = real_table("wave-surge.csv")
    result = fit(
        "tail_dependence", table, trigger=column("wave"), loss=column("surge"), quantile=0.95
    )
    assert estimates(result)["dependence"] == pytest.approx(0.7593, abs=1e-4)


def test_series_must_pair_up_and_reach_the_tail():
    x = np.arange(1.0, 41)
    assert refusal("tail_dependence", trigger=values(x), loss=values(x[1:])).pointer == "/fit/loss"
    assert refusal("tail_dependence", trigger=values(x), loss=values(x)).pointer == "/fit/quantile"
