"""Counts that are drawn too high on purpose, and weighted back to their true law."""

import math

import numpy as np
import pytest
from scipy import stats

from models.frequency import NegativeBinomial, Poisson
from pricing_core import price
from pricing_core.events.timeline import RiskCalendar, Timeline
from pricing_core.risk.intensity import resolve_intensity
from pricing_core.risk.sampling.counts import CountTilt, EventCounts
from tests.pricing_core.requests import assert_covered, assert_near, request, simulated, step

# The last risk year is short, so the sampling periods differ in their means.
TIMELINE = Timeline.covering(RiskCalendar(0.0, 0.0, math.inf), [0.5, 2.5])
FREQUENCIES = [
    *(Poisson(type="poisson", rate=rate) for rate in (0.2, 3, 400)),
    *(
        NegativeBinomial(type="negative_binomial", mean=mean, variance=variance)
        for mean, variance in ((0.5, 0.6), (10, 40), (10, 400))
    ),
]


def counts_of(frequency):
    return EventCounts(resolve_intensity(frequency, TIMELINE), 1.0, None)


def chances_of_totals(tables):
    """The chance of each total count from 0 up, as the tables draw it."""
    total = np.ones(1)
    ends = np.append(tables.guides[1:].min(axis=1), len(tables.survival))
    for start, end, base in zip([0, *ends[:-1]], ends, tables.bases, strict=True):
        chances = -np.diff(tables.survival[start:end], prepend=1.0)
        total = np.convolve(total, np.pad(chances, (start + base, 0)))
    return total


@pytest.mark.parametrize("factor", [1.01, 1.3, 50])
@pytest.mark.parametrize("frequency", FREQUENCIES)
def test_the_weights_undo_the_tilt_and_their_mean_square_is_under_3(frequency, factor):
    counts = counts_of(frequency)
    tilt = counts.tilt(factor)
    true, tilted = (chances_of_totals(counts.tables(slope)) for slope in (0.0, tilt.slope))
    totals = np.arange(len(tilted))
    weights = np.exp(tilt.cumulant - tilt.slope * totals)
    shared = min(len(true), len(tilted))
    assert (tilted * weights)[:shared] == pytest.approx(true[:shared], abs=1e-11)
    assert counts.mean < tilted @ totals <= min(factor, 2) * counts.mean * (1 + 1e-9)
    assert true[:shared] @ weights[:shared] < 3


@pytest.mark.parametrize("factor", [0.0, 0.8, 1.0, math.nan])
def test_counts_are_never_lowered(factor):
    assert counts_of(FREQUENCIES[1]).tilt(factor) == CountTilt()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frequency", "law", "level"),
    [
        ({"type": "poisson", "rate": 20}, stats.poisson(20), 80),
        ({"type": "negative_binomial", "mean": 10, "variance": 40}, stats.nbinom(10 / 3, 0.25), 80),
    ],
)
def test_a_sum_that_only_many_events_reach_has_an_honest_error(frequency, law, level):
    counts = np.arange(1, 400)
    truth = law.pmf(counts) @ stats.gamma.sf(level, 2 * counts)
    severity = {"type": "gamma", "shape": 2, "scale": 1}
    risk = {"type": "compound", "frequency": frequency, "severity": severity}
    runs = [
        price(request(step(level), risk, engine=simulated(paths=20_000, seed=seed))).metrics.term
        for seed in range(400)
    ]
    found = np.array([run.attachment_probability for run in runs])
    errors = np.array([run.attachment_probability_std_error for run in runs])
    assert_near(found.mean(), found.std() / math.sqrt(len(runs)), truth)
    assert_covered(np.abs(found - truth) <= 1.96 * errors)
