"""Gives each column its type, judged on every one of its cells."""

import re
import string
from concurrent.futures import ThreadPoolExecutor

import polars as pl

from models.tables import TableOptions
from pricing_core.common.cores import available_cores
from pricing_core.common.errors import InputError
from pricing_core.tables.body import TableBody
from pricing_core.tables.columns import find_column, listing, quote_cell
from pricing_core.tables.conventions import (
    assume_date_order,
    assume_decimal_mark,
    best_readings,
    first_disagreement,
)
from pricing_core.tables.date_text import (
    DateText,
    iso_dates,
    names_a_period,
    parse_dates,
    runs_by_month,
)
from pricing_core.tables.degrees import DEGREES
from pricing_core.tables.grid import looks_like_value
from pricing_core.tables.metadata import check_multiplier_column
from pricing_core.tables.number_text import NumberText, parse_numbers
from pricing_core.tables.pending_column import (
    PendingColumn,
    even_sample,
    finish_text,
    finish_typed,
    is_id,
    is_missing,
)
from pricing_core.tables.reader_warnings import ReaderWarnings

# Whole numbers, and those such as 1.234 whose point could be a thousands separator.
_THREE_DECIMALS = r"^[-+]?(?:[1-9][0-9]{0,2}\.[0-9]{3}|[0-9]+)$"
_POSITION_HEADER = re.compile(r"(?i)(?<![a-z])(?:lat|lon|lng|south|north|west|east)")
_ID_HEADER = re.compile(r"(?i)(?:^s?|[ _])id$")


def type_columns(
    body: TableBody,
    options: TableOptions,
    delimiter: str | None,
    warnings: ReaderWarnings,
    may_ask: bool = True,
) -> list[pl.Series]:
    """The columns, named, as Int64, Float64, Date, Datetime or String.

    Each column is first parsed by itself. Those that stay ambiguous then take the decimal mark or
    date order that the others prove. If they prove none, an `InputError` asks for the option. A
    data frame comes with no options, so without `may_ask` such a column stays text, with a warning.
    """
    as_text, as_numbers = _stated_types(body.names, options)
    columns = [
        PendingColumn(name, cells.alias("cell"), stored_numbers, name in as_numbers, body)
        for name, cells, stored_numbers in zip(body.names, body.cells, body.numbers, strict=True)
    ]

    def parse(column: PendingColumn) -> None:
        if column.name in as_text:
            column.values = _tidy(column.cells.cast(pl.String))
        elif column.cells.dtype != pl.String:
            column.values = finish_typed(column, column.cells)
        elif not (_read_plain_numbers(column, options) or _read_iso_dates(column)):
            _read_all_ways(column, options)

    with ThreadPoolExecutor(available_cores()) as pool:
        list(pool.map(parse, columns))
    marks = _proved_conventions(columns, NumberText) | {
        "point" for column in columns if column.shows_point
    }
    if body.decimal_mark:
        marks.add(body.decimal_mark)
    orders = _proved_conventions(columns, DateText) - {"year_first"}
    ambiguous = [
        column.cells
        for column in columns
        if isinstance(column.text, NumberText) and len(column.candidates) > 1
    ]
    typed = []
    for column in columns:
        if column.values is None:
            proved = orders if isinstance(column.text, DateText) else marks
            try:
                convention = _choose_convention(column, proved, ambiguous, delimiter)
                column.values = finish_text(column, convention)
            except InputError:
                if may_ask:
                    raise
                column.values = _keep_ambiguous_text(column)
        typed.append(column.values.alias(column.name))
        warnings += column.warnings
    check_multiplier_column(typed, warnings)
    return typed


def _keep_ambiguous_text(column: PendingColumn) -> pl.Series:
    """The cells of a column that could be read in two ways, unchanged and with a warning."""
    cell = column.cells[first_disagreement(column.candidates) or 0]
    kind = "dates" if isinstance(column.text, DateText) else "numbers"
    column.warn(
        "kept_as_text",
        f"was kept as text: {quote_cell(cell)} could be read in two ways. Convert the column to "
        f"{kind} if you need it.",
    )
    return column.cells


def _stated_types(names: list[str], options: TableOptions) -> tuple[set[str], set[str]]:
    """The columns that the user named as text, and those named as numbers."""
    frame = pl.DataFrame([pl.Series(name, []) for name in names])
    as_text = {find_column(frame, name, "/text_columns") for name in options.text_columns}
    as_numbers = {find_column(frame, name, "/number_columns") for name in options.number_columns}
    if both := sorted(as_text & as_numbers):
        raise InputError("/number_columns", f"Take {listing(both)} out of here or `text_columns`.")
    return as_text, as_numbers


def _proved_conventions(columns: list[PendingColumn], kind: type) -> set[str]:
    """The conventions that are proved by some column whose text is of this kind."""
    return {
        next(iter(column.candidates))
        for column in columns
        if isinstance(column.text, kind) and len(column.candidates) == 1
    }


def _tidy(cells: pl.Series) -> pl.Series:
    """Trim the cells and normalise their Unicode. Empty cells become blank."""
    text = cells.str.strip_chars()
    if (text.str.len_bytes() > text.str.len_chars()).any():
        text = text.str.normalize("NFC").str.replace_all("\xa0", " ", literal=True)
    return text.replace("", None) if (text == "").any() else text


def _read_plain_numbers(column: PendingColumn, options: TableOptions) -> bool:
    """Finish a column by a direct cast if it holds plain numbers, and say whether it did.

    This is the fast path for a column that a program wrote.
    """
    if column.stored_numbers is not None:
        return False
    cells = column.cells
    sample = even_sample(cells)
    for kind in (pl.Int64, pl.Float64):
        if sample.cast(kind, strict=False).null_count():
            continue
        if kind == pl.Float64 and (
            options.decimal_mark == "comma"
            or (options.decimal_mark is None and sample.str.contains(_THREE_DECIMALS).all())
        ):
            return False
        values = cells.cast(kind, strict=False)
        if values.null_count() == cells.null_count():
            as_text = not column.must_be_numbers and is_id(cells, values)
            column.values = cells if as_text else finish_typed(column, values)
            column.shows_point = bool(sample.str.contains(".", literal=True).any())
            return True
    return False


def _read_iso_dates(column: PendingColumn) -> bool:
    """Finish a column if it holds only ISO dates, and say whether it did."""
    values = None if column.must_be_numbers else iso_dates(column.cells, even_sample(column.cells))
    if values is not None:
        column.values = finish_typed(column, values)
    return column.values is not None


def _read_all_ways(column: PendingColumn, options: TableOptions) -> None:
    """Parse a column as dates or numbers under every convention, or else finish it as text."""
    distinct = column.body.distinct.get(column.name, column.cells)
    if distinct.len() == column.cells.len() or not _tidy(distinct).equals(distinct):
        column.cells = _tidy(column.cells)
    cells = column.cells
    sample = even_sample(cells)
    if is_missing(sample).any():
        sample = even_sample(cells.filter(~is_missing(cells)))
        if sample.is_empty() and cells.is_in(["ND", "NC"]).all() and not column.must_be_numbers:
            column.values = cells  # With no number beside them, these may be states.
            return
    like_values = sum(map(looks_like_value, sample))
    if column.must_be_numbers or 2 * sum(map(_may_be_value, sample)) >= len(sample):
        skipped = is_missing(cells)
        if column.stored_numbers is not None:
            skipped |= column.stored_numbers.is_not_null()
        column.to_parse = cells.clear(cells.len()).zip_with(skipped, cells)
        if not column.must_be_numbers and like_values and _reads_as_dates(column, options):
            return
        column.text = parse_numbers(column.to_parse, column.name, column.must_be_numbers)
        column.candidates = best_readings(column.text.readings, options.decimal_mark)
        if _mostly_read(column) or column.must_be_numbers:
            return
    column.text = None
    column.values = cells
    if _POSITION_HEADER.search(column.name) and sample.str.contains(DEGREES).all():
        return  # Positions such as 28.0N are understood where they are used.
    if _ID_HEADER.search(column.name) and not like_values:
        return
    if 2 * like_values >= len(sample) or sample.str.contains(r"^[0-9$€£]").all():
        column.warn(
            "kept_as_text",
            f"was kept as text: cells such as {quote_cell(sample[0])} were not understood as "
            "numbers or dates. Check any `decimal_mark` or `date_order`, and remove any units.",
        )


def _may_be_value(cell: str) -> bool:
    """Whether a cell could be a number or a date, perhaps with a unit after it."""
    return (
        cell[0].isdigit()
        or looks_like_value(cell.rstrip(string.ascii_letters + " "))
        or looks_like_value(cell)
    )


def _reads_as_dates(column: PendingColumn, options: TableOptions) -> bool:
    """Parse a column as dates if a sample suggests them, and say whether at least half are."""
    sample = even_sample(column.to_parse)
    if sample.cast(pl.Float64, strict=False).is_not_null().all():
        return False
    if not sample.str.contains(r"[-/ 年\p{L}]|\..*\.").any():
        return False
    is_dated = names_a_period(column.name) or runs_by_month(column.to_parse)
    tried = parse_dates(sample, is_dated).readings.values()
    if all(2 * values.null_count() > sample.len() for values in tried):
        return False
    column.text = parse_dates(column.to_parse, is_dated)
    column.candidates = best_readings(column.text.readings, options.date_order)
    # Few people write a two-digit year first, so that order must be proved or stated.
    if len(column.candidates) > 1:
        column.candidates.pop("year_first", None)
    return _mostly_read(column)


def _mostly_read(column: PendingColumn) -> bool:
    """Whether the best reading understands at least half of the filled cells."""
    stored_numbers = 0 if column.stored_numbers is None else column.stored_numbers.count()
    read = next(iter(column.candidates.values())).count()
    return 2 * (read + stored_numbers) >= column.to_parse.count() + stored_numbers


def _choose_convention(
    column: PendingColumn, proved: set[str], ambiguous: list[pl.Series], delimiter: str | None
) -> str:
    """A column's decimal mark or date order.

    `proved` holds those that other columns prove, and `ambiguous` the numbers that prove none.
    """
    row = first_disagreement(column.candidates)
    if row is None:
        return next(iter(column.candidates))
    if len(proved) == 1:
        return next(iter(proved))
    where = f"In column {column.name!r}, {column.body.locate(row)}"
    if isinstance(column.text, DateText):
        return assume_date_order(
            column.cells[row], where, column.candidates, proved, column.text.dotted, column.warnings
        )
    return assume_decimal_mark(
        column.cells[row], where, proved, ambiguous, delimiter, column.warnings
    )
