"""Trigger levels and probabilities, and the bonds as the pricing engine sees them."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import stats

from models.decomposition import DecompositionRequest
from models.pricing import PricingRequest
from pricing_core.analyses.decomposition.planning import plan_decomposition
from pricing_core.common.errors import InputError
from pricing_core.common.plan import execute
from pricing_core.common.resources import InMemory
from pricing_core.valuation.pricing import plan_pricing
from tests.pricing_core.analyses.decomposition.portfolios import codes, decompose, houses, plan

GAUGE = stats.genextreme(-0.176, 2.784, 0.31275)
# Reached once in 2, 10 and 100 years.
MAPS = {"type": "empirical", "values": [0, 5, 6, 7], "weights": [50, 40, 9, 1]}


def by_period(*periods):
    return [{"return_period": period, "spread": 0.6} for period in periods]


def by_level(*levels):
    return [{"trigger_level": level, "spread": 0.6} for level in levels]


def test_a_return_period_is_the_hazards_quantile():
    result = decompose(houses(bonds=by_period(200, 500)))
    assert [b.trigger_level for b in result.bonds] == pytest.approx(GAUGE.isf([0.005, 0.002]))
    assert [b.return_period for b in result.bonds] == pytest.approx([200, 500])
    reached = decompose(houses(bonds=by_level(5.6, 6.4)))
    assert [b.principal for b in result.bonds] == [b.principal for b in reached.bonds]
    assert "trigger_between_levels" in codes(result)


def test_levels_computed_from_return_periods_reach_their_bonds():
    levels = (GAUGE.isf([0.01, 0.005, 0.002]) * (1 - 1e-13)).tolist()
    result = decompose(houses(levels=levels, bonds=by_period(100, 200, 500)))
    assert [bond.trigger_level for bond in result.bonds] == levels
    assert result.warnings == []


@pytest.mark.parametrize("bonds", [by_level(5, 6, 7), by_period(2, 10, 100)])
def test_an_atom_reaches_its_own_level(bonds):
    result = decompose(houses(hazard=MAPS, levels=[5, 6, 7, 8], bonds=bonds))
    assert [bond.trigger_level for bond in result.bonds] == [5, 6, 7]
    assert [bond.trigger_probability for bond in result.bonds] == pytest.approx([0.5, 0.1, 0.01])
    assert [each.probability for each in result.scenarios] == pytest.approx([0.4, 0.09, 0.01, 0])
    assert result.scenarios[-1].return_period is None


def test_the_investors_return_is_net_of_principal():
    bond = decompose(houses(collateral_rate=0.03, interest_kept=0.5)).bonds[0]
    p = GAUGE.sf(5)
    law = stats.rv_discrete(values=([-1 + 0.5 * 0.07, 0.07], [p, 1 - p]))
    assert (bond.mean_return, bond.return_std) == pytest.approx((law.mean(), law.std()))


@pytest.mark.parametrize("engine", [{"type": "exact"}, {"type": "monte_carlo", "paths": 400_000}])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"bonds": by_period(20, 200), "levels": [4, 5, 6]},
        {"hazard": MAPS, "bonds": by_level(5, 7)},
    ],
)
def test_each_bond_prices_to_its_trigger_probability(changes, engine):
    for rung in decompose(houses(**changes)).model_dump(mode="json")["bonds"]:
        request = PricingRequest(
            bond=rung["bond"], risk=rung["risk"], rates={"type": "flat", "rate": 0}, engine=engine
        )
        priced = execute(plan_pricing(request, InMemory())).metrics.term
        for name in ("attachment_probability", "exhaustion_probability"):
            error = getattr(priced, f"{name}_std_error")
            assert abs(getattr(priced, name) - rung["trigger_probability"]) <= 4 * error + 1e-9
        assert request.bond.face_value == rung["principal"]


def test_the_hazard_may_be_a_calibration():
    request = houses(hazard={"type": "calibrated", "calibration_id": "gauge"})
    resources = InMemory(calibrations={"gauge": {"spec": houses()["hazard"]}})
    result = execute(plan_decomposition(DecompositionRequest(**request), resources))
    assert result == decompose(houses())


@pytest.mark.parametrize(
    ("changes", "pointer", "words"),
    [
        ({"bonds": by_level(5, 5.51, 5.59)}, "/bonds/1/trigger_level", "No scenario"),
        ({"bonds": by_level(5, 8)}, "/bonds/1/trigger_level", "No scenario"),
        ({"bonds": by_period(100, 1e5)}, "/bonds/1/return_period", "No scenario"),
        (
            {"hazard": {"type": "weibull", "shape": 0.001, "scale": 5}, "bonds": by_period(1e5)},
            "/bonds/0/return_period",
            "too large",
        ),
        ({"bonds": by_level(6, 5)}, "/bonds/1/trigger_level", "increasing order"),
        ({"hazard": MAPS}, "/bonds/2/trigger_level", "no probability"),
        ({"hazard": {"type": "empirical", "values": [1]}}, "/levels/0", "never reaches"),
    ],
)
def test_a_faulty_ladder_is_refused_before_any_work(changes, pointer, words):
    with pytest.raises(InputError, match=words) as caught:
        plan(houses(**changes))
    assert caught.value.pointer == pointer


AMOUNTS = st.sampled_from([0, 1e-9, 1e-3, 1, 7, 1e9, 1e18])
LEVELS = st.sampled_from([-1e50, -1, 0, 5e-324, 1e-9, 1, 5, 5 + 1e-15, 6, 1e9, 1e50])
FRACTIONS = st.sampled_from([0, 5e-324, 1e-160, 1e-60, 1e-9, 0.3, 1])
HAZARDS = st.sampled_from(
    [
        MAPS,
        houses()["hazard"],
        {"type": "lognormal", "mu": 0, "sigma": 50},
        {"type": "gpd", "threshold": -2, "scale": 7, "shape": -1},
        {"type": "gev", "location": 0, "scale": 1e50, "shape": 10},
        {"type": "weibull", "shape": 0.001, "scale": 1},
        {"type": "exponential", "mean": 0.03},
    ]
)


@pytest.mark.slow
@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.data())
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_input_gets_a_whole_answer_or_a_refusal(data):
    def rising(most):
        return sorted(data.draw(st.sets(LEVELS, min_size=1, max_size=most)))

    levels = rising(5)
    knots = rising(3)
    means = sorted(data.draw(FRACTIONS) for _ in knots)
    points = [
        {"intensity": knot, "mean": mean, "std": data.draw(FRACTIONS)}
        for knot, mean in zip(knots, means, strict=True)
    ]
    triggers = sorted(data.draw(st.sets(st.sampled_from(levels), min_size=1)))
    request = houses(
        hazard=data.draw(HAZARDS),
        levels=levels,
        curves=[{"name": "c", "points": points}],
        buildings=[
            {"id": name, "value": data.draw(AMOUNTS), "elevation": data.draw(LEVELS), "curve": "c"}
            for name in "ab"
        ],
        bonds=data.draw(st.sampled_from([by_level(*triggers), by_period(1 + 1e-15, 1e12)])),
        underwriting_gain=data.draw(AMOUNTS),
        simulation={"years": 100},
    )
    try:
        result = decompose(request)
    except InputError as error:
        assert error.pointer.startswith(("/levels", "/bonds/"))
    else:
        total = math.fsum(building.premium for building in result.buildings)
        assert total == pytest.approx(result.total_premium, rel=1e-9, abs=1e-90)
        assert min(building.premium for building in result.buildings) >= 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"levels": [5, 5]}, "increasing order"),
        ({"residual_quantile": 0.3}, "such as 0.7"),
        ({"curves": None}, "exactly one of `curves`"),
        ({"bonds": [{"spread": 0.1}]}, "exactly one of `trigger_level`"),
    ],
)
def test_the_schema_says_what_to_change(changes, words):
    with pytest.raises(ValidationError, match=words):
        plan(houses(**changes))
