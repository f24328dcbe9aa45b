"""A column whose type is being worked out, and the last steps that give it one."""

from dataclasses import dataclass, field

import polars as pl

from pricing_core.common.errors import InputError
from pricing_core.tables.body import TableBody
from pricing_core.tables.columns import listing, quote_cell
from pricing_core.tables.conventions import Readings
from pricing_core.tables.date_text import CENTURY_PIVOT, DateText, dates_in_numbers, names_a_date
from pricing_core.tables.grid import MISSING
from pricing_core.tables.number_text import NumberText, is_in_multiples
from pricing_core.tables.reader_warnings import ReaderWarnings

SAMPLE_CELLS = 200


@dataclass
class PendingColumn:
    """A column whose type is being worked out.

    It is finished once `values` is set. Until then it waits for its decimal mark or date order,
    which another column may reveal.
    """

    name: str
    cells: pl.Series
    stored_numbers: pl.Series | None
    """In a workbook, the cells stored as numbers."""
    must_be_numbers: bool
    body: TableBody
    """The table that the column belongs to, which locates rows for messages."""
    values: pl.Series | None = None
    shows_point: bool = False
    """Whether the column was read as plain numbers with a decimal point."""
    to_parse: pl.Series = field(default_factory=pl.Series)
    """The trimmed cells, blank where they are missing or stored as numbers."""
    text: NumberText | DateText | None = None
    """The cells parsed under every convention."""
    candidates: Readings = field(default_factory=dict)
    """The readings that fit the cells best. If there is only one, the cells prove it."""
    warnings: ReaderWarnings = field(default_factory=ReaderWarnings)

    def warn(self, code: str, detail: str) -> None:
        self.warnings.add(code, f"Column {self.name!r} {detail}")


def is_missing(cells: pl.Series) -> pl.Series:
    """Which trimmed cells say that there is no value."""
    return cells.str.to_lowercase().is_in(MISSING).fill_null(False)


def is_id(text: pl.Series, values: pl.Series) -> bool:
    """Whether reading `text` as the numbers `values` would lose digits, as it would for ids.

    That is so if a cell has a leading zero, or if whole numbers are too long for a float.
    """
    zeros = text < "1"
    if zeros.any() and text.filter(zeros).str.contains(r"^0[0-9]+$").any():
        return True
    if values.dtype.is_float() and (values.abs() >= 2**53).any():
        return bool(text.str.contains(r"^[0-9]+$").all())
    return False


def finish_text(column: PendingColumn, convention: str) -> pl.Series:
    """The column's values under the chosen decimal mark or date order.

    If any cell does not fit, the column stays text with a warning, or is refused if the user named
    it in `number_columns`.
    """
    text = column.text
    cells = column.cells
    assert text is not None
    values = text.readings[convention]
    if isinstance(text, NumberText):
        plain = text.plain[convention]
        whole = plain.cast(pl.Int64, strict=False)
        values = whole if whole.null_count() == values.null_count() else values
        keeps_digits = not column.must_be_numbers and is_id(column.to_parse, values)
        if keeps_digits or _has_mixed_units(column, text, values):
            return cells
        if column.stored_numbers is not None and column.stored_numbers.count():
            values = values.cast(pl.Float64).fill_null(column.stored_numbers)
    else:
        _warn_of_dates(column, text)
        values = _without_midnight(values)
        if (
            column.stored_numbers is not None
            and (serials := dates_in_numbers(column.stored_numbers)) is not None
        ):
            values = _without_midnight(values.cast(serials.dtype).fill_null(serials))

    became_blank = cells.is_not_null() & values.is_null()
    bad = became_blank.arg_true().filter(~is_missing(cells.filter(became_blank)))
    if len(bad):
        what = "a number" if isinstance(text, NumberText) else "a date"
        problem = (
            f"{column.body.locate(bad[0])} holds {quote_cell(cells[bad[0]])}, which is not {what}"
        )
        if column.must_be_numbers:
            raise InputError("/number_columns", f"In column {column.name!r}, {problem}. Mend it.")
        if more := len(bad) - 1:
            problem += f", nor {'is' if more == 1 else 'are'} {more:,} more"
        column.warn("mixed_column", f"was kept as text: {problem}.")
        # Written plainly, the good cells stay usable once a filter leaves out the bad ones.
        written = values.cast(pl.String)
        if isinstance(text, NumberText):
            written = plain.fill_null(written)
        return written.fill_null(cells)
    _warn_of_missing(column, became_blank)
    return finish_typed(column, values)


def _has_mixed_units(column: PendingColumn, text: NumberText, values: pl.Series) -> bool:
    """Whether a column mixes currencies, or percentages and plain numbers. If so, warn or raise."""
    mixture = listing(text.currencies) if len(text.currencies) > 1 else None
    if text.percent is not None:
        bare = (~text.percent & (values != 0)).arg_true()
        if bare.len():
            mixture = f"percentages with plain numbers, as in {column.body.locate(bare[0])}"
        else:
            column.warn(
                "percentages_converted", "holds percentages, read as fractions: 5% is 0.05."
            )
    if text.suffixed is not None and not mixture:
        mixture = _check_suffixes(column, text.suffixed, values)
    if mixture and column.must_be_numbers:
        raise InputError(
            "/number_columns", f"Column {column.name!r} mixes {mixture}. Use one unit."
        )
    if mixture:
        column.warn("mixed_units", f"was kept as text: it mixes {mixture}. Use one unit.")
    return mixture is not None


def _check_suffixes(column: PendingColumn, suffixed: pl.Series, values: pl.Series) -> str | None:
    """Warn that suffixes such as K were read, or else describe the mixture that forbids it.

    Under a header such as "Loss ($m)", 250 and 1.2bn are not in the same unit.
    """
    row = suffixed.arg_true()[0]
    example = quote_cell(column.cells[row])
    plain = values if column.stored_numbers is None else values.fill_null(column.stored_numbers)
    if is_in_multiples(column.name) and (~suffixed & (plain != 0)).any():
        return f"numbers in its header's unit with amounts such as {example}"
    if values[row] is not None:
        column.warn(
            "suffixes_converted",
            f"has amounts with a suffix, read in full: {example} is {values[row]:,.15g}.",
        )
    return None


def _warn_of_dates(column: PendingColumn, text: DateText) -> None:
    if text.short_years:
        column.warn(
            "century_assumed",
            f"has two-digit years, read as 19{CENTURY_PIVOT} to 20{CENTURY_PIVOT - 1}, and as the "
            "last part of a date where that fits and `date_order` does not say otherwise.",
        )
    if text.shifted:
        column.warn("times_in_utc", "has times with an offset, which were moved to UTC.")


def _warn_of_missing(column: PendingColumn, became_blank: pl.Series) -> None:
    if (rows := became_blank.arg_true()).len():
        column.warn(
            "missing_values",
            f"marks {rows.len():,} of its values as missing, first with "
            f"{quote_cell(column.cells[rows[0]])} in {column.body.locate(rows[0])}, read as blank.",
        )


def _without_midnight(values: pl.Series) -> pl.Series:
    """Datetimes as dates if they all fall at midnight. Any other values are unchanged."""
    if values.dtype == pl.Datetime and (values.dt.truncate("1d") == values).all():
        return values.dt.date()
    return values


def even_sample(cells: pl.Series) -> pl.Series:
    """A few of the filled cells, evenly spaced."""
    filled = cells.drop_nulls()
    return filled.gather_every(filled.len() // SAMPLE_CELLS + 1)


def finish_typed(column: PendingColumn, values: pl.Series) -> pl.Series:
    """Bring parsed values to their final type, so that every format of a table reads alike.

    NaN becomes blank, whole floats become integers, and datetimes at midnight become dates. Numbers
    become dates if the header names a date and every one of them is a valid date.
    """
    if values.dtype.is_temporal():
        if column.must_be_numbers:
            raise InputError("/number_columns", f"Column {column.name!r} is stored as dates.")
        return _without_midnight(values)
    if values.dtype.is_float() and (is_nan := values.is_nan()).any():
        _warn_of_missing(column, is_nan)
        values = values.fill_nan(None)
    if not values.count():
        return values.cast(pl.Float64)
    dated = names_a_date(column.name) and not column.must_be_numbers
    if dated and (moments := dates_in_numbers(values)) is not None:
        moments = _without_midnight(moments)
        row = values.is_not_null().arg_true()[0]
        column.warn(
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
