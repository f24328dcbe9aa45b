"""Principals, residual and premiums, against the paper's equations written out one by one."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from pricing_core.common.errors import Cancelled, InputError
from tests.pricing_core.analyses.decomposition.portfolios import (
    codes,
    decompose,
    houses,
    plan,
    random_portfolio,
)
from tests.reference import assert_expected, case_names, load_case

GAUGE = stats.genextreme(-0.176, 2.784, 0.31275)
TOWN = Path(__file__).parents[4] / "examples" / "decomposition-synthetic-town.json"


def loss_matrices(request):
    """Mean and standard deviation by level and building, and each level's conditional weight."""
    levels = np.array(request["levels"])
    curves = {curve["name"]: curve["points"] for curve in request["curves"]}

    def column(building, field):
        points = curves[building["curve"]]
        knots = [point["intensity"] for point in points], [point[field] for point in points]
        return building["value"] * np.interp(levels - building["elevation"], *knots)

    mean, std = (
        np.column_stack([column(building, field) for building in request["buildings"]])
        for field in ("mean", "std")
    )
    return mean, std, np.diff(GAUGE.cdf(levels), append=1) / GAUGE.sf(levels[0])


@pytest.mark.parametrize("name", case_names("decomposition-"))
def test_reference_case(name):
    case = load_case(name)
    assert_expected(case, decompose(case["request"]).model_dump())


def test_return_periods_of_the_papers_table_4():
    printed = [100, 115, 132, 151, 172, 195, 221, 250, 281, 316, 355, 397]
    printed += [443, 494, 549, 610, 676, 747, 825, 909, 1000, 1205, 1576]
    result = decompose(houses())
    assert [round(scenario.return_period) for scenario in result.scenarios] == printed
    assert [round(bond.return_period) for bond in result.bonds] == [100, 195, 494, 1000]


@pytest.mark.parametrize(
    ("count", "weighting"), [(7, "none"), (60, "annual_probability"), (5100, "none")]
)
def test_equations_7_to_13(count, weighting):
    request = random_portfolio(count, count) | {"residual_weighting": weighting}
    mean, std, weights = loss_matrices(request)
    total = mean.sum(axis=1)
    noise = (std**2).sum(axis=1)
    bands = [slice(0, 5), slice(5, 13), slice(13, 20), slice(20, 23)]
    band_means = np.array([np.average(mean[band], 0, weights[band]) for band in bands])
    rises = np.diff(band_means, axis=0, prepend=0)
    principals = rises.sum(axis=1)
    payout = np.repeat(np.cumsum(principals), [5, 8, 7, 3])
    residual_std = np.sqrt(weights @ (noise + (total - payout) ** 2))
    charge = stats.norm.ppf(0.7, 0, residual_std) * (1 if weighting == "none" else GAUGE.sf(5))
    spread_part = (principals * [0.04, 0.03, 0.02, 0.01]) @ (rises / principals[:, None])
    residual_part = charge * weights @ (std**2 / noise[:, None])
    before_gain = spread_part + residual_part
    premiums = before_gain * (1 + 1000 / before_gain.sum())
    variances = [float(np.cov(total[band], aweights=weights[band], ddof=0)) for band in bands]

    result = decompose(request)
    found = {name: [getattr(b, name) for b in result.buildings] for name, _ in result.buildings[0]}
    assert [bond.principal for bond in result.bonds] == pytest.approx(principals, rel=1e-9)
    assert [bond.basis_std**2 for bond in result.bonds] == pytest.approx(variances, rel=1e-9)
    assert found["spread_cost"] == pytest.approx(spread_part, rel=1e-9)
    assert found["residual_charge"] == pytest.approx(residual_part, rel=1e-9)
    assert found["premium"] == pytest.approx(premiums, rel=1e-9)
    assert found["monthly_premium"] == pytest.approx(premiums / 12, rel=1e-9)
    assert found["premium_rate"] == pytest.approx(premiums / found["value"], rel=1e-9)
    assert found["expected_loss"] == pytest.approx(GAUGE.sf(5) * weights @ mean, rel=1e-9)
    for part in ("spread_cost", "residual_charge", "underwriting_gain", "expected_loss"):
        assert sum(found[part]) == pytest.approx(getattr(result, part), rel=1e-11)
    assert sum(found["premium"]) == pytest.approx(result.total_premium, rel=1e-11)
    residual = result.residual
    assert (residual.mean, residual.std) == (0, pytest.approx(residual_std, rel=1e-9))
    assert residual.noise_std**2 == pytest.approx(weights @ noise, rel=1e-9)
    assert np.hypot(residual.noise_std, residual.basis_std) == pytest.approx(residual.std)
    assert residual.max_noise_std**2 == pytest.approx(noise.max())
    conservative = (noise + np.repeat(np.cumsum(variances), [5, 8, 7, 3])).max()
    assert residual.conservative_std**2 == pytest.approx(conservative)


def test_moments_match_quadrature():
    mean, std, weights = loss_matrices(houses())
    laws = stats.norm(mean.sum(axis=1), np.sqrt((std**2).sum(axis=1)))
    x = np.linspace(-4e5, 1.2e6, 20_001)
    density = laws.pdf(x[:, None]) @ weights
    centre = integrate.simpson(x * density, x=x)
    m2, m3, m4 = (integrate.simpson((x - centre) ** k * density, x=x) for k in (2, 3, 4))
    loss = decompose(houses()).loss
    assert [loss.mean, loss.std, loss.skewness, loss.excess_kurtosis] == pytest.approx(
        [centre, m2**0.5, m3 / m2**1.5, m4 / m2**2 - 3], rel=1e-8
    )


def test_simulation_has_the_law_of_a_draw_for_each_building():
    years = 200_000
    result = decompose(houses(simulation={"years": years}))
    mean, std, weights = loss_matrices(houses())
    random = np.random.default_rng(0)
    scenario = random.choice(len(weights), years, p=weights)
    losses = random.normal(mean[scenario], std[scenario]).sum(axis=1)
    payouts = np.array([each.payout for each in result.scenarios])
    for law, sample in ((result.loss, losses), (result.residual, losses - payouts[scenario])):
        edges = np.array([bar.high for bar in law.histogram])
        assert sum(bar.probability for bar in law.histogram) == pytest.approx(1)
        scores = np.array([(point.normal - law.mean) / law.std for point in law.qq])
        for values, p in (
            (edges, np.cumsum([bar.probability for bar in law.histogram])),
            ([each.value for each in law.quantiles], [each.probability for each in law.quantiles]),
            ([point.simulated for point in law.qq], stats.norm.cdf(scores)),
        ):
            other = stats.ecdf(sample).cdf.evaluate(values)
            pooled = np.minimum((other + p) / 2, 1)
            error = np.sqrt(2 * pooled * (1 - pooled) / years)
            assert np.all(np.abs(other - p) <= 4 * error + 1 / years)


def test_quantile_errors_match_the_scatter_between_seeds():
    runs = [decompose(houses(simulation={"years": 4000, "seed": seed})) for seed in range(60)]
    medians = [next(q for q in run.residual.quantiles if q.probability == 0.5) for run in runs]
    ratio = np.std([q.value for q in medians], ddof=1) / np.mean([q.std_error for q in medians])
    assert abs(ratio - 1) < 4 / np.sqrt(2 * 59)
    assert len({run.total_premium for run in runs}) == 1
    assert decompose(houses(simulation={"years": 4000})) == runs[0]


def test_the_towns_skewed_loss_becomes_a_small_residual_about_zero():
    result = decompose(json.loads(TOWN.read_text()))
    assert len(result.buildings) == 3000
    assert result.loss.skewness > 1
    assert result.residual.mean == 0
    assert result.residual.std < result.loss.std / 3
    middles = [(bar.low + bar.high) / 2 for bar in result.residual.histogram]
    simulated = np.dot(middles, [bar.probability for bar in result.residual.histogram])
    assert abs(simulated) < 4 * result.residual.std / 100_000**0.5 + (middles[1] - middles[0]) / 2
    assert result.warnings == []


def test_a_bond_for_every_scenario_leaves_no_basis_risk():
    bonds = [{"trigger_level": level, "spread": 0.02} for level in houses()["levels"]]
    residual = decompose(houses(bonds=bonds)).residual
    assert (residual.basis_std, residual.skewness) == (0, 0)
    assert residual.conservative_std == residual.max_noise_std


def test_losses_below_the_first_bond_are_charged_to_those_who_have_them():
    request = houses(bonds=[{"trigger_level": 5.5, "spread": 0.03}], residual_quantile=0.5)
    mean, _, weights = loss_matrices(request)
    result = decompose(request)
    kept = weights[:5] @ mean[:5]
    assert result.residual.mean == pytest.approx(kept.sum())
    assert [building.residual_charge for building in result.buildings] == pytest.approx(kept)
    assert codes(result) == ["losses_below_first_bond"]


def test_curves_without_scatter_share_the_charge_by_expected_loss():
    request = houses()
    for curve in request["curves"]:
        for point in curve["points"]:
            del point["std"]
    result = decompose(request)
    assert result.residual.std == pytest.approx(result.residual.basis_std)
    assert [b.residual_charge / result.residual_charge for b in result.buildings] == pytest.approx(
        [b.expected_loss / result.expected_loss for b in result.buildings]
    )
    assert codes(result) == ["no_damage_scatter"]


def test_scenarios_without_damage_leave_the_totals_whole():
    bonds = [{"trigger_level": 3, "spread": 0.5}, {"trigger_level": 5, "spread": 0.04}]
    result = decompose(houses(levels=[3, 4, 5, 6], bonds=bonds))
    assert (result.bonds[0].principal, result.bonds[0].bond) == (0, None)
    assert result.residual_charge == pytest.approx(stats.norm.ppf(0.7) * result.residual.std)
    assert sum(b.premium for b in result.buildings) == pytest.approx(result.total_premium)
    assert codes(result) == ["bond_not_issuable"]


def test_the_gain_is_shared_even_when_nothing_else_is_charged():
    result = decompose(houses(bonds=[{"trigger_level": 5, "spread": 0}], residual_quantile=0.5))
    assert sum(building.premium for building in result.buildings) == pytest.approx(1000)
    assert codes(result) == ["spread_below_expected_loss"]


def test_a_gain_in_the_wrong_unit_is_pointed_out():
    assert codes(decompose(houses(underwriting_gain=1e9))) == ["premium_above_value"]


def test_an_undamaged_portfolio_is_refused():
    with pytest.raises(InputError, match="No building is damaged"):
        decompose(houses(buildings=houses()["buildings"][3:]))


def test_a_cancel_is_seen_between_blocks():
    calls = []

    def checkpoint():
        calls.append(None)
        if len(calls) == 2:
            raise Cancelled

    with pytest.raises(Cancelled):
        plan(random_portfolio(0, 3000)).run(b"", 0, checkpoint)
