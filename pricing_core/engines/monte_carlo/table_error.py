"""The error that comes from a year table's finite length.

A table is a sample of N periods, and more paths only converge on that sample's answer. To first
order, a figure's variance from table to table is Var(ψ)/N, where a period's influence ψ is what it
adds to the figure, summed over the risk years that it could fill. The samples of one period share
their events, so they count as one period.

Each influence is estimated twice, with the other risk years and the period's sample drawn afresh.
The product of the two has the mean ψ², free of the simulation's noise.
"""

import numpy as np

from models.results import TableError
from pricing_core._numerics.block import LEAD, OWN_USE, TABLE_ERROR, block_of
from pricing_core._numerics.philox import fill_uniform
from pricing_core.engines.monte_carlo.figures import figures_of
from pricing_core.engines.monte_carlo.group import Study
from pricing_core.risk.sampling.year_layout import NO_LOSS
from pricing_core.risk.year_table import YearTableSource

# Periods visited. Fewer serve when those that cannot matter are already left out.
_FEWEST, _MOST_THINNED, _MOST = 64, 2048, 8192
_WORK, _BLOCK_WORK = 4e6, 2e5


def table_error(study: Study) -> TableError | None:
    """For the study's first deal, if its risk is a year table."""
    simulation, places = study.simulations[0], study.places[0]
    source, seed = simulation.source, study.engine.seed
    if not isinstance(source, YearTableSource):
        return None
    starts, features, coefficients = simulation.figures
    spans = [slice(*starts[k : k + 2]) for k in (places.price, places.term, places.term + 2)]
    figures = figures_of([(features[span], coefficients[span]) for span in spans])

    years = source.years
    work = 4 * years * (source.events + simulation.cells * (1 + study.observer.rows / 8))
    count = int(
        np.clip(_WORK / work, _FEWEST, _MOST_THINNED if source.thinned and years > 1 else _MOST)
    )
    chosen, mass = _table_years(source, seed, count)
    influences, step = [], max(1, int(_BLOCK_WORK / work))
    for first in range(0, count, step):
        own = chosen[first : first + step]
        # By period, estimate and risk year: a path with the period there, and one with no loss.
        block = block_of(seed, TABLE_ERROR, 2 * years * first, 2 * years * len(own), 1, False)
        leads = _uniforms(seed, LEAD, block.first_group, block.paths)
        picks = source.pick(block, leads).reshape(len(own), 2, years, 2, years)
        picks[:, :, :, 1] = picks[:, :, :, 0]
        for year in range(years):
            picks[:, :, year, 0, year], picks[:, :, year, 1, year] = own, NO_LOSS
        events = source.events_of(block, picks.reshape(-1, years))
        values = simulation.outcomes(block, events, np.ones(block.paths), figures)
        values = values.reshape(3, len(own), 2, years, 2)
        influences.append((values[..., 0] - values[..., 1]).sum(axis=3))

    influence = np.concatenate(influences, axis=1)
    variance = (
        mass * influence.prod(axis=2).mean(axis=1) - (mass * influence.mean(axis=(1, 2))) ** 2
    )
    errors = np.sqrt(np.maximum(variance, 0) * source.table.squared_period_weights).tolist()
    return TableError(
        price=errors[0] * study.deals[0].request.bond.face_value,
        attachment_probability=errors[1],
        expected_loss=errors[2],
    )


def _uniforms(seed: int, use: np.uint64, first: int, count: int) -> np.ndarray:
    out = np.empty(count)
    fill_uniform(np.uint64(seed), TABLE_ERROR + use, np.uint64(first), out)
    return out


def _table_years(source: YearTableSource, seed: int, count: int) -> tuple[np.ndarray, float]:
    """Two samples each of periods spread evenly over those that matter, and their weight."""
    table = source.table
    periods, weights = table.periods[: source.kept], table.weights[: source.kept]
    # Periods in order of their worst year, which keeps an even spread over them accurate.
    _, worst, period_of, sizes = np.unique(
        periods, return_index=True, return_inverse=True, return_counts=True
    )
    members, starts = np.argsort(period_of, kind="stable"), np.cumsum(sizes) - sizes
    ranking = np.argsort(worst)
    cumulative = np.cumsum(weights[worst[ranking]]) * table.sample_count
    points = (np.arange(count) + 0.5) / count * cumulative[-1]
    chosen = ranking[np.searchsorted(cumulative, points), None]
    samples = (
        (_uniforms(seed, OWN_USE, 0, 2 * count) * table.sample_count).astype(int).reshape(-1, 2)
    )
    places = starts[chosen] + np.minimum(samples, sizes[chosen] - 1)
    return np.where(samples < sizes[chosen], members[places], NO_LOSS), float(cumulative[-1])
