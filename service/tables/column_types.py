"""Gives each column its type, judged on every one of its cells."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import polars as pl

from models.base import Notice
from models.tables import TableOptions
from pricing_core.columns import find_column, listing, quote_cell
from pricing_core.errors import InputError
from pricing_core.plan import available_cores
from service.tables.body import Body
from service.tables.conventions import Candidates, settle_date_order, settle_decimal_mark
from service.tables.date_text import (
    CENTURY_PIVOT,
    DateText,
    dates_in_numbers,
    names_a_date,
    parse_dates,
)
from service.tables.grid import MISSING, looks_like_number, looks_like_value
from service.tables.number_text import NumberText, parse_numbers

_SAMPLE_CELLS = 200
_THREE_DECIMALS = r"^[-+]?(?:[1-9][0-9]{0,2}\.[0-9]{3}|[0-9]+)$"


@dataclass
class _Draft:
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


def type_columns(
    body: Body, options: TableOptions, delimiter: str | None, warnings: list[Notice]
) -> list[pl.Series]:
    """The columns, named, as Int64, Float64, Date, Datetime or String."""
    as_text, as_numbers = _stated_types(body.names, options)
    drafts = [
        _Draft(name, cells.alias("cell"), stored, name in as_numbers)
        for name, cells, stored in zip(body.names, body.cells, body.numbers, strict=True)
    ]

    def begin(draft: _Draft) -> None:
        if draft.name in as_text:
            draft.values = _tidy(draft.cells.cast(pl.String))
        elif draft.cells.dtype != pl.String:
            draft.values = _typed(draft, draft.cells, body)
        elif not _read_plain_numbers(draft, options, body):
            _read_all_ways(draft, options, body)

    with ThreadPoolExecutor(available_cores()) as pool:
        list(pool.map(begin, drafts))
    marks = _shown(drafts, NumberText) | {"point" for draft in drafts if draft.shows_point}
    orders = _shown(drafts, DateText) - {"year_first"}
    columns = []
    for draft in drafts:
        if draft.values is None:
            is_date = isinstance(draft.text, DateText)
            convention = _convention(draft, body, orders if is_date else marks, delimiter)
            draft.values = _finish(draft, convention, body)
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


def _shown(drafts: list[_Draft], kind: type) -> set[str]:
    found = (draft.candidates.shown for draft in drafts if isinstance(draft.text, kind))
    return set(filter(None, found))


def _sample(cells: pl.Series) -> pl.Series:
    filled = cells.drop_nulls()
    return filled.gather_every(filled.len() // _SAMPLE_CELLS + 1)


def _tidy(cells: pl.Series) -> pl.Series:
    text = cells.str.strip_chars()
    if text.str.contains(r"[^\x00-\x7f]").any():
        text = text.str.normalize("NFC").str.replace_all("\xa0", " ", literal=True)
    return text.replace("", None) if (text == "").any() else text


def _is_id(text: pl.Series, values: pl.Series) -> bool:
    """Whether digits would be lost: leading zeros, or whole numbers too long to hold."""
    zeros = text.filter(text.str.starts_with("0"))
    if zeros.str.contains(r"^0[0-9]+$").any():
        return True
    if values.dtype.is_float() and (values.abs() >= 2**53).any():
        return bool(text.str.contains(r"^[0-9]+$").all())
    return False


def _read_plain_numbers(draft: _Draft, options: TableOptions, body: Body) -> bool:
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
            is_id = not draft.must_be_numbers and _is_id(cells, values)
            draft.values = cells if is_id else _typed(draft, values, body)
            draft.shows_point = bool(sample.str.contains(".", literal=True).any())
            return True
    return False


def _read_all_ways(draft: _Draft, options: TableOptions, body: Body) -> None:
    cells = draft.cells = _tidy(draft.cells)
    sample = [cell for cell in _sample(cells) if cell.lower() not in MISSING]
    like_values = sum(map(looks_like_value, sample))
    with_digits = sum(any(map(str.isdigit, cell)) for cell in sample)
    if 2 * with_digits < len(sample) and not draft.must_be_numbers:
        draft.values = cells
        return
    skipped = cells.str.to_lowercase().is_in(MISSING).fill_null(False)
    if draft.stored is not None:
        skipped |= draft.stored.is_not_null()
    draft.telling = cells.clear(cells.len()).zip_with(skipped, cells)
    like_numbers = sum(map(looks_like_number, sample))
    if not draft.must_be_numbers and like_values and _reads_as_dates(draft, options):
        return
    if like_numbers or not like_values or draft.must_be_numbers:
        draft.text = parse_numbers(draft.telling, draft.name)
        draft.candidates = Candidates.best(draft.text.readings, options.decimal_mark)
        if _mostly_read(draft) or draft.must_be_numbers:
            return
    draft.text, draft.values = None, cells
    if 2 * like_values >= len(sample) or sum(c[0] in "0123456789$€£" for c in sample) == len(
        sample
    ):
        draft.warn(
            "kept_as_text",
            f"was kept as text: cells such as {quote_cell(sample[0])} were not understood as "
            "numbers or dates. Check any `decimal_mark` or `date_order`, and remove any units.",
        )


def _reads_as_dates(draft: _Draft, options: TableOptions) -> bool:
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


def _mostly_read(draft: _Draft) -> bool:
    stored = 0 if draft.stored is None else draft.stored.count()
    read = next(iter(draft.candidates.readings.values())).count()
    return 2 * (read + stored) >= draft.telling.count() + stored


def _convention(draft: _Draft, body: Body, shown: set[str], delimiter: str | None) -> str:
    row = draft.candidates.first_doubt()
    if row is None:
        return next(iter(draft.candidates.readings))
    cell, where = draft.cells[row], f"In column {draft.name!r}, {body.place(row)}"
    if isinstance(draft.text, DateText):
        return settle_date_order(cell, where, shown, draft.text.dotted, draft.warnings)
    return settle_decimal_mark(cell, where, shown, delimiter, draft.warnings)


def _finish(draft: _Draft, convention: str, body: Body) -> pl.Series:
    text, cells = draft.text, draft.cells
    assert text is not None
    values = text.readings[convention]
    if isinstance(text, NumberText):
        plain = text.plain[convention]
        whole = plain.cast(pl.Int64, strict=False)
        values = whole if whole.null_count() == values.null_count() else values
        if not draft.must_be_numbers and _is_id(draft.telling, values):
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
    bad = marked.arg_true().filter(~cells.filter(marked).str.to_lowercase().is_in(MISSING))
    if len(bad):
        what = "a number" if isinstance(text, NumberText) else "a date"
        problem = f"{body.place(bad[0])} holds {quote_cell(cells[bad[0]])}, which is not {what}"
        if draft.must_be_numbers:
            raise InputError("/number_columns", f"In column {draft.name!r}, {problem}. Mend it.")
        others = f", nor are {len(bad) - 1:,} more" if len(bad) > 1 else ""
        draft.warn("mixed_column", f"was kept as text: {problem}{others}.")
        # Written plainly, the good cells stay usable once a filter leaves out the bad ones.
        written = values.cast(pl.String)
        return (plain.fill_null(written) if isinstance(text, NumberText) else written).fill_null(
            cells
        )
    _warn_of_missing(draft, marked, body)
    return _typed(draft, values, body)


def _has_mixed_units(draft: _Draft, text: NumberText, values: pl.Series, body: Body) -> bool:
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


def _warn_of_dates(draft: _Draft, text: DateText) -> None:
    if text.short_years:
        draft.warn(
            "century_assumed",
            f"has two-digit years, read as 19{CENTURY_PIVOT} to 20{CENTURY_PIVOT - 1}, and as the "
            "last part of a date where that fits and `date_order` does not say otherwise.",
        )
    if text.shifted:
        draft.warn("times_in_utc", "has times with an offset, which were moved to UTC.")


def _warn_of_missing(draft: _Draft, marked: pl.Series, body: Body) -> None:
    if (rows := marked.arg_true()).len():
        draft.warn(
            "missing_values",
            f"has {rows.len():,} cells such as {quote_cell(draft.cells[rows[0]])}, read as blank; "
            f"the first is {body.place(rows[0])}.",
        )


def _without_midnight(values: pl.Series) -> pl.Series:
    if values.dtype == pl.Datetime and (values.dt.truncate("1d") == values).all():
        return values.dt.date()
    return values


def _typed(draft: _Draft, values: pl.Series, body: Body) -> pl.Series:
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
    if values.dtype.is_float() and _all_whole(values.head(_SAMPLE_CELLS)) and _all_whole(values):
        return values.cast(pl.Int64)
    return values


def _all_whole(values: pl.Series) -> bool:
    return bool(((values == values.floor()) & (values.abs() <= 2**53)).all())
