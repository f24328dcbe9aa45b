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
from pricing_core.risk.loss_tables.combining import find_events
from pricing_core.risk.loss_tables.deviations import read_deviations, subject
from pricing_core.risk.loss_tables.event_rates import event_rates
from pricing_core.risk.loss_tables.event_rows import LossRows
from pricing_core.risk.loss_tables.selection import no_losses_warning, select
from pricing_core.tables.columns import row_numbers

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

    They are empty if no event can cause a loss.
    A loss is exposure × Beta(alpha, beta). Where alpha is 0, it is exactly the mean, and so is
    the exposure.
    """

    rates: np.ndarray
    means: np.ndarray
    exposures: np.ndarray
    alphas: np.ndarray
    betas: np.ndarray
    event_ids: np.ndarray | None  # Each event's first row in the user's table, if asked for.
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
    loss_column = layout.loss_column(frame, risk.loss_column)
    means = layout.amounts(frame, loss_column, "/loss_column")
    rates = event_rates(risk, frame, means, warnings)
    used = (loss_column, risk.rate_column, risk.exposure_column, *(risk.std_columns or ()))
    events = find_events(risk, LossRows(frame, means, used, selection.samples, rates))
    warnings += events.warnings
    means = events.add(means)
    # Each sample of an event is an event of its own, with an equal share of the rate.
    rates = rates / selection.sample_count
    rows = np.flatnonzero((rates > 0) & (means > 0))
    if not rows.size:
        warnings.append(_no_rates_warning() if means.any() else no_losses_warning(loss_column))
    rows = rows[np.argsort(means[rows], kind="stable")]
    rates, means = rates[rows], means[rows]
    if rates.sum() > MAX_EVENT_RATE:
        raise InputError(
            "/rate_column" if risk.years is None else "/years",
            f"The rates add up to {rates.sum():,.0f} events a year, and the limit is "
            f"{MAX_EVENT_RATE:,.0f}. Give rates as occurrences a year, not as return periods.",
        )
    deviations = read_deviations(risk, frame, loss_column, events, warnings).of_events(events)[rows]
    exposures = means
    if deviations.any():
        exposures = events.add(_exposures(risk, frame, loss_column))[rows]
    exposures, alphas, betas = _beta_laws(frame, rows, means, deviations, exposures, warnings)
    event_ids = row_numbers(frame)[rows] if with_ids else None
    return EventTable(rates, means, exposures, alphas, betas, event_ids, tuple(warnings))


def _no_rates_warning() -> Notice:
    return Notice(
        code="no_losses",
        detail="Every event with a loss above 0 has a rate of zero, so there is no loss and a bond "
        "is riskless. If the rates were rounded to zero, upload them with more decimals, or give "
        "`years`.",
    )


def _exposures(risk: EventTableRisk, frame: "pl.DataFrame", loss_column: str) -> np.ndarray:
    """The most that each row can lose."""
    pointer = "/exposure_column"
    headers = (subject(loss_column) + "MaxLoss", *layout.EXPOSURE)  # As in `GrossMaxLoss`.
    column = layout.optional_column(frame, headers, risk.exposure_column, pointer)
    if column is None:
        raise layout.missing_column(
            frame,
            "exposure_column",
            "the exposure, which bounds an uncertain loss",
            "; or give `std_columns: []` to use the means alone",
        )
    return layout.amounts(frame, column, pointer)


def _beta_laws(
    frame: "pl.DataFrame",
    rows: np.ndarray,
    means: np.ndarray,
    deviations: np.ndarray,
    exposures: np.ndarray,
    warnings: list[Notice],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Exposures, alphas and betas by the method of moments. Every mean is kept as stated."""
    if not deviations.any():
        return means, np.zeros(rows.size), np.zeros(rows.size)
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
