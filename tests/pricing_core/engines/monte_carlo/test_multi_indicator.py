"""The multi-indicator bond against reference cases, closed forms and the paper's definition."""

import itertools
import math

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import integrate, stats

import pricing_core
from models.pricing import PricingRequest
from models.what_if import SweepRequest
from pricing_core._numerics.block import MAIN, Block
from pricing_core.analyses.sweeps.planning import plan_sweep
from pricing_core.common.errors import InputError
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.engines import loss_profile as profile
from pricing_core.engines.monte_carlo import histogram
from pricing_core.events.event_set import EventSet
from pricing_core.valuation.pricing import plan_pricing
from tests.pricing_core import numpy_rainstorm
from tests.pricing_core.simulating import group_of
from tests.reference import assert_expected, case_names, load_case

SEEDS = [{"type": "monte_carlo", "paths": 100, "seed": seed} for seed in range(20)]
RETENTIONS = ["mean", "max", "min", "product"]
REDUCE = {"mean": np.mean, "max": max, "min": min, "product": math.prod}
LOGNORMAL = {"type": "lognormal", "mu": 0, "sigma": 1}
TWO = {"type": "empirical", "values": [2]}
COUPON, RATE = 0.1, 0.03


def bond(severities, attachments, retention="mean", term=1, frequency=None, copula=None, **rest):
    """Indicators are named a, b, c, ...; an attachment is a level, its own fields, or None."""
    watched = [
        {"indicator": name, **(own if isinstance(own, dict) else {"level": own})}
        for name, own in zip("abcdefgh", attachments, strict=False)
        if own is not None
    ]
    return {
        "bond": {
            "face_value": 1,
            "term_years": term,
            "trigger": {"type": "multi_indicator", "attachments": watched, "retention": retention},
            "coupon": {"type": "fixed", "rate": COUPON, "per_year": 1},
        },
        "risk": {
            "type": "multi_indicator",
            "frequency": frequency or {"type": "poisson", "rate": 1.5},
            "indicators": [
                {"name": name, "severity": severity}
                for name, severity in zip("abcdefgh", severities, strict=False)
            ],
            "copula": copula or {"family": "gumbel", "theta": 1},
        },
        "rates": {"type": "flat", "rate": RATE},
        **rest,
    }


def price(request, threads=1, **engine):
    request = request | {"engine": {"type": "monte_carlo", "paths": 50_000, **engine}}
    return execute(plan_pricing(PricingRequest.model_validate(request), InMemory()), threads)


def assert_price(result, exact, error=0.0):
    assert abs(result.price - exact) <= 4 * math.hypot(result.std_error, error) + 1e-9


def assert_metric(metrics, name, exact):
    assert abs(getattr(metrics, name) - exact) <= 4 * getattr(metrics, f"{name}_std_error") + 1e-9


def value(years, opening=1.0):
    """The price of independent years, each (payment time, length, E[α], E[principal factor])."""
    total = 0.0
    for time, length, alpha, factor in years:
        total += COUPON * length * alpha * opening * math.exp(-RATE * time)
        opening *= factor
    return total + opening * math.exp(-RATE * time)


def constant_year(mean):
    """Three indicators, each twice its level in every event, under any retention but `product`."""
    none = math.exp(-mean)
    return none + (1 - none) / 8, none + (1 - none) * 0.75**3 / 2


def plain_year(events, levels, retention):
    """α and the principal's factor, straight from the definition."""
    scores = []
    for size in (1, 2, 3):
        own = []
        for event in events:
            excess = [(x - u) / x if x > u else 0.0 for x, u in zip(event, levels, strict=True)]
            own.append(math.prod(1 - math.prod(c) for c in itertools.combinations(excess, size)))
        scores.append(REDUCE[retention](own) if own else 1.0)
    return scores[0], scores[1] * (0.5 if scores[2] < 1 else 1.0)


@pytest.mark.parametrize("variance_reduction", ["auto", "none"])
@pytest.mark.parametrize("name", case_names("rainstorm"))
def test_reference_case(name, variance_reduction):
    case = load_case(name)
    assert_expected(
        case, price(case["request"], variance_reduction=variance_reduction).model_dump()
    )


@pytest.mark.slow
@pytest.mark.parametrize("retention", RETENTIONS)
@pytest.mark.parametrize("family", ["gumbel", "clayton", "frank"])
def test_agrees_with_numpy(family, retention):
    request = load_case("rainstorm-max-few-events")["request"]
    request["risk"]["copula"]["family"], request["bond"]["trigger"]["retention"] = family, retention
    assert_price(price(request), *numpy_rainstorm.price(request, 100_000, seed=0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "rules", [("product", "max", "min"), ("max", "mean", "max"), ("mean", "min", "max")]
)
def test_each_score_can_have_its_own_retention(rules):
    request = load_case("rainstorm-max-few-events")["request"]
    names = "retention", "pair_retention", "triple_retention"
    request["bond"]["trigger"] |= dict(zip(names, rules, strict=True))
    result = price(request)
    assert_price(result, *numpy_rainstorm.price(request, 100_000, seed=0))
    # Sample paths follow the plain rule, and not the kernel.
    lives = [pricing_core.price(request | {"sample_paths": 100, "engine": each}) for each in SEEDS]
    lost = [1 - path.principal for each in lives for path in each.sample_paths]
    error = np.std(lost) / np.sqrt(len(lost))
    assert abs(np.mean(lost) - result.metrics.term.expected_loss) < 4 * error


@pytest.mark.parametrize("retention", RETENTIONS)
def test_the_kernel_follows_the_papers_definition_on_the_same_events(retention):
    levels, outstanding, rng = [1.0, 2.0, 1.0, 4.0], 0.8, np.random.default_rng(0)
    valuation = {"elapsed_years": 0.25, "principal_outstanding": outstanding}
    request = bond([TWO] * 4, levels, retention, 2.5, valuation=valuation)
    group = group_of(request, detailed=True)
    assert group.timeline.risk_years.tolist() == [0, 1, 1, 2]
    block = Block.of_pairs(0, MAIN, 0, 25, 4, stratified=False)
    scored, unscored = (rng.poisson(mean, (block.paths, 4)) for mean in (1.2, 0.3))
    ends = np.append(0, scored.cumsum())
    offsets = np.column_stack([ends[:-1:4], ends[1:].reshape(-1, 4)]).astype(np.int32)
    values = rng.choice([0.0, 1.0, 2.0, 3.0, 9.0, 1e6], (4, ends[-1]))
    counts = (scored + unscored).astype(np.int32)
    events = EventSet(offsets, np.empty(0), indicators=values, counts=counts)
    weights = rng.random(block.paths)
    losses = np.zeros(histogram.SHAPE)
    path_sums = group.kernels.path_sums(block, events, weights, [losses])
    profile_map = group.kernels.profile_maps[0]
    path_sums = path_sums.reshape(-1, 4, block.groups)[profile_map.rows]

    expected = np.zeros((profile.ROWS, 4, block.groups))
    for path, weight in enumerate(weights):
        opening = outstanding
        for step, first in enumerate([0, 1, 1, 3]):
            year = values[:, offsets[path, first] : offsets[path, step + 1]].T.tolist()
            year += [[0.0] * 4] * unscored[path, first : step + 1].sum()
            alpha, factor = plain_year(year, levels, retention)
            left = opening * factor if opening * factor > 1e-9 else 0.0
            lost, share, impaired = outstanding - left, alpha * opening, left < outstanding
            state = impaired, left == 0, lost, lost, impaired * left, outstanding - share
            expected[:7, step, path // 4] += weight * np.array([*state, impaired * share])
            opening = opening if step == 1 else left
    actual = np.einsum("pr,rcg->pcg", profile_map.matrix, path_sums)
    np.testing.assert_allclose(actual, expected, atol=1e-12)
    for horizon, step in ((histogram.FIRST_YEAR, 1), (histogram.TERM, 3)):
        attached, _, lost = expected[:3, step].sum(axis=1)
        assert losses[horizon].sum(axis=0) == pytest.approx([attached, lost / outstanding])


@pytest.mark.parametrize("retention", RETENTIONS)
def test_discrete_indicators_by_enumeration(retention):
    """Values at an attachment do not exceed it, and 0.7 + 0.2 is the quantile 0.9."""
    tenth = {"type": "empirical", "values": [1, 2, 8], "weights": [0.7, 0.2, 0.1]}
    coin = {"type": "empirical", "values": [3, 4]}
    frequency = {"type": "poisson", "rate": 0.6}
    result = price(bond([tenth, coin, TWO], [{"quantile": 0.9}, 3, 1], retention, 1, frequency))
    kinds = {(2, 3, 2): 0.45, (2, 4, 2): 0.45, (8, 3, 2): 0.05, (8, 4, 2): 0.05}
    year = np.zeros(2)
    for counts in itertools.product(range(9), range(9), range(5), range(5)):
        means = [0.6 * share for share in kinds.values()]
        chance = math.prod(m**n / math.factorial(n) for m, n in zip(means, counts, strict=True))
        events = [kind for kind, n in zip(kinds, counts, strict=True) for _ in range(n)]
        year += math.exp(-0.6) * chance * np.array(plain_year(events, [2, 3, 1], retention))
    assert_price(result, value([(1, 1, *year)]))


@pytest.mark.parametrize(
    ("frequency", "generating"),
    [
        ({"type": "poisson", "rate": 3}, lambda z: math.exp(3 * (z - 1))),
        ({"type": "poisson", "rate": 0.01}, lambda z: math.exp(0.01 * (z - 1))),
        ({"type": "yearly", "rates": [2, 2]}, lambda z: math.exp(2 * (z - 1))),
        ({"type": "negative_binomial", "mean": 3, "variance": 9}, lambda z: (3 - 2 * z) ** -1.5),
    ],
)
@pytest.mark.parametrize("retention", RETENTIONS)
def test_frequencies_through_their_generating_functions(frequency, generating, retention):
    """Indicator a always scores 1/2. So does b, in a third of the events."""
    third = {"type": "empirical", "values": [1, 1, 2]}
    result = price(bond([TWO, third], [1, 1], retention, 2, frequency))
    none, all_double, no_double = generating(0), generating(1 / 3), generating(2 / 3)
    if retention == "product":
        year = generating(2 / 3 / 2 + 1 / 3 / 4), generating(2 / 3 + 0.75 / 3)
    else:
        double = {"mean": (1 - none) / 3, "max": all_double - none, "min": 1 - no_double}[retention]
        year = 1 - (1 - none) / 2 - double / 4, 1 - double / 4
    assert_price(result, value([(1, 1, *year), (2, 1, *year)]))
    intact = 1 - (all_double - none) if retention == "max" else no_double
    assert_metric(result.metrics.term, "attachment_probability", 1 - intact**2)


def test_cyclic_frequency():
    frequency = {"type": "cyclic", "base": 0.2, "sine_amplitude": 1, "sine_phase": 0}
    frequency |= {"cycle_amplitude": 0, "cycle_years": 4}
    means = [integrate.quad(lambda s: 0.2 + math.sin(s) ** 2, k, k + 1)[0] for k in (0, 1)]
    exact = value([(k + 1, 1, *constant_year(mean)) for k, mean in enumerate(means)])
    assert_price(price(bond([TWO] * 3, [1] * 3, "min", 2, frequency)), exact)


@pytest.mark.parametrize("kappa", [0.0, 0.7, -0.7])
def test_distorted_pair_by_quadrature(kappa):
    """E[a₁a₂] integrates the joint survival function. The unwatched indicator drops out."""
    copula = {"family": "clayton", "theta": 1, "groups": [{"members": ["a", "c"], "theta": 3}]}
    request = bond([LOGNORMAL] * 3, [{"quantile": 0.8}, None, 1.5], copula=copula)
    result = price(request | {"distortion": {"type": "wang", "kappa": kappa}})
    nodes, weights = np.polynomial.legendre.leggauss(200)
    scores, weights, some = -np.log((1 - nodes) / 2), weights / 2, 1 - math.exp(-1.5)

    def year(shift):
        u, v = (stats.norm.cdf(z + scores - shift) for z in (stats.norm.ppf(0.8), math.log(1.5)))
        joint = 1 - u[:, None] - v + (u[:, None] ** -3 + v**-3 - 1) ** (-1 / 3)
        both = weights @ joint @ weights
        return 1 - some * (weights @ (2 - u - v) - both), 1 - some * both

    assert_price(result, value([(1, 1, *year(kappa))]))
    assert_metric(result.metrics.term, "expected_loss", 1 - year(0.0)[1])


@pytest.mark.parametrize("retention", ["mean", "product"])
def test_remote_attachments_are_measured_closely(retention):
    copula, tail = {"family": "gumbel", "theta": 2}, 1e-6
    request = bond([LOGNORMAL] * 2, [{"quantile": 1 - tail}] * 2, retention, copula=copula)
    metrics = price(request).metrics.term
    exact = -math.expm1(-1.5 * (2 * tail + math.expm1(math.sqrt(2) * math.log1p(-tail))))
    assert_metric(metrics, "attachment_probability", exact)
    assert 0 < metrics.attachment_probability_std_error < exact / 5


def test_mean_over_very_many_quiet_events():
    seldom = {"type": "empirical", "values": [1, 2], "weights": [1 - 1e-5, 1e-5]}
    frequency, copula = {"type": "poisson", "rate": 100_000}, {"family": "frank", "theta": 1e-6}
    result = price(bond([seldom] * 2, [1] * 2, "mean", 1, frequency, copula))
    assert_price(result, value([(1, 1, (1 - 1e-5 / 2) ** 2, 1 - 1e-10 / 4)]))
    assert result.riskless_price - result.price == pytest.approx(1e-6 * math.exp(-RATE), rel=0.02)


def test_eight_indicators():
    groups = [{"members": list(pair), "theta": 500} for pair in ("ab", "cd", "ef", "gh")]
    copula = {"family": "frank", "theta": 1e-6, "groups": groups}
    none = math.exp(-1.5)
    year = none + (1 - none) * 0.9**8, none + (1 - none) * 0.99**28 / 2
    assert_price(price(bond([TWO] * 8, [1.8] * 8, copula=copula)), value([(1, 1, *year)]))


def test_short_last_year():
    exact = value([(1, 1, *constant_year(1.5)), (1.25, 0.25, *constant_year(1.5 / 4))])
    assert_price(price(bond([TWO] * 3, [1] * 3, term=1.25)), exact)


@pytest.mark.parametrize(("elapsed", "warnings"), [(1, []), (1.75, ["partial_risk_year"])])
def test_bought_in_a_later_year(elapsed, warnings):
    valuation = {"elapsed_years": elapsed, "principal_outstanding": 0.6}
    frequency, left = {"type": "yearly", "rates": [9, 2, 0.5]}, 2 - elapsed
    result = price(bond([TWO] * 3, [1] * 3, "max", 3, frequency, valuation=valuation))
    years = [(left, 1, *constant_year(2 * left)), (left + 1, 1, *constant_year(0.5))]
    assert_price(result, value(years, opening=0.6))
    assert_metric(result.metrics.term, "expected_loss", 1 - years[0][3] * years[1][3])
    assert [warning.code for warning in result.warnings] == warnings


def test_dated_bond_with_a_leap_year_and_an_early_end_of_risk():
    request = bond([TWO] * 3, [1] * 3, term=None)
    dates = {"issue": "2027-06-01", "maturity": "2029-06-01", "risk_end": "2028-12-01"}
    request["bond"]["dates"] = dates | {"day_count": "actual/360"}
    result = price(request)
    first, second = (flow.time for flow in result.cash_flows)
    years = (
        (first, 366 / 360, *constant_year(1.5)),
        (second, 365 / 360, *constant_year(1.5 * 183 / 365)),
    )
    assert_price(result, value(years))
    assert not result.warnings


def test_issuer_default_is_likelier_once_principal_is_lost():
    request = bond([TWO] * 3, [1] * 3)
    request["bond"]["issuer_default"] = {"probability": 0.1, "probability_if_triggered": 0.4}
    none = math.exp(-1.5)
    exact = 0.9 * none * (1 + COUPON) + 0.6 * (1 - none) * (COUPON / 8 + 0.75**3 / 2)
    assert_price(price(request), exact * math.exp(-RATE))


def test_an_attachment_at_zero_loses_everything():
    sometimes = {"type": "empirical", "values": [0, 5]}
    metrics = price(bond([sometimes] * 2, [{"quantile": 0.3}] * 2, "min")).metrics.term
    assert_metric(metrics, "exhaustion_probability", 1 - math.exp(-1.5 / 4))


def test_attachments_that_nothing_exceeds_are_riskless():
    result = price(bond([TWO] * 2, [2, 3]))
    assert (result.price, result.std_error) == (result.riskless_price, 0)
    assert [warning.code for warning in result.warnings] == ["cannot_attach"]


def sweep(base, axes):
    base = base | {"engine": {"type": "monte_carlo", "paths": 20_000}}
    axes = [{"path": path, "values": values} for path, values in axes.items()]
    return execute(plan_sweep(SweepRequest(base=base, axes=axes), InMemory()), 1).points


def test_sweep_of_term_by_attachment():
    axes = {"bond.term_years": [0.5, 1, 1.5, 2], "bond.trigger.attachments.0.level": [0.5, 1, 2]}
    for point in sweep(bond([TWO] * 3, [1] * 3), axes):
        term, level = point.values
        alpha, factor = plain_year([[2, 2, 2]], [level, 1, 1], "mean")
        years = []
        for start in range(math.ceil(term)):
            length = min(term - start, 1)
            some = 1 - math.exp(-1.5 * length)
            years.append((start + length, length, 1 - some * (1 - alpha), 1 - some * (1 - factor)))
        assert_price(point, value(years))


@pytest.mark.parametrize("family", ["gumbel", "clayton", "frank"])
def test_sweep_of_theta_stays_on_common_random_numbers(family):
    copula = {"family": family, "theta": 2, "groups": [{"members": ["a", "b"], "theta": 4}]}
    base = bond([LOGNORMAL] * 3, [3] * 3, frequency={"type": "poisson", "rate": 10}, copula=copula)
    points = sweep(base, {"risk.copula.theta": [2 + k / 1000 for k in range(5)]})
    # Independent prices would have second differences of about 2.4 standard errors.
    assert np.abs(np.diff([point.price for point in points], 2)).max() < points[0].std_error / 4


def test_digits_do_not_depend_on_threads():
    request = load_case("rainstorm-rank-frank")["request"]
    assert price(request, threads=1, paths=20_001) == price(request, threads=3, paths=20_001)


def test_nested_theta_below_the_outer_is_refused():
    copula = {"family": "frank", "theta": 3, "groups": [{"members": ["a", "b"], "theta": 2}]}
    with pytest.raises(ValidationError, match="at least the outer theta of 3"):
        price(bond([TWO] * 3, [1] * 3, copula=copula))


PAIR = bond([TWO] * 2, [1] * 2)
COMPOUND = {"type": "compound", "frequency": PAIR["risk"]["frequency"], "severity": TWO}
STEPS = PAIR["bond"] | {"trigger": {"type": "steps", "steps": [{"above": 1, "principal": 0}]}}
UNDERFLOWING = {"type": "gamma", "shape": 0.001, "scale": 1}


@pytest.mark.parametrize(
    ("refused", "pointer", "words"),
    [
        (bond([TWO] * 2, [1] * 3), "/bond/trigger/attachments/2/indicator", "unknown indicator"),
        (PAIR | {"risk": COMPOUND}, "/bond/trigger/type", "does not fit"),
        (PAIR | {"bond": STEPS}, "/bond/trigger/type", "does not fit"),
        (
            bond([TWO, UNDERFLOWING], [1, {"quantile": 0.3}]),
            "/bond/trigger/attachments/1",
            "beyond the range",
        ),
        (
            bond([TWO] * 8, [1] * 8, term=10, frequency={"type": "poisson", "rate": 100_000}),
            "/risk/frequency",
            "Lower the event rate",
        ),
    ],
)
def test_refusals_name_the_cause(refused, pointer, words):
    with pytest.raises(InputError, match=words) as caught:
        price(refused)
    assert caught.value.pointer == pointer
