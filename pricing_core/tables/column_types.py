"""Gives each column its type, judged on every one of its cells."""

import string
from concurrent.futures import ThreadPoolExecutor

import polars as pl

from models.base import Notice
from models.tables import TableOptions
from pricing_core.common.errors import InputError
from pricing_core.common.plan import available_cores
from pricing_core.tables.body import Body
from pricing_core.tables.columns import find_column, listing, quote_cell
from pricing_core.tables.conventions import Candidates, settle_date_order, settle_decimal_mark
from pricing_core.tables.date_text import (
    DateText,
    iso_dates,
    parse_dates,
)
from pricing_core.tables.draft import (
    SAMPLE_CELLS,
    Draft,
    finish_text,
    finish_typed,
    is_id,
    is_missing,
)
from pricing_core.tables.grid import looks_like_value
from pricing_core.tables.number_text import NumberText, parse_numbers

_THREE_DECIMALS = r"^[-+]?(?:[1-9][0-9]{0,2}\.[0-9]{3}|[0-9]+)$"


def type_columns(
    body: Body, options: TableOptions, delimiter: str | None, warnings: list[Notice]
) -> list[pl.Series]:
    """The columns, named, as Int64, Float64, Date, Datetime or String."""
    as_text, as_numbers = _stated_types(body.names, options)
    drafts = [
        Draft(name, cells.alias("cell"), stored, name in as_numbers)
        for name, cells, stored in zip(body.names, body.cells, body.numbers, strict=True)
    ]

    def begin(draft: Draft) -> None:
        if draft.name in as_text:
            draft.values = _tidy(draft.cells.cast(pl.String))
        elif draft.cells.dtype != pl.String:
            draft.values = finish_typed(draft, draft.cells, body)
        elif not (_read_plain_numbers(draft, options, body) or _read_iso_dates(draft, body)):
            _read_all_ways(draft, options, body)

    with ThreadPoolExecutor(available_cores()) as pool:
        list(pool.map(begin, drafts))
    marks = _shown(drafts, NumberText) | {"point" for draft in drafts if draft.shows_point}
    marks.update(filter(None, [body.decimal_mark]))
    orders = _shown(drafts, DateText) - {"year_first"}
    columns = []
    for draft in drafts:
        if draft.values is None:
            is_date = isinstance(draft.text, DateText)
            convention = _convention(draft, body, orders if is_date else marks, delimiter)
            draft.values = finish_text(draft, convention, body)
        columns.append(draft.values.alias(draft.name))
        warnings += draft.warnings
    return columns


def _stated_types(names: list[str], options: TableOptions) -> tuple[set[str], set[str]]:
    frame = pl.DataFrame([pl.Series(name, []) for name in names])
    as_text = {find_column(frame, name, "/text_columns") for name in options.text_columns}
    as_numbers = {find_column(frame, name, "/number_columns") for name in options.number_columns}
    if both := sorted(as_text & as_numbers):
        raise InputError("/number_columns", f"Take {listing(both)} out of here or `text_columns`.")
    return as_text, as_numbers


def _shown(drafts: list[Draft], kind: type) -> set[str]:
    found = (draft.candidates.shown for draft in drafts if isinstance(draft.text, kind))
    return set(filter(None, found))


def _sample(cells: pl.Series) -> pl.Series:
    filled = cells.drop_nulls()
    return filled.gather_every(filled.len() // SAMPLE_CELLS + 1)


def _tidy(cells: pl.Series) -> pl.Series:
    text = cells.str.strip_chars()
    if (text.str.len_bytes() > text.str.len_chars()).any():
        text = text.str.normalize("NFC").str.replace_all("\xa0", " ", literal=True)
    return text.replace("", None) if (text == "").any() else text


def _read_plain_numbers(draft: Draft, options: TableOptions, body: Body) -> bool:
    """The quick way, for a column that a program wrote."""
    cells, sample = draft.cells, _sample(draft.cells)
    for kind in (pl.Int64, pl.Float64) if draft.stored is None else ():
        if sample.cast(kind, strict=False).null_count():
            continue
        if kind == pl.Float64 and (
            options.decimal_mark == "comma"
            or (options.decimal_mark is None and sample.str.contains(_THREE_DECIMALS).all())
        ):
            return False
        values = cells.cast(kind, strict=False)
        if values.null_count() == cells.null_count():
            as_text = not draft.must_be_numbers and is_id(cells, values)
            draft.values = cells if as_text else finish_typed(draft, values, body)
            draft.shows_point = bool(sample.str.contains(".", literal=True).any())
            return True
    return False


def _read_iso_dates(draft: Draft, body: Body) -> bool:
    values = None if draft.must_be_numbers else iso_dates(draft.cells, _sample(draft.cells))
    if values is not None:
        draft.values = finish_typed(draft, values, body)
    return draft.values is not None


def _read_all_ways(draft: Draft, options: TableOptions, body: Body) -> None:
    cells = draft.cells = _tidy(draft.cells)
    sample = _sample(cells)
    if is_missing(sample).any():
        sample = _sample(cells.filter(~is_missing(cells)))
    like_values = sum(map(looks_like_value, sample))
    if draft.must_be_numbers or 2 * sum(map(_may_be_value, sample)) >= len(sample):
        skipped = is_missing(cells)
        if draft.stored is not None:
            skipped |= draft.stored.is_not_null()
        draft.telling = cells.clear(cells.len()).zip_with(skipped, cells)
        if not draft.must_be_numbers and like_values and _reads_as_dates(draft, options):
            return
        draft.text = parse_numbers(draft.telling, draft.name)
        draft.candidates = Candidates.best(draft.text.readings, options.decimal_mark)
        if _mostly_read(draft) or draft.must_be_numbers:
            return
    draft.text, draft.values = None, cells
    if 2 * like_values >= len(sample) or sample.str.contains(r"^[0-9$€£]").all():
        draft.warn(
            "kept_as_text",
            f"was kept as text: cells such as {quote_cell(sample[0])} were not understood as "
            "numbers or dates. Check any `decimal_mark` or `date_order`, and remove any units.",
        )


def _may_be_value(cell: str) -> bool:
    return (
        cell[0].isdigit()
        or looks_like_value(cell.rstrip(string.ascii_letters + " "))
        or looks_like_value(cell)
    )


def _reads_as_dates(draft: Draft, options: TableOptions) -> bool:
    sample = _sample(draft.telling)
    if sample.cast(pl.Float64, strict=False).is_not_null().all():
        return False
    if not sample.str.contains(r"[-/ 年\p{L}]|\..*\.").any():
        return False
    tried = parse_dates(sample, draft.name).readings.values()
    if all(2 * values.null_count() > sample.len() for values in tried):
        return False
    draft.text = parse_dates(draft.telling, draft.name)
    readings = Candidates.best(draft.text.readings, options.date_order).readings
    if len(readings) > 1:  # Few write a two-digit year first, so it needs to be shown or stated.
        readings.pop("year_first", None)
    draft.candidates = Candidates(readings)
    return _mostly_read(draft)


def _mostly_read(draft: Draft) -> bool:
    stored = 0 if draft.stored is None else draft.stored.count()
    read = next(iter(draft.candidates.readings.values())).count()
    return 2 * (read + stored) >= draft.telling.count() + stored


def _convention(draft: Draft, body: Body, shown: set[str], delimiter: str | None) -> str:
    row = draft.candidates.first_doubt()
    if row is None:
        return next(iter(draft.candidates.readings))
    cell, where = draft.cells[row], f"In column {draft.name!r}, {body.place(row)}"
    if isinstance(draft.text, DateText):
        return settle_date_order(cell, where, shown, draft.text.dotted, draft.warnings)
    return settle_decimal_mark(cell, where, shown, delimiter, draft.warnings)
