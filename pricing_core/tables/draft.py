"""A column on its way to a type: the last steps, and what the user is told about them."""

from dataclasses import dataclass, field

import polars as pl

from models.base import Notice
from pricing_core.common.errors import InputError
from pricing_core.tables.body import Body
from pricing_core.tables.columns import listing, quote_cell
from pricing_core.tables.conventions import Candidates
from pricing_core.tables.date_text import (
    CENTURY_PIVOT,
    DateText,
    dates_in_numbers,
    names_a_date,
)
from pricing_core.tables.grid import MISSING
from pricing_core.tables.number_text import NumberText

SAMPLE_CELLS = 200


@dataclass
class Draft:
    """A column on its way: finished once `values` is set, else waiting for a convention."""

    name: str
    cells: pl.Series
    stored: pl.Series | None
    must_be_numbers: bool
    values: pl.Series | None = None
    shows_point: bool = False
    telling: pl.Series = field(default_factory=pl.Series)
    """The cells to be read: trimmed, and neither missing nor stored as numbers."""
    text: NumberText | DateText | None = None
    candidates: Candidates = field(default_factory=lambda: Candidates({}))
    warnings: list[Notice] = field(default_factory=list)

    def warn(self, code: str, detail: str) -> None:
        self.warnings.append(Notice(code=code, detail=f"Column {self.name!r} {detail}"))


def is_missing(cells: pl.Series) -> pl.Series:
    """Which trimmed cells say that there is no value."""
    return cells.str.to_lowercase().is_in(MISSING).fill_null(False)


def is_id(text: pl.Series, values: pl.Series) -> bool:
    """Whether digits would be lost: leading zeros, or whole numbers too long to hold."""
    zeros = text < "1"
    if zeros.any() and text.filter(zeros).str.contains(r"^0[0-9]+$").any():
        return True
    if values.dtype.is_float() and (values.abs() >= 2**53).any():
        return bool(text.str.contains(r"^[0-9]+$").all())
    return False


def finish_text(draft: Draft, convention: str, body: Body) -> pl.Series:
    """The column under its settled convention; text if any cell does not fit."""
    text, cells = draft.text, draft.cells
    assert text is not None
    values = text.readings[convention]
    if isinstance(text, NumberText):
        plain = text.plain[convention]
        whole = plain.cast(pl.Int64, strict=False)
        values = whole if whole.null_count() == values.null_count() else values
        if not draft.must_be_numbers and is_id(draft.telling, values):
            return cells
        if _has_mixed_units(draft, text, values, body):
            return cells
        if draft.stored is not None and draft.stored.count():
            values = values.cast(pl.Float64).fill_null(draft.stored)
    else:
        _warn_of_dates(draft, text)
        values = _without_midnight(values)
        if draft.stored is not None and (serials := dates_in_numbers(draft.stored)) is not None:
            values = _without_midnight(values.cast(serials.dtype).fill_null(serials))

    marked = cells.is_not_null() & values.is_null()
    bad = marked.arg_true().filter(~is_missing(cells.filter(marked)))
    if len(bad):
        what = "a number" if isinstance(text, NumberText) else "a date"
        problem = f"{body.place(bad[0])} holds {quote_cell(cells[bad[0]])}, which is not {what}"
        if draft.must_be_numbers:
            raise InputError("/number_columns", f"In column {draft.name!r}, {problem}. Mend it.")
        others = (
            f", nor {'is' if len(bad) == 2 else 'are'} {len(bad) - 1:,} more"
            if len(bad) > 1
            else ""
        )
        draft.warn("mixed_column", f"was kept as text: {problem}{others}.")
        # Written plainly, the good cells stay usable once a filter leaves out the bad ones.
        written = values.cast(pl.String)
        if isinstance(text, NumberText):
            written = plain.fill_null(written)
        return written.fill_null(cells)
    _warn_of_missing(draft, marked, body)
    return finish_typed(draft, values, body)


def _has_mixed_units(draft: Draft, text: NumberText, values: pl.Series, body: Body) -> bool:
    mixture = listing(text.currencies) if len(text.currencies) > 1 else None
    if text.percent is not None:
        bare = (~text.percent & (values != 0)).arg_true()
        if bare.len():
            mixture = f"percentages with plain numbers, as in {body.place(bare[0])}"
        else:
            draft.warn("percentages_converted", "holds percentages, read as fractions: 5% is 0.05.")
    if mixture and draft.must_be_numbers:
        raise InputError("/number_columns", f"Column {draft.name!r} mixes {mixture}. Use one unit.")
    if mixture:
        draft.warn("mixed_units", f"was kept as text: it mixes {mixture}. Use one unit.")
    return mixture is not None


def _warn_of_dates(draft: Draft, text: DateText) -> None:
    if text.short_years:
        draft.warn(
            "century_assumed",
            f"has two-digit years, read as 19{CENTURY_PIVOT} to 20{CENTURY_PIVOT - 1}, and as the "
            "last part of a date where that fits and `date_order` does not say otherwise.",
        )
    if text.shifted:
        draft.warn("times_in_utc", "has times with an offset, which were moved to UTC.")


def _warn_of_missing(draft: Draft, marked: pl.Series, body: Body) -> None:
    if (rows := marked.arg_true()).len():
        draft.warn(
            "missing_values",
            f"marks {rows.len():,} of its values as missing, first with "
            f"{quote_cell(draft.cells[rows[0]])} in {body.place(rows[0])}, read as blank.",
        )


def _without_midnight(values: pl.Series) -> pl.Series:
    if values.dtype == pl.Datetime and (values.dt.truncate("1d") == values).all():
        return values.dt.date()
    return values


def finish_typed(draft: Draft, values: pl.Series, body: Body) -> pl.Series:
    """The last step, which makes every format of the same table alike."""
    if values.dtype.is_temporal():
        if draft.must_be_numbers:
            raise InputError("/number_columns", f"Column {draft.name!r} is stored as dates.")
        return _without_midnight(values)
    if values.dtype.is_float() and (is_nan := values.is_nan()).any():
        _warn_of_missing(draft, is_nan, body)
        values = values.fill_nan(None)
    if not values.count():
        return values.cast(pl.Float64)
    dated = names_a_date(draft.name) and not draft.must_be_numbers
    if dated and (moments := dates_in_numbers(values)) is not None:
        moments = _without_midnight(moments)
        row = values.is_not_null().arg_true()[0]
        draft.warn(
            "numbers_read_as_dates",
            f"was read as dates, {quote_cell(values[row])} as {moments[row]}. To keep the numbers, "
            "name it in `number_columns`.",
        )
        return moments
    if values.dtype.is_float() and _all_whole(values.head(SAMPLE_CELLS)) and _all_whole(values):
        return values.cast(pl.Int64)
    return values


def _all_whole(values: pl.Series) -> bool:
    return bool(((values == values.floor()) & (values.abs() <= 2**53)).all())
