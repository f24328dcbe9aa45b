"""Each sampler's kernels against a plain path-by-path version on the same random numbers."""

import itertools
import math

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

from pricing_core._numerics import block as purposes
from pricing_core._numerics.beta import beta_variate
from pricing_core._numerics.block import MAIN, Block, position
from pricing_core._numerics.philox import philox, uniform_pair
from pricing_core.risk.sampling import chain_walk
from tests.pricing_core.requests import fixed, layer, poisson, request
from tests.pricing_core.simulating import sampler_of

SEED = np.uint64(11)
FIRST_PAIR = 3
TERM = 2
# Group sizes that fill the vectors, that do not, and that are single paths.
SIZES = pytest.mark.parametrize("size", [64, 7, 1])


class Path:
    """One path's random numbers, its stratified uniform, and the events drawn for it."""

    def __init__(self, block, number, stratified, events):
        self.block = block
        self.group, self.member = divmod(number, block.group_size)
        self.stratified = stratified
        offsets = events.offsets[number]
        self.counts = np.diff(offsets)
        self.losses = events.losses[offsets[0] : offsets[-1]]
        self.times = events.times[offsets[0] : offsets[-1]]

    def place(self, draw):
        return np.uint64(position(self.block, self.group, self.member, draw))

    def uniform(self, purpose, draw=0):
        return uniform_pair(SEED, MAIN + purpose, self.place(draw))[0]

    def integers(self, purpose, kind=np.int32):
        """Its stream of 32-bit integers, each as a uniform number."""
        offset = 0.5 - np.iinfo(kind).min
        for draw in itertools.count():
            bits = np.array(philox(SEED, MAIN + purpose, self.place(draw)), np.uint64)
            yield from ((bits.view(kind) + offset) / 2**32).tolist()

    def tails(self, count, stratified):
        """The chance of a larger loss than each of its events'."""
        if not count:
            return np.empty(0)
        least = -math.expm1(math.log1p(-stratified) / count)
        tails = least + (1 - least) * np.fromiter(self.integers(purposes.SIZE), float, count)
        slot = int(self.uniform(purposes.WHICH_LARGEST) * count)
        tails[0] = tails[slot]
        tails[slot] = least
        return tails


def drawn(risk, size, per_year=4, trigger=None, tables=None, term=TERM):
    """The timeline's boundaries, the block's events, and its paths, which are independent."""
    bond = {"coupon": fixed(0.1, per_year)}
    data = request(trigger or layer("aggregate", 0, 1), risk, term, bond=bond)
    sampler = sampler_of(data, tables)
    block = Block.of_pairs(SEED, MAIN, FIRST_PAIR, 300 // (2 * size) + 1, size, stratified=False)
    stratified = np.random.default_rng(0).random(block.paths) ** 3
    events = sampler.prepare()(block, stratified, np.ones(block.paths))
    paths = [Path(block, number, own, events) for number, own in enumerate(stratified)]
    return sampler.context.timeline.boundaries, events, paths


@pytest.mark.slow
@SIZES
@pytest.mark.parametrize(
    ("frequency", "per_year", "periods", "count_law"),
    [
        ({"type": "poisson", "rate": 1.5}, 4, 1, stats.poisson(3)),
        ({"type": "poisson", "rate": 3.5}, 12, 1, stats.poisson(7)),
        ({"type": "poisson", "rate": 500}, 2, 4, stats.poisson(250)),
        ({"type": "negative_binomial", "mean": 6, "variance": 60}, 12, 2, stats.nbinom(2 / 3, 0.1)),
    ],
)
def test_compound_counts_steps_and_sizes(frequency, per_year, periods, count_law, size):
    _, _, paths = drawn(poisson(0) | {"frequency": frequency}, size, per_year)
    steps = TERM * per_year // periods
    uniforms = [[path.uniform(purposes.COUNT, k) for k in range(periods)] for path in paths]
    for path, by_period in zip(paths, count_law.isf(uniforms).astype(int).tolist(), strict=True):
        counts = []
        for period, count in enumerate(by_period):
            shares = np.fromiter(
                path.integers(purposes.TIME_STEP + np.uint64(period << 48)), float, count
            )
            counts.extend(np.bincount((shares * steps).astype(int), minlength=steps))
        assert path.counts.tolist() == counts
        lognormal = np.exp(1 - special.ndtri(path.tails(sum(counts), path.stratified)))
        np.testing.assert_allclose(path.losses, lognormal, 1e-6)


TRANSITIONS = np.array(
    [[0.2, 0.001, 0.699, 0.1, 0], [0, 0, 0, 0.5, 0.5], [0.6, 0.05, 0.35, 0, 0], *np.eye(5)[3:]]
)
INITIAL = [0.5, 0.05, 0.4, 0, 0.05]


@pytest.mark.slow
@SIZES
@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize(("term", "per_year"), [(1, 1), (2, 12)])
def test_a_chains_transitions(general, term, per_year, size):
    gamma = {"waiting_time": {"type": "gamma", "shape": 2, "scale": 0.05}}
    kinds = [
        {"rate": 6},
        {"rate": 20},
        gamma if general else {"rate": 9},
        *[{"absorbing": True}] * 2,
    ]
    # The shape and the scale of each state's gamma law of waits.
    waits = [(1, 1 / 6), (1, 1 / 20), (2, 0.05) if general else (1, 1 / 9)]
    states = [
        {"name": str(k), **kind, "severity": {"type": "exponential", "mean": 10**k}}
        for k, kind in enumerate(kinds)
    ]
    risk = {"type": "semi_markov", "states": states, "transitions": TRANSITIONS.tolist()}
    boundaries, events, paths = drawn(risk | {"initial": INITIAL}, size, per_year, term=term)
    for path, absorbed in zip(paths, events.absorption_times, strict=True):
        state = np.searchsorted(np.cumsum(INITIAL), path.uniform(chain_walk.FIRST_STATE))
        time = 0.0
        survival = 1.0
        times = []
        entered = []
        for wait, move in zip(
            path.integers(chain_walk.WAIT),
            path.integers(chain_walk.NEXT_STATE, np.uint32),
            strict=True,
        ):
            if state > 2:
                break
            shape, scale = waits[state]
            time += scale * special.gammainccinv(shape, wait)
            if time > term:
                break
            survival *= TRANSITIONS[state, :3].sum()
            row = TRANSITIONS[state] * (
                (np.arange(5) > 2) == (1 - survival > path.uniform(chain_walk.ABSORPTION))
            )
            state = np.searchsorted(np.cumsum(row) / row.sum(), move)
            times.append(time)
            entered.append(state)
        np.testing.assert_allclose(path.times, times, 1e-6)
        assert np.array_equal(path.counts, np.histogram(times, boundaries)[0])
        assert absorbed == pytest.approx(time if state > 2 else math.inf, rel=1e-6)
        losses = -np.log(path.tails(len(times), path.stratified)) * 10.0 ** np.array(entered)
        np.testing.assert_allclose(path.losses, losses, 1e-6)


@pytest.mark.slow
@SIZES
def test_an_event_tables_rows_and_shares(size):
    rng = np.random.default_rng(1)
    means = np.sort(rng.uniform(1, 30, 2000))
    rates = rng.gamma(0.3, 0.01, 2000)
    deviations = means * rng.choice([0, 0.3, 1.2], 2000)
    table = {"EVENTID": np.arange(2000), "RATE": rates, "PERSPVALUE": means, "STDDEVI": deviations}
    table |= {"STDDEVC": 0 * means, "EXPVALUE": 100 + 0 * means}
    _, _, paths = drawn(
        {"type": "event_table", "table_id": "t"}, size, tables={"t": pl.DataFrame(table)}
    )
    for path in paths:
        tails = path.tails(path.counts.sum(), path.stratified)
        rows = 1999 - np.searchsorted(np.cumsum(rates[::-1]) / rates.sum(), tails)
        for event, (mean, deviation) in enumerate(zip(means[rows], deviations[rows], strict=True)):
            loss = mean
            if deviation:
                shapes = np.array([mean, 100 - mean]) * (mean * (100 - mean) / deviation**2 - 1)
                loss = 100 * beta_variate(
                    SEED, MAIN + purposes.SECONDARY, path.place(event), *shapes / 100
                )
            assert path.losses[event] == pytest.approx(loss, rel=1e-9)


@pytest.mark.slow
@SIZES
@pytest.mark.parametrize("floor", [0, 4])
@pytest.mark.parametrize("start", [None, "01-01", "07-02"])
def test_a_year_tables_years_and_dates(start, floor, size):
    """With no `start` the table has no dates."""
    rng = np.random.default_rng(2)
    years = 60
    owners = np.repeat(np.arange(1, years + 1), rng.poisson(rng.choice([0.5, 8, 25], years)))
    losses = rng.lognormal(1, 1, len(owners))
    days = rng.integers(1, 366, len(owners))
    table = {"YearID": owners, "GrossLoss": losses} | ({"DayID": days} if start else {})
    term = {"issue": f"2025-{start or '01-01'}", "maturity": f"2027-{start or '01-01'}"}
    term["day_count"] = "actual/365"
    risk = {"type": "year_table", "table_id": "t", "years": years}
    trigger = layer("occurrence", floor, 50)
    boundaries, _, paths = drawn(risk, size, 12, trigger, {"t": pl.DataFrame(table)}, term)
    worst_first = 1 + np.argsort(-np.bincount(owners, losses, years + 1)[1:])
    for path in paths:
        least = 1 - math.sqrt(1 - path.stratified)
        events = []
        draws = 0
        for year in range(TERM):
            u = least
            if year != int(TERM * path.uniform(purposes.WHICH_LARGEST)):
                u += (1 - least) * path.uniform(purposes.SIZE, year)
            rows = np.flatnonzero(owners == worst_first[int(u * years)])
            if losses[rows].sum() < floor:
                continue
            shares = [path.uniform(purposes.TIME_STEP, draws + k) for k in range(len(rows))]
            if start:
                shares = (days[rows] - (0.5 if start == "01-01" else 182.5)) / 365 % 1
            events += zip(year + np.array(shares), losses[rows], strict=True)
            draws += len(rows)
        events = np.reshape(sorted(events, key=lambda event: event[0]), (-1, 2))
        times, sizes = events[events[:, 1] >= floor].T
        assert np.array_equal(path.losses, sizes)
        np.testing.assert_allclose(path.times, times, atol=1e-12)
        assert np.array_equal(path.counts, np.histogram(times, boundaries)[0])
