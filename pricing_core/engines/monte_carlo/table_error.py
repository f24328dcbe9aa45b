"""The error that comes from a year table's finite length.

A table is a sample of N periods, and more paths only converge on that sample's answer. To first
order, an estimate's variance from table to table is Var(ψ)/N, where a period's influence ψ is what
it adds to the estimate, summed over the risk years that it could fill. The samples of one period
share their events, so they count as one period.

Each influence is estimated twice, with the other risk years and the period's sample drawn afresh.
The product of the two has the mean ψ², free of the simulation's noise.
"""

import numpy as np

from models.base import Notice
from models.results import TableError
from pricing_core._numerics.block import FIRST_FREE_PURPOSE, TABLE_ERROR, WITHIN_STRATUM, Block
from pricing_core._numerics.philox import fill_uniform
from pricing_core.common.confidence import FEW_HITS, effective_hits
from pricing_core.engines.monte_carlo.estimators import Estimators
from pricing_core.engines.monte_carlo.group import SimulationGroup
from pricing_core.risk.sampling.year_layout import NO_LOSS
from pricing_core.risk.year_table import YearTableSampler

# Bounds on the number of periods visited. Fewer serve if those that cannot matter are left out.
_FEWEST = 64
_MOST_IF_THINNED = 2048
_MOST = 8192
# The events and path sums to spend in all, and on one block.
_WORK = 4e6
_BLOCK_WORK = 2e5


def table_error(group: SimulationGroup, bond: int) -> TableError | None:
    """The standard errors of one bond's price and metrics, if its risk model is a year table."""
    simulation = group.simulations[0]
    sampler = simulation.sampler
    if not isinstance(sampler, YearTableSampler):
        return None
    price, attached, *_ = group.places[bond]
    lost = attached + 2
    estimators = Estimators.from_list([group.estimators[k] for k in (price, attached, lost)])

    seed = simulation.settings.seed
    years = sampler.risk_years
    period_work = (
        4 * years * (sampler.mean_events + simulation.step_count + simulation.sum_count / 8)
    )
    most = _MOST_IF_THINNED if sampler.thinned and years > 1 else _MOST
    count = int(np.clip(_WORK / period_work, _FEWEST, most))
    chosen, weight = _sample_periods(sampler, seed, count)
    influences = []
    per_block = max(1, int(_BLOCK_WORK / period_work))
    for first in range(0, count, per_block):
        own = chosen[first : first + per_block]
        # By period, estimate and risk year there are two paths: one that has the period in that
        # year, and one that has no loss there. Their other years are the same.
        block = Block.of_pairs(seed, TABLE_ERROR, 2 * years * first, 2 * years * len(own), 1, False)
        stratified = _uniforms(seed, WITHIN_STRATUM, block.first_group, block.paths)
        picks = sampler.pick(block, stratified).reshape(len(own), 2, years, 2, years)
        picks[:, :, :, 1] = picks[:, :, :, 0]
        for year in range(years):
            picks[:, :, year, 0, year] = own
            picks[:, :, year, 1, year] = NO_LOSS
        events = sampler.events_in(block, picks.reshape(-1, years))
        signs = np.tile([1.0, -1.0], block.paths // 2)
        values = simulation.path_values(block, events, signs, estimators, together=2 * years)
        influences.append(values.reshape(3, len(own), 2))

    influence = np.concatenate(influences, axis=1)
    mean = weight * influence.mean(axis=(1, 2))
    variance = weight * influence.prod(axis=2).mean(axis=1) - mean**2
    errors = np.sqrt(np.maximum(variance, 0) * sampler.table.squared_period_weights).tolist()
    periods = weight / sampler.table.squared_period_weights
    return TableError(
        price=errors[0] * group.bonds[bond].contract.face_value,
        attachment_probability=errors[1],
        expected_loss=errors[2],
        warning=None if sampler.idle else _few_periods(influence.mean(axis=2), periods),
    )


def _few_periods(influence: np.ndarray, periods: float) -> Notice | None:
    """A warning if so few of the table's periods cause losses that its errors are unreliable.

    `influence` is by estimate and by period, for an even sample of this many periods.
    """
    squares = (influence / np.maximum(np.abs(influence).max(axis=1, keepdims=True), 1e-300)) ** 2
    shares = effective_hits(squares.mean(axis=1), (squares**2).mean(axis=1))
    count = periods * float(shares[shares > 0].min()) if shares.any() else 0.0
    if count >= FEW_HITS:
        return None
    return Notice(
        code="few_table_years",
        detail=f"These errors rest on only about {count:.0f} of the table's years, so they cannot "
        "be trusted, and are more often too low than too high. Use a table of more years.",
    )


def _uniforms(seed: int, purpose: np.uint64, first: int, count: int) -> np.ndarray:
    out = np.empty(count)
    fill_uniform(np.uint64(seed), TABLE_ERROR + purpose, np.uint64(first), out)
    return out


def _sample_periods(sampler: YearTableSampler, seed: int, count: int) -> tuple[np.ndarray, float]:
    """Choose `count` periods, spread evenly over those that can cause a loss.

    Returns two random samples of each, as table years or `NO_LOSS`, and the total weight of the
    periods that they were chosen from.
    """
    table = sampler.table
    periods = table.periods[: sampler.kept]
    # A period's table years are its samples. Table years come worst first.
    _, worst_year, period_numbers, year_counts = np.unique(
        periods, return_index=True, return_inverse=True, return_counts=True
    )
    years_by_period = np.argsort(period_numbers, kind="stable")
    first_places = np.cumsum(year_counts) - year_counts
    # Putting periods in order of their worst year keeps an even spread over them accurate.
    ranking = np.argsort(worst_year)
    cumulative = np.cumsum(table.weights[worst_year[ranking]]) * table.sample_count
    points = (np.arange(count) + 0.5) / count * cumulative[-1]
    chosen = ranking[np.searchsorted(cumulative, points), None]
    uniforms = _uniforms(seed, FIRST_FREE_PURPOSE, 0, 2 * count).reshape(-1, 2)
    samples = (uniforms * table.sample_count).astype(int)
    places = first_places[chosen] + np.minimum(samples, year_counts[chosen] - 1)
    years = np.where(samples < year_counts[chosen], years_by_period[places], NO_LOSS)
    return years, float(cumulative[-1])
