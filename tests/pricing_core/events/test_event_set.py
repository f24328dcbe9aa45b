"""The columns of an event set: what they hold when asked for, and that they are empty if not."""

import math

import numpy as np
import polars as pl
import pytest
from pydantic import TypeAdapter
from scipy import stats

from models.risk import Risk
from pricing_core._numerics.block import MAIN, Block
from pricing_core.common.resources import InMemory
from pricing_core.events.event import NO_EVENT_ID
from pricing_core.events.event_set import Columns, EventSet
from pricing_core.events.timeline import RiskCalendar, Timeline
from pricing_core.risk.model import SamplerContext
from pricing_core.risk.registry import resolve_risk
from tests.pricing_core.requests import poisson
from tests.reference import load_case

TIMELINE = Timeline.covering(RiskCalendar(0.0, 0.0, math.inf), [1.0, 2.0])
BLOCK = Block.of_pairs(5, MAIN, 0, 8, 64, stratified=False)
RNG = np.random.default_rng(0)
# Its rows are in no order, and some have no loss or are filtered out.
TABLE = pl.DataFrame(
    {
        "year": RNG.integers(1, 40, 200),
        "day": RNG.integers(1, 366, 200),
        "rate": RNG.random(200) / 20,
        "loss": RNG.choice([0, 1, 2, 3, 5, 8.5], 200),
        "book": RNG.choice(["ours", "theirs"], 200),
    }
)
OURS = {"table_id": "t", "where": [{"column": "book", "equals": "ours"}]}
YEARS = {"type": "year_table", "years": 50, **OURS}
EVENTS = {"type": "event_table", **OURS}
CHAIN = load_case("markov-nuclear-ines-binary")["request"]["risk"]


def draw(risk, columns, table=TABLE):
    model = resolve_risk(TypeAdapter(Risk).validate_python(risk))
    context = SamplerContext(TIMELINE, InMemory({"t": table}), columns=columns)
    stratified = np.random.default_rng(1).random(BLOCK.paths)
    events = model.sampler(model.schema, context).prepare()(BLOCK, stratified, np.ones(BLOCK.paths))
    return events.with_columns(columns, BLOCK)


def used(events):
    return np.concatenate([np.arange(own[0], own[-1]) for own in events.offsets])


@pytest.mark.parametrize("risk", [poisson(3), CHAIN, EVENTS, YEARS], ids=lambda risk: risk["type"])
def test_columns_are_filled_only_when_asked_for_and_change_no_loss(risk):
    bare, full = draw(risk, Columns.NONE), draw(risk, Columns.ALL)
    assert len(bare.times) == len(bare.event_ids) == len(bare.perils) == 0
    assert len(full.times) == len(full.event_ids) == len(full.perils) == len(full.losses)
    assert np.array_equal(bare.offsets, full.offsets)
    assert np.array_equal(bare.losses[used(bare)], full.losses[used(full)])
    for path in range(BLOCK.paths):
        events = full.path_events(path, TIMELINE)
        assert [event.time for event in events] == sorted(event.time for event in events)
        assert all(event.risk_year == int(event.time) for event in events)
        assert all(event.peril == 0 for event in events)
        assert all((event.event_id == NO_EVENT_ID) == ("table_id" not in risk) for event in events)


@pytest.mark.parametrize("risk", [EVENTS, YEARS], ids=lambda risk: risk["type"])
def test_an_event_id_is_the_events_row_in_the_users_table(risk):
    events = draw(risk, Columns.ALL)
    rows = TABLE[events.event_ids[used(events)] - 1]
    assert np.array_equal(rows["loss"], events.losses[used(events)])
    assert set(rows["book"]) == {"ours"}
    if risk is YEARS:
        np.testing.assert_allclose(events.times[used(events)] % 1 * 365, rows["day"] - 0.5)


def test_an_event_keeps_its_id_under_secondary_uncertainty():
    table = TABLE.with_columns(sd=pl.col("loss") / 1000, exposure=pl.col("loss") * 2)
    events = draw(EVENTS, Columns.EVENT_IDS, table)
    ratios = (
        events.losses[used(events)] / table["loss"].to_numpy()[events.event_ids[used(events)] - 1]
    )
    assert 0 < np.abs(ratios - 1).max() < 0.01


def test_drawn_times_follow_the_season():
    """All events fall in July, so the gaps between them in that month are exponential."""
    events = draw(poisson(30, monthly_weights=[0] * 6 + [1] + [0] * 5), Columns.ALL)
    times = events.times[used(events)]
    assert stats.kstest(times % 1, stats.uniform(0.5, 1 / 12).cdf).pvalue > 1e-4
    gaps = events.times[events.offsets[:, 0] + 1] - events.times[events.offsets[:, 0]]
    assert stats.kstest(gaps, stats.expon(scale=1 / 360).cdf).pvalue > 1e-4


def test_rows_are_sorted_into_paths_and_steps_and_those_off_risk_are_dropped():
    timeline = Timeline.covering(RiskCalendar(0.0, 0.25, 1.5), [0.5, 2.0])
    paths = np.array([2, 0, 2, 0, 2, 2])
    times = np.array([1.2, 0.5, 0.6, 0.1, 1.7, 0.3])
    events = EventSet.from_rows(timeline, 4, paths, times, np.arange(6))
    assert events.losses.tolist() == [1, 5, 2, 0]
    assert timeline.boundaries.tolist() == [0, 0.25, 0.5, 1, 1.25, 1.5, 2]
    counts = [[0, 1, 0, 0, 0, 0], [0] * 6, [0, 1, 1, 1, 0, 0], [0] * 6]
    assert np.diff(events.offsets).tolist() == counts
