"""An event loss table as arrays: Poisson rates, and a beta law for each event's loss."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.frequency import MAX_EVENT_RATE
from models.loss_tables import EventTableRisk
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.cache import prepared
from pricing_core.risk.loss_tables.selection import Selection, select
from pricing_core.tables.columns import find_column, row_numbers

if TYPE_CHECKING:
    import polars as pl

# Where a stated variance is impossible, alpha + beta is set to this. That gives 99% of the greatest
# variance that the mean allows.
_WIDEST = 1 / 99
# Past this alpha, the standard deviation is under a millionth of the mean.
_NARROWEST = 1e12


@dataclass(frozen=True, eq=False)
class EventTable:
    """The events with a positive rate and mean, by increasing mean. The arrays are shared.

    A loss is exposure × Beta(alpha, beta). Where alpha is 0, it is exactly the mean, and so is
    the exposure.
    """

    rates: np.ndarray
    means: np.ndarray
    exposures: np.ndarray
    alphas: np.ndarray
    betas: np.ndarray
    event_ids: np.ndarray | None  # Each event's row in the user's table, if asked for.
    warnings: tuple[Notice, ...]


def load_event_table(
    risk: EventTableRisk, resources: Resources, with_ids: bool = False
) -> EventTable:
    """The risk's table, prepared once. Pointers in errors are relative to the risk."""
    return prepared(risk, resources, _prepare, with_ids)


def _prepare(risk: EventTableRisk, table: "pl.DataFrame", with_ids: bool) -> EventTable:
    selection = select(risk, table)
    frame = selection.frame
    warnings = list(selection.warnings)
    means = layout.amounts(frame, layout.loss_column(frame, risk.loss_column), "/loss_column")
    # Each sample of an event is an event of its own, with an equal share of the rate.
    rates = _rates(risk, selection, warnings) / selection.sample_count
    rows = np.flatnonzero((rates > 0) & (means > 0))
    if not rows.size:
        raise InputError(
            "/table_id", "No event has both a rate and a loss above 0. Check the columns chosen."
        )
    rows = rows[np.argsort(means[rows], kind="stable")]
    rates, means = rates[rows], means[rows]
    if rates.sum() > MAX_EVENT_RATE:
        raise InputError(
            "/rate_column" if risk.years is None else "/years",
            f"The rates add up to {rates.sum():,.0f} events a year, and the limit is "
            f"{MAX_EVENT_RATE:,.0f}. Give rates as occurrences a year, not as return periods.",
        )
    exposures, alphas, betas = _beta_laws(risk, frame, rows, means, warnings)
    event_ids = row_numbers(frame)[rows] if with_ids else None
    return EventTable(rates, means, exposures, alphas, betas, event_ids, tuple(warnings))


def _rates(risk: EventTableRisk, selection: Selection, warnings: list[Notice]) -> np.ndarray:
    """Each row's yearly rate: from the table's own column, or else 1 / `years`."""
    frame = selection.frame
    column = layout.optional_column(frame, layout.RATE, risk.rate_column, "/rate_column")
    if column is not None and not layout.is_blank(frame, column):
        if risk.years is not None:
            raise InputError(
                "/years", f"The table has its own rates, in column {column!r}. Leave `years` out."
            )
        warnings += _repeated_events(selection)
        return layout.amounts(frame, column, "/rate_column")
    if risk.years is not None:
        detail = (
            f"Each row was given a rate of once in {risk.years:,} years. That is wrong for an "
            "event that the catalogue repeats or never uses; a year table has no such doubt."
        )
        warnings.append(Notice(code="equal_rates_assumed", detail=detail))
        return np.full(frame.height, 1 / risk.years)
    catalogue = "`years`, the length of the catalogue, for a rate of 1/years on every event"
    if column is None:
        raise layout.missing_column(frame, "rate_column", "the rate", f"; or give {catalogue}")
    raise InputError(
        "/years" if risk.rate_column is None else "/rate_column",
        f"The rate column {column!r} is empty. Give {catalogue}; or `rate_column`, naming a "
        "column that holds each event's yearly rate.",
    )


def _repeated_events(selection: Selection) -> list[Notice]:
    """A warning if an event id recurs, since each row is taken as an event of its own."""
    column = layout.optional_column(selection.frame, layout.EVENT)
    if column is None:
        return []
    keys = selection.frame.get_column(column).to_frame("event")
    if selection.samples is not None:
        keys = keys.with_columns(sample=selection.samples)
    repeats = keys.height - keys.n_unique()
    if not repeats:
        return []
    detail = (
        f"{repeats:,} rows repeat an id in column {column!r}, and each was taken as a separate "
        "event. If they are parts of one event's loss, add them up first, or choose with `where`."
    )
    return [Notice(code="repeated_events", detail=detail)]


def _standard_deviations(risk: EventTableRisk, frame: "pl.DataFrame") -> np.ndarray:
    """Each row's standard deviation of loss: the sum of the columns that give its parts."""
    if risk.std_columns is None:
        found = layout.present(frame, layout.STD_PARTS) or layout.present(frame, layout.STD)[:1]
        pointers = {name: "/std_columns" for name in found if not layout.is_blank(frame, name)}
    else:
        pointers = {}
        for index, name in enumerate(risk.std_columns):
            pointer = f"/std_columns/{index}"
            if pointers.setdefault(find_column(frame, name, pointer), pointer) != pointer:
                raise InputError(pointer, f"Column {name!r} is named twice. Name it once.")
    total = np.zeros(frame.height)
    for name, pointer in pointers.items():
        total += layout.amounts(frame, name, pointer)
    return total


def _beta_laws(
    risk: EventTableRisk,
    frame: "pl.DataFrame",
    rows: np.ndarray,
    means: np.ndarray,
    warnings: list[Notice],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Exposures, alphas and betas by the method of moments. Every mean is kept as stated."""
    deviations = _standard_deviations(risk, frame)[rows]
    pointer = "/exposure_column"
    column = layout.optional_column(frame, layout.EXPOSURE, risk.exposure_column, pointer)
    if not deviations.any():
        return means, np.zeros(rows.size), np.zeros(rows.size)
    if column is None:
        raise layout.missing_column(
            frame,
            "exposure_column",
            "the exposure, which bounds an uncertain loss",
            "; or give `std_columns: []` to use the means alone",
        )
    exposures = layout.amounts(frame, column, pointer)[rows]
    has_room = (deviations > 0) & (exposures > means)
    with np.errstate(all="ignore"):
        concentration = (means / deviations) * ((exposures - means) / deviations) - 1
        too_wide = has_room & (concentration <= 0)
        concentration[too_wide] = _WIDEST
        alphas = concentration * (means / exposures)
        betas = concentration * ((exposures - means) / exposures)
    uncertain = has_room & (alphas > 0) & (alphas < _NARROWEST) & np.isfinite(betas)

    for code, affected, what in (
        (
            "standard_deviation_capped",
            too_wide,
            "the standard deviation is more than a loss between 0 and the exposure can have. The "
            "mean was kept, and the variance cut to 99% of the most possible",
        ),
        (
            "mean_reaches_exposure",
            (deviations > 0) & ~has_room,
            "the mean is at least the exposure. The loss was taken to be exactly the mean",
        ),
    ):
        if affected.any():
            detail = (
                f"No beta law fits {affected.sum():,} of {rows.size:,} rows (the first is row "
                f"{row_numbers(frame)[rows[affected].min()]}): {what}."
            )
            warnings.append(Notice(code=code, detail=detail))
    return (
        np.where(uncertain, exposures, means),
        np.where(uncertain, alphas, 0.0),
        np.where(uncertain, betas, 0.0),
    )
