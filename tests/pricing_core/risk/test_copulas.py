"""Copula samplers against closed forms, and those against the textbook formulas in 400 digits."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats

from models.copula import Copula
from pricing_core._numerics import elementary
from pricing_core._numerics.block import MAIN, Block
from pricing_core.risk.copulas.distribution import Archimedean
from pricing_core.risk.copulas.sampler import CopulaSampler

BLOCK = Block.of_pairs(0, MAIN, 0, 1, 1, stratified=False)
EVENTS = 200_000
# Some 20,000 counts are tested, so a right sampler fails with a probability of 2e-4.
FALSE_ALARM = 1e-8
LEAST = {"gumbel": 1.0, "clayton": 1e-6, "frank": 1e-6}


def nested(family, theta, size, *groups):
    """Each group, given as (size, theta), takes the next variables."""
    inner = []
    taken = 0
    for count, own in groups:
        inner.append(Archimedean(family, own, tuple(range(taken, taken + count))))
        taken += count
    return Archimedean(family, theta, tuple(range(taken, size)), tuple(inner)), size


def shapes(family):
    least = LEAST[family]
    return {
        "pair": nested(family, 3.0, 2),
        "independent": nested(family, least, 3),
        "flat-five": nested(family, 1.7, 5),
        "flat-strongest": nested(family, 500.0, 3),
        "nested-pair": nested(family, 1.6, 3, (2, 2.4)),
        "printed": nested(family, 87.6, 3, (2, 176.34)),
        "equal-thetas": nested(family, 2.5, 4, (3, 2.5)),
        "equal-and-least": nested(family, least, 4, (3, least)),
        "nearly-equal": nested(family, 499.999, 4, (3, 500.0)),
        "far-apart": nested(family, least, 4, (3, 500.0)),
        "large-group": nested(family, 2.0, 6, (5, 5.0)),
        "two-groups": nested(family, 1.3, 8, (4, 2.0), (3, 9.0)),
        "four-groups": nested(family, 4.0, 8, (2, 4.0), (2, 6.0), (2, 40.0), (2, 500.0)),
    }


every_copula = pytest.mark.parametrize(
    ("copula", "size"),
    [
        pytest.param(*shape, id=f"{family}-{name}")
        for family in LEAST
        for name, shape in shapes(family).items()
    ],
)


def textbook_cdf(copula, u):
    theta = Decimal(copula.theta)
    one = Decimal(1)
    parts = [textbook_cdf(group, u) for group in copula.groups]
    parts += [Decimal(u[member]) for member in copula.members]
    if copula.family == "gumbel":
        return (-(sum((-part.ln()) ** theta for part in parts) ** (one / theta))).exp()
    if copula.family == "clayton":
        return (sum(part**-theta - 1 for part in parts) + 1) ** (-one / theta)
    top = math.prod((-theta * part).exp() - 1 for part in parts)
    return -(1 + top / ((-theta).exp() - 1) ** (len(parts) - 1)).ln() / theta


def draw(copula, thresholds, events=EVENTS):
    """Tail probabilities given that some variable passes, and the probability of that."""
    sampler = CopulaSampler(copula, thresholds)
    chances = sampler.passing_chance * (1 - np.random.default_rng(0).random(events))
    tails = np.empty((len(thresholds), events))
    positions = np.arange(events, dtype=np.uint64)
    sampler.fill(BLOCK, np.uint64(0), positions, chances, tails)
    return tails, sampler.passing_chance


def assert_patterns(copula, tails, passing_chance, thresholds):
    """Each set of variables is the set that passes as often as inclusion-exclusion says."""
    size, events = tails.shape
    bits = np.arange(2**size) >> np.arange(size)[:, None] & 1
    # A tail of 1e-40 leaves a variable free.
    exact = -np.array([copula.any_in_tail(np.where(b, 1e-40, thresholds)) for b in bits.T])
    exact = exact.reshape((2,) * size)
    for axis in range(size):
        exact = np.diff(exact, axis=axis, prepend=0.0)
    exact = exact.ravel() / passing_chance
    exact[0] += 1
    seen = np.bincount(2 ** np.arange(size) @ (tails < thresholds[:, None]), minlength=2**size)
    law = stats.binom(events, np.clip(exact, 1e-12, 1 - 1e-12))
    assert np.minimum(law.cdf(seen), law.sf(seen - 1)).min() > FALSE_ALARM / 2, thresholds


@every_copula
def test_closed_form_matches_the_textbook_formula(copula, size):
    for tails in (np.linspace(0.3, 0.31, size), np.linspace(1e-9, 2e-9, size)):
        with localcontext(prec=400 if copula.family == "frank" else 60):
            exact = 1 - textbook_cdf(copula, [1 - Decimal(tail) for tail in tails])
        assert copula.any_in_tail(tails) == pytest.approx(float(exact), rel=1e-11, abs=0)


@pytest.mark.slow
@every_copula
def test_sample_follows_the_distribution_function(copula, size):
    tails, passing_chance = draw(copula, np.ones(size))
    assert passing_chance == 1
    for level in (0.02, 0.3, 0.6, 0.95):
        assert_patterns(copula, tails, 1.0, np.full(size, level))
    assert_patterns(copula, tails, 1.0, np.linspace(0.2, 0.7, size))


@pytest.mark.slow
@every_copula
@pytest.mark.parametrize("level", [0.1, 1e-3, 1e-7])
def test_joint_upper_tail_under_unequal_thresholds(copula, size, level):
    spread = 1 / max(copula.theta, 1.0)
    thresholds = level * (1 + spread * np.cos(np.arange(size)) ** 2)
    tails, passing_chance = draw(copula, thresholds, EVENTS // 2)
    assert_patterns(copula, tails, passing_chance, thresholds)
    assert_patterns(copula, tails, passing_chance, np.full(size, level / 2))


@every_copula
def test_extreme_chances_and_thresholds_give_probabilities(copula, size):
    chances = np.repeat([2.0**-55, 1e-12, 1 - 1e-12, 1.0], 2000)
    positions = np.arange(len(chances), dtype=np.uint64)
    tails = np.empty((size, len(chances)))
    for thresholds in (np.ones(size), np.arange(size) % 2.0):
        CopulaSampler(copula, thresholds).fill(BLOCK, np.uint64(0), positions, chances, tails)
        assert ((tails >= 0) & (tails <= 1)).all()
        assert (tails[:, :2000].min(axis=0) < 1e-15).all()


@pytest.mark.parametrize("family", LEAST)
def test_an_event_does_not_depend_on_its_neighbours(family):
    copula, size = shapes(family)["two-groups"]
    sampler = CopulaSampler(copula, np.ones(size))
    chances = np.linspace(0.001, 0.999, 500)
    positions = np.arange(500, dtype=np.uint64)
    whole = np.empty((8, 500))
    part = np.empty((8, 67))
    sampler.fill(BLOCK, np.uint64(0), positions, chances, whole)
    sampler.fill(BLOCK, np.uint64(0), positions[433:], chances[433:], part)
    assert np.array_equal(whole[:, 433:], part)


def test_frank_at_theta_80_does_not_overflow():
    assert Archimedean("frank", 80, (0, 1)).cdf([0.5, 0.5]) == pytest.approx(0.4913, abs=5e-5)


def test_negative_clayton_is_refused_with_the_valid_range():
    with pytest.raises(ValueError, match=r"from 1e-06 .* to 500"):
        Copula(family="clayton", theta=-0.5)


@pytest.mark.parametrize("names", ["ab", "ac", "ace", "edb", "abcd", "abce"])
def test_leaving_indicators_out_gives_their_margin(names):
    groups = [{"members": ["a", "b"], "theta": 3}, {"members": ["c", "d"], "theta": 5}]
    spec = Copula(family="clayton", theta=2, groups=groups)
    u = np.linspace(0.5, 0.8, len(names))
    whole = [u[names.index(name)] if name in names else 1.0 for name in "abcde"]
    exact = textbook_cdf(nested("clayton", 2, 5, (2, 3), (2, 5))[0], whole)
    assert Archimedean.from_schema(spec, names).cdf(u) == pytest.approx(float(exact), rel=1e-12)


def test_elementary_functions_keep_ten_digits():
    small = np.geomspace(1e-300, 0.999, 300)
    wide = np.linspace(-700, 700, 1001)
    near = np.concatenate([small, -small, np.linspace(-0.999, 3, 1000)])
    for name, points in {
        "log": np.append(np.exp(wide), 1 + near),
        "log1p": np.append(np.exp(wide), near),
        "exp": np.append(wide, near),
        "expm1": np.append(wide, near),
    }.items():
        values = [getattr(elementary, name)(x) for x in points]
        np.testing.assert_allclose(values, getattr(np, name)(points), rtol=1e-10)
