"""Joins year tables of one catalogue: a risk's added tables, and the tables of several perils."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models.base import Notice
from models.loss_tables import YearTableRisk
from pricing_core.common.errors import InputError
from pricing_core.common.resources import Resources
from pricing_core.risk.loss_tables.added_tables import (
    added_pointers,
    event_labels,
    labelled,
    read_each,
    require_same_samples,
    shared_events,
)
from pricing_core.risk.loss_tables.event_rows import group_sums, run_starts
from pricing_core.risk.loss_tables.periods import weigh_periods
from pricing_core.risk.loss_tables.year_rows import (
    NO_DAY,
    TableYears,
    YearRows,
    read_year_rows,
    time_keys,
)
from pricing_core.tables.columns import row_numbers

# An event's origin is its table's rank times this, plus its first row's number in that table.
TABLE_SPAN = 1 << 40
# Two tables' weights for a period agree if they are this close, as six decimals leave them.
_SAME_WEIGHT = 1.0001e-6
_CURE = "Tables of one catalogue must agree: check `years` and the weights."


def table_ranks(risks: Sequence[YearTableRisk]) -> dict[str, int]:
    """The order of these risks' tables, which simultaneous events of different tables follow."""
    ids = []
    for risk in risks:
        ids += [risk.table_id, *(added.table_id for added in risk.add_tables or ())]
    return {table_id: rank for rank, table_id in enumerate(dict.fromkeys(ids))}


def read_events(
    risk: YearTableRisk, resources: Resources, ranks: dict[str, int]
) -> tuple[YearRows, np.ndarray]:
    """The events of a risk's own and added tables, in a row each, and the origin of each."""
    parts = []
    origins = []
    labels = []
    found = read_each(risk, lambda own: (own.table_id, *read_year_rows(own, resources)))
    for index, (table_id, rows, table, _) in enumerate(found):
        kept = np.flatnonzero(rows.losses)
        part = take(rows, kept)
        if index:
            part = replace(part, warnings=labelled(f"Added table {index - 1}", part.warnings))
        parts.append(part)
        origins.append(row_numbers(table.frame)[kept] + np.int64(ranks[table_id] * TABLE_SPAN))
        labels.append(event_labels(risk, table, kept) if risk.add_tables else None)
    if not risk.add_tables:
        return parts[0], origins[0]
    pointers = added_pointers(risk)
    for part, pointer in zip(parts, pointers, strict=True):
        if (part.days is None) != (parts[0].days is None) and risk.combine_rows is not False:
            raise InputError(
                pointer,
                "Only some of these tables date their events, so their rows cannot be matched. Add "
                "the dates to the others, or remove them from all.",
            )
    joined = join(parts, pointers)
    times = time_keys(joined.table_years, joined.days)
    groups = shared_events(risk, labels, times, None, joined.warnings)
    losses = group_sums(groups, joined.losses)
    warnings = [each for each in joined.warnings if not (losses.any() and each.code == "no_losses")]
    return replace(joined, losses=losses, warnings=warnings), np.concatenate(origins)


def take(rows: YearRows, chosen: np.ndarray) -> YearRows:
    """The rows at these indices, in this order."""
    days = None if rows.days is None else rows.days[chosen]
    return YearRows(rows.years, rows.table_years[chosen], days, rows.losses[chosen], rows.warnings)


def join(parts: Sequence[YearRows], pointers: Sequence[str]) -> YearRows:
    """The rows of these tables, one after another. Refuses a table whose years are not the same."""
    years = common_years([part.years for part in parts], pointers)
    table_years = [renumber(part.table_years, part.years, years) for part in parts]
    days = None
    if any(part.days is not None for part in parts):
        days = np.concatenate(
            [
                np.full(part.losses.size, NO_DAY) if part.days is None else part.days
                for part in parts
            ]
        )
    losses = np.concatenate([part.losses for part in parts])
    warnings: list[Notice] = [warning for part in parts for warning in part.warnings]
    known = {warning.code for warning in warnings}
    warnings += [warning for warning in years.periods.warnings if warning.code not in known]
    return YearRows(years, np.concatenate(table_years), days, losses, warnings)


def renumber(table_years: np.ndarray, own: TableYears, common: TableYears) -> np.ndarray:
    """One table's table years, as its whole catalogue numbers them."""
    periods, samples = np.divmod(table_years.astype(np.int64), own.sample_count)
    if own.sample_ids is not None and common.sample_ids is not None:
        samples = np.searchsorted(common.sample_ids, own.sample_ids)[samples]
    if own.period_ids.size < common.period_ids.size:
        periods = np.searchsorted(common.period_ids, own.period_ids)[periods]
    return periods * common.sample_count + samples


def common_years(tables: Sequence[TableYears], pointers: Sequence[str]) -> TableYears:
    """The periods and samples of the catalogue that these tables come from."""
    require_same_samples([table.sample_count for table in tables], pointers)
    varied = any(table.weights_vary for table in tables)
    # Under unequal weights, a number of years that is not stated is only an estimate.
    counts = [table.stated_count if varied else table.periods.count for table in tables]
    count = next(filter(None, counts), None)
    ids = _union([table.period_ids for table in tables])
    weights = np.full(ids.size, np.nan)
    for table, own_count, pointer in zip(tables, counts, pointers, strict=True):
        if own_count not in (None, count):
            raise InputError(
                pointer,
                f"This table covers {own_count:,} years, but an earlier one {count:,}. {_CURE}",
            )
        places = np.searchsorted(ids, table.period_ids)
        differ = np.abs(weights[places] - table.periods.weights) > _SAME_WEIGHT
        if differ.any():
            first = differ.argmax()
            raise InputError(
                pointer,
                f"Year {table.period_ids[first]} has the weight {table.periods.weights[first]:.7g} "
                f"here, but {weights[places[first]]:.7g} in an earlier table. {_CURE}",
            )
        weights[places] = table.periods.weights
    sampled = [table.sample_ids for table in tables if table.sample_ids is not None]
    sample_ids = _union(sampled) if sampled else None
    sample_count = tables[0].sample_count
    if sample_ids is not None and sample_ids.size > sample_count:
        raise InputError(
            pointers[-1], "The tables number their samples differently. Use runs that agree."
        )
    try:
        periods = weigh_periods(ids, weights if varied else None, count, varied)
    except InputError:
        raise InputError(
            pointers[-1],
            f"Together the tables have rows for {ids.size:,} different years, which do not fit "
            f"into one catalogue. {_CURE}",
        ) from None
    return TableYears(ids, periods, varied, count, sample_ids, sample_count)


def _union(ids: Sequence[np.ndarray]) -> np.ndarray:
    """The distinct numbers of some sorted arrays, in order."""
    merged = np.sort(np.concatenate(ids), kind="stable")
    return merged[run_starts(merged)]
