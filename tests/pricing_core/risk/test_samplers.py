"""The events that samplers draw, against their laws."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

from pricing_core._numerics.block import MAIN, Block
from pricing_core.engines.monte_carlo import strata
from pricing_core.events.event_set import event_time
from tests.pricing_core.requests import (
    LOGNORMAL,
    assert_near,
    fixed,
    layer,
    poisson,
    request,
    values,
)
from tests.pricing_core.simulating import sampler_of
from tests.reference import load_case

SEASON = [0, 0, 0, 1, 1, 1, 5, 0, 0, 0, 1, 1]
LAW = stats.lognorm(1, scale=math.e)


def quarterly_sampler(risk, term=2):
    """Under a quarterly bond that needs every event, and its time."""
    data = request(layer("aggregate", 0, 1), risk, term, bond={"coupon": fixed(0.1, 4)})
    return sampler_of(data)


def draw(sampler, pairs=200, first_pair=0, stratify=True, cuts=strata.EVEN_STRATA):
    block = Block.of_pairs(7, MAIN, first_pair, pairs, 64, stratify)
    stratified, weights = strata.draw_stratified(block, cuts)
    return block, sampler.prepare()(block, stratified, weights), weights


def losses_by_path(events):
    return [events.losses[row[0] : row[-1]].copy() for row in events.offsets]


def assert_mean(sample, truth):
    assert_near(sample.mean(), sample.std() / math.sqrt(len(sample)), truth)


@pytest.mark.parametrize("stratify", [True, False])
@pytest.mark.parametrize("rate", [0.1, 1.5, 40, 3000])
def test_counts_are_poisson_in_each_quarter_of_the_season(rate, stratify):
    pairs = 200 if rate < 100 else 10
    _, events, _ = draw(
        quarterly_sampler(poisson(rate, monthly_weights=SEASON)), pairs, stratify=stratify
    )
    counts = np.diff(events.offsets)
    for step, share in enumerate([0, 0.3, 0.5, 0.2] * 2):
        assert_mean(counts[:, step], rate * share)
    assert_mean((counts.sum(axis=1) - 2 * rate) ** 2, 2 * rate)


def test_a_negative_binomial_links_the_quarters_of_a_year_but_not_the_years():
    frequency = {"type": "negative_binomial", "mean": 4, "variance": 12}
    _, events, _ = draw(quarterly_sampler(poisson(0) | {"frequency": frequency}, term=1.5))
    counts = np.diff(events.offsets) - 1.0
    assert_mean(counts[:, :4].sum(axis=1) ** 2, 12)
    assert_mean(counts[:, 0] * counts[:, 3], 0.5)
    assert_mean(counts[:, 3] * counts[:, 4], 0)
    assert_mean(counts[:, 4:].sum(axis=1) == -2, stats.nbinom.pmf(0, 2, 0.5))


def test_the_cyclic_mean_count_is_the_integral_of_its_intensity():
    risk = load_case("compound-pcs-binary")["request"]["risk"]
    assert quarterly_sampler(risk, term=1).mean_events == pytest.approx(33.842, abs=5e-4)


def test_sizes_are_independent_draws_whatever_their_place():
    paths = losses_by_path(draw(quarterly_sampler(poisson(1.5)), stratify=False)[1])
    for place in (0, -1):
        assert stats.kstest([p[place] for p in paths if len(p)], LAW.cdf).pvalue > 1e-4
    pairs = LAW.cdf([p[:2] for p in paths if len(p) > 1]) - 0.5
    assert_mean(pairs.prod(axis=1), 0)


def test_a_paths_events_do_not_depend_on_its_block():
    sampler = quarterly_sampler(poisson(9))
    whole = losses_by_path(draw(sampler, pairs=7)[1])
    part = losses_by_path(draw(sampler, pairs=2, first_pair=5)[1])
    assert all(map(np.array_equal, whole[5 * 128 :], part))


def test_uneven_strata_keep_each_groups_weight_and_the_largest_losss_law():
    _, events, weights = draw(quarterly_sampler(poisson(5)), cuts=strata.BROAD_STRATA)
    np.testing.assert_allclose(weights.reshape(-1, 64).sum(axis=1), 64)
    far = np.array([p.max(initial=0) > 200 for p in losses_by_path(events)])
    truth = -math.expm1(-10 * LAW.sf(200))
    assert far.mean() > 100 * truth
    assert_mean((far * weights).reshape(-1, 64).mean(axis=1), truth)


def test_an_event_is_placed_in_its_time_step_as_the_season_says():
    block, events, _ = draw(
        quarterly_sampler(poisson(6, monthly_weights=SEASON)), 20, stratify=False
    )
    rng = np.random.default_rng(0)
    rows = enumerate(events.offsets)
    chosen = [(path, rng.integers(row[2], row[3])) for path, row in rows if row[3] > row[2]]
    times = [event_time(block, events, path, 2, int(event)) for path, event in chosen]
    # The third quarter's events all fall in July.
    assert stats.kstest(times, stats.uniform(0.5, 1 / 12).cdf).pvalue > 1e-4


def chain(first_wait, **more):
    states = [
        {"name": "a", **first_wait, "severity": values(1)},
        {"name": "b", "rate": 9, "severity": values(2)},
        {"name": "end", "absorbing": True, "severity": LOGNORMAL},
    ]
    transitions = [[0.2, 0.7, 0.1], [0.55, 0.4, 0.05], [0, 0, 1]]
    return {"type": "semi_markov", "states": states, "transitions": transitions, **more}


@pytest.mark.parametrize(
    "wait", [{"rate": 2}, {"waiting_time": {"type": "weibull", "shape": 1, "scale": 0.5}}]
)
def test_a_chain_is_absorbed_as_its_generator_says(wait):
    risk = chain(wait, initial=[0.3, 0.7, 0])
    _, events, _ = draw(quarterly_sampler(risk), stratify=False)
    generator = np.diag([2, 9, 0]) @ (np.array(risk["transitions"]) - np.eye(3))
    for time in (0.3, 2):
        assert_mean(
            events.absorption_times <= time, (risk["initial"] @ linalg.expm(time * generator))[2]
        )
    # The absorbing event's own loss counts, and none follows it.
    paths = losses_by_path(events)
    assert all(set(path[:-1]) <= {1, 2} for path in paths)
    last = [
        path[-1] for path, time in zip(paths, events.absorption_times, strict=True) if time <= 2
    ]
    assert stats.kstest(last, LAW.cdf).pvalue > 1e-4


def test_a_wait_depends_on_the_state_left_and_a_loss_on_the_state_entered():
    _, events, _ = draw(quarterly_sampler(chain({"waiting_time": values(0.25)}, initial=[1, 0, 0])))
    firsts = events.offsets[:, 0]
    assert set(events.times[firsts]) == {0.25}
    assert set(np.diff(events.offsets)[:, 0]) == {1}
    assert_mean(events.losses[firsts] == 2, 0.7)


def test_a_renewal_process_with_gamma_waits():
    wait = {"type": "gamma", "shape": 3, "scale": 0.1}
    states = [{"name": "only", "waiting_time": wait, "severity": values(1)}]
    _, events, _ = draw(
        quarterly_sampler({"type": "semi_markov", "states": states, "transitions": [[1]]})
    )
    for boundary, count in ((2, 1), (8, 7)):
        enough = events.offsets[:, boundary] - events.offsets[:, 0] >= count
        assert_mean(enough, stats.gamma.cdf(boundary / 4, 3 * count, scale=0.1))


@pytest.mark.parametrize("reset", ["annual", "term"])
def test_forcing_the_largest_event_keeps_the_law_of_the_paths_that_hit(reset):
    gamma = {"type": "gamma", "shape": 0.5, "scale": 4}
    data = request(layer("aggregate", 30, 40, reset=reset), poisson(3, gamma), 2)
    block = Block.of_pairs(3, MAIN, 0, 400, 64, False)
    stratified, weights = strata.draw_stratified(block, strata.EVEN_STRATA)
    events = sampler_of(data).prepare(forced=True)(block, stratified, weights)
    years = np.diff(np.append(0, np.cumsum(events.losses))[events.offsets])
    hit = (years.max(axis=1) if reset == "annual" else years.sum(axis=1)) > 30

    counts = np.arange(1, 60)
    beyond = stats.poisson.pmf(counts, 3 if reset == "annual" else 6) @ stats.gamma.sf(
        30, counts / 2, scale=4
    )
    assert hit.mean() > 0.95
    assert_mean(weights * hit, 1 - (1 - beyond) ** 2 if reset == "annual" else beyond)
