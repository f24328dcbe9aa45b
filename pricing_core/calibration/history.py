"""Dated losses in order of time, with the wait that follows each."""

from dataclasses import dataclass

import numpy as np

from models.fits import SemiMarkovFit
from pricing_core.calibration.inputs import (
    Series,
    event_days,
    read_series,
    require_same_length,
    restate,
)
from pricing_core.calibration.severity import modelled
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources
from pricing_core.tables import columns

DAY = 1 / 365.25


@dataclass(frozen=True)
class History:
    """`waits` are in years, and one fewer than the losses. After the last event, `quiet` years
    passed with no other. `states` index `names`."""

    losses: np.ndarray
    waits: np.ndarray
    quiet: float
    names: list[str]
    states: np.ndarray


def read_history(fit: SemiMarkovFit, resources: Resources) -> History:
    """The events that the severity options model. Those of one day keep their given order."""
    series = read_series(fit.data, resources, "/data")
    days = event_days(fit, series)
    if days is None:
        raise InputError("/date_column", "Give the day of each event, by `date_column` or `dates`.")
    names, states = _labels(fit, series)
    series = restate(series, days, fit.inflation)
    used = np.flatnonzero(modelled(series, fit.severity))
    if not used.size:
        raise InputError(
            "/severity/threshold", f"Lower it: the largest loss is {series.values.max():g}."
        )
    offsets = (days[used] - days.min()).astype(int)
    # In 16 bits, NumPy sorts by radix, which is several times as fast.
    order = used[np.argsort(offsets.astype(np.min_scalar_type(offsets.max())), kind="stable")]
    days, quiet = days[order], 0.0
    if fit.observed_until is not None:
        quiet = (np.datetime64(fit.observed_until) - days[-1]).astype(float) * DAY
        if quiet < 0:
            raise InputError(
                "/observed_until", f"Give a day from the last event's, {days[-1]}, on."
            )
    if days[0] == days[-1]:
        pointer = "/dates" if fit.dates else "/date_column"
        raise InputError(pointer, f"Every event is on {days[0]}, so there are no waits to fit.")
    present = np.flatnonzero(np.bincount(states[order]))
    return History(
        series.values[order],
        np.diff(days).astype(float) * DAY,
        quiet,
        [names[state] for state in present],
        np.searchsorted(present, states[order]),
    )


def _labels(fit: SemiMarkovFit, series: Series) -> tuple[list[str], np.ndarray]:
    labels = fit.states
    if fit.state_column is not None:
        frame = series.table_for("/state_column", "states")
        labels = columns.texts(frame, fit.state_column, "/state_column")
    if labels is None:
        return [""], np.zeros(len(series.values), dtype=int)
    require_same_length(labels, series, "/states")
    names = sorted(set(labels))
    places = {name: index for index, name in enumerate(names)}
    return names, np.fromiter(map(places.__getitem__, labels), int, len(labels))
