"""An event loss table as arrays: Poisson rates, and a beta law for each event's loss."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from models.base import Notice
from models.frequency import MAX_EVENT_RATE
from models.loss_tables import EventTableRisk
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.added_tables import (
    added_pointers,
    event_labels,
    labelled,
    read_each,
    require_same_samples,
    shared_events,
)
from pricing_core.risk.loss_tables.cache import prepared
from pricing_core.risk.loss_tables.combining import find_events
from pricing_core.risk.loss_tables.deviations import read_deviations, subject
from pricing_core.risk.loss_tables.event_rates import event_rates
from pricing_core.risk.loss_tables.event_rows import LossRows, group_sums
from pricing_core.risk.loss_tables.factors import row_multipliers
from pricing_core.risk.loss_tables.numbered_labels import table_of
from pricing_core.risk.loss_tables.selection import no_losses_warning, select
from pricing_core.tables.columns import row_numbers

if TYPE_CHECKING:
    import polars as pl

# Where a stated variance is impossible, alpha + beta is set to this. That gives 99% of the greatest
# variance that the mean allows.
_WIDEST = 1 / 99
# Past this alpha, the standard deviation is under a millionth of the mean.
_NARROWEST = 1e12


class Identities(NamedTuple):
    """Which event of its catalogue each of a table's events is."""

    rows: np.ndarray  # The number of its first row in the user's table.
    labels: "pl.Series | None"  # Its id as text, if the table has ids.
    sample_ids: np.ndarray
    sample_count: int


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
    identities: Identities | None  # If asked for.
    warnings: tuple[Notice, ...]

    @property
    def event_ids(self) -> np.ndarray | None:
        """Each event's first row in the user's table, if asked for."""
        return self.identities.rows if self.identities else None


class _Events(NamedTuple):
    """One table's events that have a rate and a mean above 0, in the order of their first rows."""

    rows: np.ndarray  # The number of each one's first row.
    sample_ids: np.ndarray
    rates: np.ndarray
    means: np.ndarray
    independent_variances: np.ndarray
    correlated_deviations: np.ndarray
    exposures: np.ndarray


class _ReadTable(NamedTuple):
    events: _Events
    labels: "pl.Series | None"  # The events' ids, if they are wanted and the table has any.
    sample_count: int
    warnings: list[Notice]


def load_event_table(
    risk: EventTableRisk, resources: Resources, with_ids: bool = False
) -> EventTable:
    """The risk's table, prepared once. Pointers in errors are relative to the risk."""
    return prepared([risk], resources, with_ids, lambda: _prepare(risk, resources, with_ids))


def _prepare(risk: EventTableRisk, resources: Resources, with_ids: bool) -> EventTable:
    with_labels = with_ids or bool(risk.add_tables)
    tables = read_each(risk, lambda own: _read(own, resources, with_labels))
    events, labels, sample_count, warnings = _join(risk, tables) if risk.add_tables else tables[0]
    kept = np.flatnonzero(events.means)
    order = kept[np.argsort(events.means[kept], kind="stable")]
    events = _Events(*(column[order] for column in events))
    # Each sample of an event is an event of its own, with an equal share of the rate.
    rates = events.rates / sample_count * risk.rate_scale
    if rates.sum() > MAX_EVENT_RATE:
        pointer = "/rate_column" if risk.years is None else "/years"
        raise InputError(
            "/rate_scale" if risk.rate_scale > 1 else pointer,
            f"The rates add up to {rates.sum():,.0f} events a year, and the limit is "
            f"{MAX_EVENT_RATE:,.0f}. Give rates as occurrences a year, not as return periods.",
        )
    deviations = np.sqrt(events.independent_variances) + events.correlated_deviations
    laws = _beta_laws(events.rows, events.means, deviations, events.exposures, warnings)
    identities = None
    if with_ids:
        own_labels = None if labels is None else labels.gather(order)
        identities = Identities(events.rows, own_labels, events.sample_ids, sample_count)
    return EventTable(rates, events.means, *laws, identities, tuple(warnings))


def _read(risk: EventTableRisk, resources: Resources, with_labels: bool) -> _ReadTable:
    """The events of the risk's own table, with their rows combined and multiplied."""
    selection = select(risk, table_of(risk, resources))
    frame = selection.frame
    warnings = list(selection.warnings)
    loss_column = layout.loss_column(frame, risk.loss_column)
    means = layout.amounts(frame, loss_column, "/loss_column")
    rates = event_rates(risk, frame, means, warnings)
    multipliers = row_multipliers(risk, frame, resources, warnings)
    used = (loss_column, risk.rate_column, risk.exposure_column, *(risk.std_columns or ()))
    table = LossRows(frame, means, used, selection.samples, rates, multipliers=multipliers)
    events = find_events(risk, table)
    warnings += events.warnings
    means = events.add(means * multipliers)
    rows = np.flatnonzero((rates > 0) & (means > 0) & (risk.rate_scale > 0))
    if not rows.size and risk.rate_scale:
        warnings.append(_no_rates_warning() if means.any() else no_losses_warning(loss_column))
    independent, correlated = read_deviations(risk, frame, loss_column, events, warnings)
    variances = events.add((independent * multipliers) ** 2)[rows]
    correlated = events.add(correlated * multipliers)[rows]
    exposures = means
    if variances.any() or correlated.any() or _adds_exposure(risk, frame, loss_column):
        exposures = events.add(_exposures(risk, frame, loss_column) * multipliers)
    sample_ids = np.zeros(rows.size, int)
    if selection.samples is not None and selection.sample_ids is not None:
        sample_ids = selection.sample_ids[selection.samples[rows]]
    numbers = row_numbers(frame)[rows]
    return _ReadTable(
        _Events(
            numbers, sample_ids, rates[rows], means[rows], variances, correlated, exposures[rows]
        ),
        event_labels(risk, table, rows) if with_labels else None,
        selection.sample_count,
        warnings,
    )


def _adds_exposure(risk: EventTableRisk, frame: "pl.DataFrame", loss_column: str) -> bool:
    """Whether a table has exposures that may add to those of another table's uncertain losses."""
    if not risk.add_tables or risk.std_columns == []:
        return False
    column = _exposure_column(risk, frame, loss_column)
    return column is not None and not layout.is_blank(frame, column)


def _join(risk: EventTableRisk, tables: list[_ReadTable]) -> _ReadTable:
    """All the tables' events. One that they share is summed in its first place, and 0 elsewhere."""
    import polars as pl

    require_same_samples([table.sample_count for table in tables], added_pointers(risk))
    warnings = list(tables[0].warnings)
    for index, table in enumerate(tables[1:]):
        warnings += labelled(f"Added table {index}", table.warnings)
    columns = zip(*(table.events for table in tables), strict=True)
    rows, sample_ids, rates, *amounts = map(np.concatenate, columns)
    if rows.size:
        warnings = [warning for warning in warnings if warning.code != "no_losses"]
    labels = [table.labels for table in tables]
    groups = shared_events(risk, labels, sample_ids, rates, warnings)
    events = _Events(rows, sample_ids, rates, *(group_sums(groups, each) for each in amounts))
    known = [own for own in labels if own is not None]
    joined = pl.concat(known) if len(known) == len(labels) else None
    return _ReadTable(events, joined, tables[0].sample_count, warnings)


def _no_rates_warning() -> Notice:
    return Notice(
        code="no_losses",
        detail="Every event with a loss above 0 has a rate of zero, so there is no loss and a bond "
        "is riskless. If the rates were rounded to zero, upload them with more decimals, or give "
        "`years`.",
    )


def _exposure_column(risk: EventTableRisk, frame: "pl.DataFrame", loss_column: str) -> str | None:
    headers = (subject(loss_column) + "MaxLoss", *layout.EXPOSURE)  # As in `GrossMaxLoss`.
    return layout.optional_column(frame, headers, risk.exposure_column, "/exposure_column")


def _exposures(risk: EventTableRisk, frame: "pl.DataFrame", loss_column: str) -> np.ndarray:
    """The most that each row can lose."""
    column = _exposure_column(risk, frame, loss_column)
    if column is None:
        raise layout.missing_column(
            frame,
            "exposure_column",
            "the exposure, which bounds an uncertain loss",
            "; or give `std_columns: []` to use the means alone",
        )
    return layout.amounts(frame, column, "/exposure_column")


def _beta_laws(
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
                f"{rows[affected].min()}): {what}."
            )
            warnings.append(Notice(code=code, detail=detail))
    return (
        np.where(uncertain, exposures, means),
        np.where(uncertain, alphas, 0.0),
        np.where(uncertain, betas, 0.0),
    )
