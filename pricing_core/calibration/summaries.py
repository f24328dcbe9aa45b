"""What the data shows before any model: descriptive statistics, and tests of independence."""

import math
from collections.abc import Sequence

import numpy as np

from models.diagnostics import DataSummary, HistogramBar, ScatterPoint, StatisticalTest
from pricing_core.calibration.goodness import ljung_box_test
from pricing_core.calibration.sample import even_indices
from pricing_core.tables.row_dates import RowDates

_MOST_BARS = 20
_MOST_POINTS = 500
_LEAST_TESTED = 10
# Equal bars would put nearly all the values in the first, if the greatest is this many medians.
_LONG_TAIL = 20


def summarise(
    name: str,
    values: np.ndarray,
    days: RowDates | None = None,
    counted: np.ndarray | None = None,
    ordered: np.ndarray | None = None,
) -> DataSummary:
    """Describe a series, which without `days` is taken to be in order of time.

    `counted` is a mask of the events that a frequency counts, if not all. `ordered` holds the
    values in increasing order, if the caller has them.
    """
    ordered = np.sort(values) if ordered is None else ordered
    size = len(values)
    median = (ordered[(size - 1) // 2] + ordered[size // 2]) / 2
    mean = values.mean()
    centred = (values if days is None else values[days.order()]) - mean
    deviation = math.sqrt(centred @ centred / size) if ordered[0] < ordered[-1] else 0.0
    skewness = kurtosis = None
    tests = []
    if deviation:
        scores = centred / deviation
        squares = scores * scores
        skewness = squares @ scores / size
        kurtosis = squares @ squares / size
        # Values that were sorted by size have lost their order in time.
        rises = scores[1:] >= scores[:-1]
        if size >= _LEAST_TESTED and not (rises.all() or (scores[1:] <= scores[:-1]).all()):
            tests.append(ljung_box_test(scores))
    if days is not None:
        kept = slice(None) if counted is None else counted
        tests += _fisher_test(values[kept], days.first[kept].astype("M8[Y]").astype(int))
    return DataSummary(
        name=name,
        size=size,
        minimum=ordered[0],
        median=median,
        mean=mean,
        maximum=ordered[-1],
        standard_deviation=deviation * math.sqrt(size / max(size - 1, 1)),
        skewness=skewness,
        kurtosis=kurtosis,
        histogram=_histogram(ordered, median),
        tests=tests,
    )


def scatter(series: Sequence[np.ndarray]) -> list[ScatterPoint]:
    """Some of the events, each with its value in every series."""
    shown = even_indices(len(series[0]), _MOST_POINTS)
    return [ScatterPoint(values=row) for row in np.array([x[shown] for x in series]).T.tolist()]


def _histogram(ordered: np.ndarray, median: float) -> list[HistogramBar]:
    least, most = ordered[0], ordered[-1]
    bars = min(math.ceil(math.sqrt(len(ordered))), _MOST_BARS) if least < most else 1
    spacing = np.geomspace if least > 0 and most > _LONG_TAIL * median else np.linspace
    edges = spacing(least, most, bars + 1)
    counts = np.diff([0, *ordered.searchsorted(edges[1:-1]), len(ordered)])
    rows = zip(edges.tolist(), edges[1:].tolist(), counts.tolist(), strict=False)
    return [HistogramBar(low=low, high=high, count=count) for low, high, count in rows]


def _fisher_test(values: np.ndarray, years: np.ndarray) -> list[StatisticalTest]:
    """Fisher's exact test that large events are no likelier, and no rarer, in busy years.

    Events are split at their median size, and at the median of the number in their year. The
    statistic is the odds ratio, with a half added to each cell.
    """
    if len(values) < _LEAST_TESTED:
        return []
    from scipy.stats import fisher_exact

    years = years - years.min()
    in_year = np.bincount(years)[years]
    busy = in_year > min(np.median(in_year), in_year.max() - 1)
    table = np.bincount(2 * busy + (values > np.median(values)), minlength=4).reshape(2, 2)
    if not (table.any(axis=0).all() and table.any(axis=1).all()):
        return []
    (a, b), (c, d) = table + 0.5
    p_value = fisher_exact(table).pvalue
    return [StatisticalTest(name="fisher_exact", statistic=a * d / (b * c), p_value=p_value)]
