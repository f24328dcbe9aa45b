"""Nested copulas of mixed families: when they are valid, their draws, and their fit."""

from itertools import product

import numpy as np
import pytest
from pydantic import ValidationError

from models.copula import Copula, least_theta_in_frank
from pricing_core import price
from pricing_core.calibration.copula_density import log_density
from pricing_core.calibration.copula_goodness import add_copula_tests
from pricing_core.calibration.copulas import fit_copulas, rank
from pricing_core.risk.copulas.distribution import Archimedean
from pricing_core.risk.copulas.sampler import sample_copula
from tests.pricing_core.requests import LOGNORMAL, assert_near, request, simulated

# Each family's inverse generator and generator, as the textbooks give them.
GENERATORS = {
    "gumbel": (lambda u, a: (-np.log(u)) ** a, lambda t, a: np.exp(-(t ** (1 / a)))),
    "clayton": (lambda u, a: u**-a - 1, lambda t, a: (1 + t) ** (-1 / a)),
    "frank": (
        lambda u, a: -np.log(np.expm1(-a * u) / np.expm1(-a)),
        lambda t, a: -np.log1p(np.expm1(-a) * np.exp(-t)) / a,
    ),
}
NAMES = list("abcde")


def nested(family, theta, *groups):
    listed = [{"members": list(names), "family": own, "theta": x} for names, own, x in groups]
    return Copula(family=family, theta=theta, groups=listed)


def textbook_cdf(copula, u):
    def joined(family, theta, values):
        inverse, generator = GENERATORS[family]
        return generator(sum(inverse(value, theta) for value in values), theta)

    free = dict(zip(NAMES, u, strict=False))
    groups = [joined(g.family, g.theta, [free.pop(x) for x in g.members]) for g in copula.groups]
    return joined(copula.family, copula.theta, [*groups, *free.values()])


@pytest.mark.parametrize(
    "copula",
    [
        nested("frank", 3, ("ab", "clayton", 2.2)),
        nested("frank", 4, ("ab", "gumbel", 2.5), ("cd", "frank", 7)),
        nested("frank", 12, ("ae", "gumbel", 15), ("bc", "clayton", 30)),
        nested("gumbel", 1, ("abc", "clayton", 2), ("de", "frank", 6)),
        nested("clayton", 1e-6, ("ab", "gumbel", 3)),
    ],
)
def test_draws_follow_the_distribution_function(copula):
    size = 100_000
    draws = sample_copula(Archimedean.from_schema(copula, NAMES), 5, size, 1)
    rng = np.random.default_rng(0)
    for point in rng.choice([0.05, 0.3, 0.35, 0.6, 0.9, 0.99, 1.0, 1.0], (60, 5)):
        truth = textbook_cdf(copula, point)
        share = (draws <= point[:, None]).all(axis=0).mean()
        assert abs(share - truth) <= 4.5 * np.sqrt(max(truth * (1 - truth), 1 / size) / size), point


@pytest.mark.parametrize("family", ["gumbel", "clayton"])
@pytest.mark.parametrize("outer", [0.5, 4, 12])
def test_the_least_theta_is_where_the_outer_generator_stops_being_concave(family, outer):
    def is_concave(theta):
        u = np.linspace(0.999, 0.02, 400)
        slopes = np.diff(GENERATORS["frank"][0](u, outer)) / np.diff(
            GENERATORS[family][0](u, theta)
        )
        return (np.diff(slopes) < 0).all()

    least = least_theta_in_frank(family, outer)
    assert is_concave(least)
    assert not is_concave(least - 0.05 * (least - (family == "gumbel")))
    nested("frank", outer, ("ab", family, least))
    with pytest.raises(ValidationError, match="at least"):
        nested("frank", outer, ("ab", family, 0.99 * least))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("gumbel", 1.5, ("ab", "clayton", 50)), "No other family"),
        (("clayton", 1, ("ab", "gumbel", 50)), "No other family"),
        (("frank", 1, ("abc", "gumbel", 50)), "must be a pair"),
        (("gumbel", 1, ("ab", "frank", -1)), "Negative dependence"),
    ],
)
def test_other_nestings_are_refused(arguments, words):
    with pytest.raises(ValidationError, match=words):
        nested(*arguments)


@pytest.mark.parametrize("family", ["gumbel", "clayton"])
def test_the_density_is_the_mixed_derivative_of_the_distribution_function(family):
    copula = nested("frank", 3, ("ab", family, 3.5))
    u = np.random.default_rng(0).uniform(0.2, 0.9, (3, 20))
    step = 1e-3
    corners = np.array(list(product([-1, 1], repeat=3)))
    difference = sum(c.prod() * textbook_cdf(copula, u + step * c[:, None]) for c in corners)
    density = np.exp(log_density("frank", 3, [(u[:2], 3.5), (u[2:], 3)], family))
    np.testing.assert_allclose(density, difference / (2 * step) ** 3, rtol=2e-3)


@pytest.mark.slow
def test_a_fit_recovers_a_mixed_copula_and_its_test_rejects_the_wrong_families():
    truth = nested("frank", 2, ("ab", "clayton", 5))
    draws = sample_copula(Archimedean.from_schema(truth, NAMES[:3]), 3, 600, 2)
    ranks = rank(NAMES[:3], draws, lambda: None)
    with np.errstate(all="ignore"):
        ranking, _ = fit_copulas(ranks, list(GENERATORS), "aic", lambda: None, mixed=True)
    add_copula_tests(ranking, NAMES[:3], draws, lambda: None)
    best = ranking.best
    assert (best.name, best.spec.groups[0].family) == ("frank with clayton (a, b)", "clayton")
    for row, value in zip(best.parameters, (2, 5), strict=True):
        assert_near(row.estimate, row.std_error, value)
    p_values = {model.name: model.tests[0].p_value for model in ranking.models if model.tests}
    assert p_values["gumbel (a, b)"] < 0.01 < p_values[best.name]


def test_a_bond_on_a_mixed_copula_attaches_as_its_distribution_function_says():
    copula = nested("frank", 3, ("ab", "gumbel", 3))
    risk = {
        "type": "multi_indicator",
        "frequency": {"type": "poisson", "rate": 2},
        "indicators": [{"name": name, "severity": LOGNORMAL} for name in "abc"],
        "copula": copula,
    }
    watched = [{"indicator": name, "quantile": 0.9} for name in "abc"]
    trigger = {"type": "multi_indicator", "attachments": watched, "retention": "min"}
    term = price(request(trigger, risk, engine=simulated(paths=40_000))).metrics.term
    # An event is harmless if some two of its three indicators stay under their levels.
    two_under = sum(textbook_cdf(copula, np.roll([0.9, 0.9, 1], k)) for k in range(3))
    harmless = two_under - 2 * textbook_cdf(copula, [0.9] * 3)
    truth = -np.expm1(-2 * (1 - harmless))
    assert_near(term.attachment_probability, term.attachment_probability_std_error, truth)
