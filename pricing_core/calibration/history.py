"""Dated losses in order of time, with the wait that follows each."""

from dataclasses import dataclass

import numpy as np

from models.fits import SemiMarkovFit
from pricing_core.calibration.inputs import (
    FitInputs,
    InputSeries,
    event_days,
    read_series,
    require_same_length,
    restate,
)
from pricing_core.calibration.severity import select_modelled
from pricing_core.common.errors import InputError
from pricing_core.tables import columns
from pricing_core.tables.row_dates import RowDates, evident_dates, read_dates

DAY = 1 / 365.25


@dataclass(frozen=True)
class LossHistory:
    """Losses in order of time, with the state that each event entered.

    `waits` are the times between events, in years, so there is one fewer than there are losses.
    `censored_wait` is the time from the last event to the end of observation. `states` holds
    indices into `names`.
    """

    losses: np.ndarray
    waits: np.ndarray
    censored_wait: float
    names: list[str]
    states: np.ndarray


def read_history(fit: SemiMarkovFit, inputs: FitInputs) -> LossHistory:
    """Read the events above the severity's threshold. They may come in any order."""
    series = read_series(fit.data, inputs, "/data")
    dates = event_days(fit, series)
    if dates is None:
        dates = _only_dates(series)
    names, states = _labels(fit, series)
    series = restate(series, dates, fit.inflation)
    used = np.flatnonzero(select_modelled(series, fit.severity))
    if not used.size:
        raise InputError(
            "/severity/threshold", f"Lower it: the largest loss is {series.values.max():g}."
        )
    vague = dates[used[dates.vague("D")[used]]]
    if len(vague):
        raise InputError(
            "/date_column",
            f"Waits need the day of each event, but column {dates.column!r} dates one only to "
            f"somewhere from {vague.first[0]} to {vague.last[0]}. Add columns for the month and "
            "day, leave such rows out, or use the `compound` fit.",
        )
    order = used[dates[used].order()]
    days = dates.first[order]
    censored_wait = 0.0
    if fit.observed_until is not None:
        censored_wait = (np.datetime64(fit.observed_until) - days[-1]).astype(float) * DAY
        if censored_wait < 0:
            raise InputError(
                "/observed_until", f"Give a day from the last event's, {days[-1]}, on."
            )
    if days[0] == days[-1]:
        pointer = "/dates" if fit.dates else "/date_column"
        raise InputError(pointer, f"Every event is on {days[0]}, so there are no waits to fit.")
    present = np.flatnonzero(np.bincount(states[order]))
    return LossHistory(
        series.values[order],
        np.diff(days).astype(float) * DAY,
        censored_wait,
        [names[state] for state in present],
        np.searchsorted(present, states[order]),
    )


def _only_dates(series: InputSeries) -> RowDates:
    """The days of a series whose request names none, if its table leaves no doubt about them."""
    frame = series.frame
    found = [] if frame is None else evident_dates(frame, series.column)
    names = [dates.column for dates in found if not dates.vague("D").all()]
    if frame is not None and len(names) == 1:
        return read_dates(frame, names[0], "/date_column")
    choice = f" Choose one of {columns.listing(names)}." if names else ""
    raise InputError(
        "/date_column", f"Give the day of each event, by `date_column` or `dates`.{choice}"
    )


def _labels(fit: SemiMarkovFit, series: InputSeries) -> tuple[list[str], np.ndarray]:
    """The states' names, sorted, and each event's index among them.

    Events without labels are all in one state with an empty name.
    """
    labels = fit.states
    if fit.state_column is not None:
        frame = series.table_for("/state_column", "states")
        labels = columns.texts(frame, fit.state_column, "/state_column")
    if labels is None:
        return [""], np.zeros(len(series.values), dtype=int)
    require_same_length(labels, series, "/states")
    names = sorted(set(labels))
    indices = {name: index for index, name in enumerate(names)}
    return names, np.fromiter(map(indices.__getitem__, labels), int, len(labels))
