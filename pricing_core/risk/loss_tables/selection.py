"""Chooses the rows of one portfolio and one set of samples, so that no loss counts twice."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.loss_tables import MAX_SAMPLES, LossTable
from pricing_core.common.errors import InputError
from pricing_core.risk.loss_tables.layout import optional_column, present, require, whole_numbers
from pricing_core.tables.columns import filter_rows, listing
from pricing_core.tables.row_filters import select_rows

if TYPE_CHECKING:
    import polars as pl

_ANALYTICAL_SAMPLE_ID = -1
_SAMPLE_TYPES = {"analytical": 1, "sampled": 2}
# Each value of these columns is another view of the same events, not more events.
_ALTERNATIVES = ("PerspCode", "AnlsId", "AnalysisId", "CatalogTypeCode", "Quantile")


@dataclass(frozen=True)
class Selection:
    """The rows to use. `samples` numbers each row's sample from 0; None if there is only one."""

    frame: "pl.DataFrame"
    samples: np.ndarray | None = None
    sample_count: int = 1
    warnings: tuple[Notice, ...] = ()


def select(risk: LossTable, table: "pl.DataFrame") -> Selection:
    """The rows that the risk asks for."""
    if not table.height:
        raise InputError("/table_id", "The table has no rows. Upload one with losses.")
    warnings: list[Notice] = []
    selection = _one_view(risk, table, select_rows(table, risk.where, "/where", warnings))
    return replace(selection, warnings=(*warnings, *selection.warnings))


def _one_view(risk: LossTable, table: "pl.DataFrame", rows: "pl.DataFrame") -> Selection:
    """One portfolio and one set of samples, from those `rows` of the table that passed `where`."""
    frame = _one_portfolio(rows, risk.summary_id)
    for column in present(frame, _ALTERNATIVES):
        values = frame.get_column(column).unique(maintain_order=True)
        if values.len() > 1:
            raise InputError(
                "/where",
                f"Column {column!r} holds {listing(values)}, whose losses cannot be added "
                "together. Choose one with `where`.",
            )
    if column_of_ids := optional_column(frame, ("SampleId", "sidx")):
        return _by_sample_id(risk, table, frame, column_of_ids)
    if risk.samples is not None:
        raise InputError("/samples", "The table has no `SampleId` column. Leave `samples` out.")
    if column_of_types := optional_column(frame, ("SampleType",)):
        return _by_sample_type(risk, frame, column_of_types)
    if risk.sample_type is not None:
        raise InputError(
            "/sample_type",
            "The table has no `SampleId` or `SampleType` column. Leave `sample_type` out.",
        )
    return Selection(frame)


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


def _by_sample_type(risk: LossTable, frame: "pl.DataFrame", column: str) -> Selection:
    """The analytical or the sampled means, from a table that may hold both for each event."""
    types = whole_numbers(frame, column, "/table_id")
    cure = "It should be 1 (analytical) or 2 (sampled)."
    require(frame, column, (types == 1) | (types == 2), "/table_id", cure)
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
    return Selection(filter_rows(frame, keep), dense[ids[keep]], risk.samples or highest, warnings)
