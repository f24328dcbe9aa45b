"""The exact engine on event tables whose losses have standard deviations."""

import math

import numpy as np
import polars as pl
import pytest
from scipy import stats

from pricing_core import price
from tests.pricing_core.engines.exact.bonds import EXACT, falls_short
from tests.pricing_core.engines.random_bonds import TRIGGERS, random_request
from tests.pricing_core.engines.test_random_bonds import PATHS, assert_engines_agree
from tests.pricing_core.requests import NO_INTEREST, layer, refusal, request, simulated, step

RISK = {"type": "event_table", "table_id": "t"}


def beta_table(rates, exposures, alphas, betas):
    law = stats.beta(alphas, betas, scale=exposures)
    return pl.DataFrame({"rate": rates, "loss": law.mean(), "sd": law.std(), "exposure": exposures})


def exactly(trigger, table):
    return price(request(trigger, RISK, 1, NO_INTEREST, engine=EXACT), tables={"t": table})


@pytest.mark.parametrize("level", [0, 0.3, 1, 1.7, 3.2])
def test_sums_of_uniform_losses_follow_irwin_and_halls_law(level):
    result = exactly(step(level), beta_table([1.5], [1.0], [1], [1]))
    counts = np.arange(1, 30)
    above = stats.poisson.pmf(counts, 1.5) @ stats.irwinhall.sf(level, counts)
    assert abs(result.price - 100 * (1 - above)) <= result.error_bound <= 1e-4


@pytest.mark.parametrize("events", [1, 7, 400])
def test_an_occurrence_layer_attaches_and_loses_as_its_events_laws_say(events):
    rng = np.random.default_rng(events)
    rates = 1e-4 * rng.dirichlet([1] * events)
    exposures, alphas, betas = rng.lognormal([[5], [0], [1]], [[0.4], [1.5], [1.5]], (3, events))
    result = exactly(layer("occurrence", 20, 90), beta_table(rates, exposures, alphas, betas))
    assert not falls_short(result)
    term = result.metrics.term
    entering = rates @ stats.beta.sf(20, alphas, betas, scale=exposures)
    assert term.attachment_probability == pytest.approx(-math.expm1(-entering), rel=1e-7)

    def excess(level):
        above = [stats.beta.sf(level, alphas + more, betas, scale=exposures) for more in (0, 1)]
        return rates @ (exposures * alphas / (alphas + betas) * above[1] - level * above[0])

    # Two events are so rare that the cap on their sum takes off at most this share.
    assert term.expected_loss == pytest.approx((excess(20) - excess(90)) / 70, rel=2e-4)


def test_a_loss_that_is_tied_with_its_exposure_exhausts_a_layer_that_ends_there():
    result = exactly(layer("occurrence", 9, 10), beta_table([1e-3], [10.0], [0.1], [0.1]))
    tied = stats.beta.cdf(1e-11, 0.1, 0.1)
    assert result.metrics.term.exhaustion_probability == pytest.approx(1e-3 * tied, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("trigger", TRIGGERS)
def test_random_bonds_agree_with_simulation(trigger, seed):
    data, table = random_request("event_table", trigger, seed)
    data.pop("distortion", None)
    rng = np.random.default_rng(seed)
    losses = table["loss"].to_numpy()
    spreads = rng.lognormal(-1, 1, len(table)).clip(max=1.5) * (np.arange(len(table)) != 1)
    tables = {"t": table.with_columns(sd=losses * spreads, exposure=losses * rng.uniform(4, 50))}
    engines = simulated(paths=PATHS, seed=seed), EXACT
    results = [price(data | {"engine": engine}, tables=tables) for engine in engines]
    assert_engines_agree(*results, data["bond"]["face_value"])


def test_a_distortion_is_refused_as_it_is_in_a_simulation():
    data = request(step(1), RISK, distortion={"type": "wang", "kappa": 0.3})
    tables = {"t": beta_table([1.0], [2.0], [2], [3])}
    ours, theirs = (refusal(data | {"engine": x}, tables=tables) for x in (EXACT, simulated()))
    assert (ours.pointer, ours.detail) == (theirs.pointer, theirs.detail)
