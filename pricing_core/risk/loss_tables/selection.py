"""Chooses the rows of one portfolio and one set of samples, so that no loss counts twice."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.loss_tables import MAX_SAMPLES, LossTable
from pricing_core.common.errors import InputError
from pricing_core.risk.loss_tables.layout import (
    EVENT,
    optional_column,
    present,
    require,
    whole_numbers,
)
from pricing_core.tables.columns import filter_rows, listing, name_key
from pricing_core.tables.row_filters import select_rows

if TYPE_CHECKING:
    import polars as pl

_ANALYTICAL_SAMPLE_ID = -1
_SAMPLE_TYPES = {"analytical": 1, "sampled": 2}
# The ways in which a cell gives one of those types, in lower case.
_SAMPLE_TYPE_CELLS = {
    1: r"^(?:1(?:\.0*)?|(?:1\W+)?(?:analytic(?:al)?|numerical integration)(?:[ _]mean)?\)?)$",
    2: r"^(?:2(?:\.0*)?|(?:2\W+)?sampled?(?:[ _]mean)?\)?)$",
}
_OASIS_HEADERS = ("SummaryId", "PeriodNo", "Mean", "StandardDeviation", "ExposureValue")
# Each value of these columns is another view of the same events, not more events.
_ALTERNATIVES = ("PerspCode", "AnlsId", "AnalysisId", "CatalogTypeCode", "Quantile")


@dataclass(frozen=True)
class Selection:
    """The rows to use. `samples` numbers each row's sample from 0; None if there is only one."""

    frame: "pl.DataFrame"
    samples: np.ndarray | None = None
    sample_count: int = 1
    warnings: tuple[Notice, ...] = ()
    sample_ids: np.ndarray | None = None  # What the table calls each of those samples.


def select(risk: LossTable, table: "pl.DataFrame") -> Selection:
    """The rows that the risk asks for."""
    if not table.height:
        raise InputError("/table_id", "The table has no rows. Upload one with losses.")
    warnings: list[Notice] = []
    selection = _one_view(risk, table, select_rows(table, risk.where, "/where", warnings))
    return replace(selection, warnings=(*warnings, *selection.warnings))


def _one_view(risk: LossTable, table: "pl.DataFrame", rows: "pl.DataFrame") -> Selection:
    """One portfolio and one set of samples, from those `rows` of the table that passed `where`."""
    by = map(name_key, risk.factors.by if risk.factors else ())
    weighted = risk.summary_id is None and "summaryid" in by
    frame = rows if weighted else _one_portfolio(rows, risk.summary_id)
    for column in present(frame, _ALTERNATIVES):
        values = frame.get_column(column).unique(maintain_order=True)
        if values.len() > 1:
            raise InputError(
                "/where",
                f"Column {column!r} holds {listing(values)}, whose losses cannot be added "
                "together. Choose one with `where`.",
            )
    if column_of_ids := optional_column(frame, ("SampleId", "sidx", "SampleIdx", "SampleIndex")):
        return _by_sample_id(risk, table, frame, column_of_ids)
    if risk.samples is not None:
        raise InputError("/samples", "The table has no `SampleId` column. Leave `samples` out.")
    if column_of_types := _sample_type_column(risk, frame):
        return _by_sample_type(risk, frame, column_of_types)
    if risk.sample_type is not None:
        raise InputError(
            "/sample_type",
            "The table has no `SampleId` or `SampleType` column, nor a `type` of 1 or 2. Leave "
            "`sample_type` out.",
        )
    return Selection(frame)


def no_losses_warning(loss_column: str) -> Notice:
    """The warning for chosen rows that hold no loss at all."""
    return Notice(
        code="no_losses",
        detail=f"The chosen rows have no loss above 0 in column {loss_column!r}, so a bond on them "
        "is riskless. If that is a surprise, check `loss_column`, `summary_id` and `where`.",
    )


def _one_portfolio(frame: "pl.DataFrame", summary_id: int | None) -> "pl.DataFrame":
    """The rows of one `SummaryId`, which must be named if the table has several."""
    column = optional_column(frame, ("SummaryId",))
    if column is None:
        if summary_id is not None:
            raise InputError(
                "/summary_id", "The table has no `SummaryId` column. Leave `summary_id` out."
            )
        return frame
    ids = whole_numbers(frame, column, "/table_id")
    keep = ids == (ids[0] if summary_id is None else summary_id)
    if keep.all() or (summary_id is not None and keep.any()):
        return filter_rows(frame, keep)
    problem = "several portfolios" if summary_id is None else f"no portfolio {summary_id}"
    raise InputError(
        "/summary_id",
        f"The table holds {problem}. Give `summary_id`, one of {listing(np.unique(ids))}.",
    )


def _no_such_losses(sample_type: str) -> InputError:
    return InputError(
        "/sample_type",
        f"The table has no {sample_type} losses. Choose the other `sample_type`, or upload a "
        "table that has them.",
    )


def _sample_types(frame: "pl.DataFrame", column: str) -> np.ndarray:
    """Each row's type, given as a number or a word: 1 is analytical, 2 sampled, and 0 neither."""
    cells = frame.get_column(column)
    if cells.dtype.is_numeric():
        values = cells.to_numpy()
        return (values == 1) + 2 * (values == 2)
    texts = cells.cast(str).fill_null("").str.strip_chars().str.to_lowercase()
    types = np.zeros(frame.height, int)
    for code, pattern in _SAMPLE_TYPE_CELLS.items():
        types[texts.str.contains(pattern).to_numpy()] = code
    return types


def _sample_type_column(risk: LossTable, frame: "pl.DataFrame") -> str | None:
    """The column that tells analytical means from sampled ones, if there is one.

    Oasis's eltcalc and pltcalc call it `type`. In other tables a type of 1 or 2 may be a peril, so
    something else must show that it is Oasis's.
    """
    if column := optional_column(frame, ("SampleType",)):
        return column
    column = optional_column(frame, ("Type",))
    if column is None or not (types := _sample_types(frame, column)).all():
        return None
    in_words = any(character.isalpha() for character in str(frame.get_column(column)[0]))
    if in_words or risk.sample_type:
        return column
    signs = present(frame, _OASIS_HEADERS)
    if len(signs) > 1 and present(frame, ("SummaryId",)):
        return column
    events = optional_column(frame, EVENT)
    if not (signs and events):
        return None
    ids = frame.get_column(events)
    has_both = ids.filter(types == 1).is_in(ids.filter(types == 2).implode())
    return column if has_both.any() else None


def _by_sample_type(risk: LossTable, frame: "pl.DataFrame", column: str) -> Selection:
    """The analytical or the sampled means, from a table that may hold both for each event."""
    types = _sample_types(frame, column)
    cure = "It should be 1 (analytical) or 2 (sampled)."
    require(frame, column, types > 0, "/table_id", cure)
    chosen = risk.sample_type or ("sampled" if types.max() == 2 else "analytical")
    keep = types == _SAMPLE_TYPES[chosen]
    if not keep.any():
        raise _no_such_losses(chosen)
    if risk.sample_type or keep.all():
        return Selection(filter_rows(frame, keep))
    notice = Notice(
        code="sample_type_assumed",
        detail="The table holds analytical and sampled means of each event. The sampled ones "
        f"({column} 2) were used; `sample_type` chooses.",
    )
    return Selection(filter_rows(frame, keep), warnings=(notice,))


def _by_sample_id(
    risk: LossTable, table: "pl.DataFrame", frame: "pl.DataFrame", column: str
) -> Selection:
    """The rows of the random samples, whose ids start at 0 or 1, or else the analytical means."""
    ids = whole_numbers(frame, column, "/table_id")
    chosen = risk.sample_type or ("sampled" if ids.max() >= 0 else "analytical")
    keep = ids >= 0 if chosen == "sampled" else ids == _ANALYTICAL_SAMPLE_ID
    if not keep.any():
        raise _no_such_losses(chosen)
    if chosen == "analytical":
        return Selection(filter_rows(frame, keep))

    # A sample without loss has no row, so other portfolios and perils help to count them.
    every = ids if frame is table else whole_numbers(table, column, "/table_id")
    cure = f"At most {MAX_SAMPLES:,} samples are supported."
    require(table, column, every <= MAX_SAMPLES, "/table_id", cure)
    rows_of = np.bincount(every[every >= 0])
    first = 0 if rows_of[0] else 1
    highest = len(rows_of) - first
    seen = np.count_nonzero(rows_of)
    if risk.samples is not None and risk.samples < seen:
        raise InputError(
            "/samples", f"The table holds {seen:,} samples. Give at least that, or leave it out."
        )
    warnings: tuple[Notice, ...] = ()
    if risk.samples is None and (first == 0 or seen < highest):
        detail = (
            f"Column {column!r} holds {seen:,} samples, with ids up to {len(rows_of) - 1:,}. They "
            f"were taken to be {highest:,}, counted from {first}; give `samples` if that is wrong."
        )
        warnings = (Notice(code="sample_count_assumed", detail=detail),)
    dense = np.cumsum(rows_of > 0) - 1
    count = risk.samples or highest
    chosen_rows = filter_rows(frame, keep)
    return Selection(chosen_rows, dense[ids[keep]], count, warnings, np.flatnonzero(rows_of))
