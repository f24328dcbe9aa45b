"""Choosing a table's rows by a request's `where`, with warnings of rows that may be wrongly lost.

A test gives true, false or null for each row. Null means that the cell could not be judged, because
it is blank or is text where a number is needed. Such a row is left out, and a warning says so.
"""

import datetime
import operator
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.tables import RowFilter
from pricing_core.common.errors import InputError
from pricing_core.common.wording import count
from pricing_core.tables import columns
from pricing_core.tables.columns import cells_of, filter_rows, listing, quote_cell
from pricing_core.tables.row_dates import read_dates
from pricing_core.tables.spellings import near_misses

if TYPE_CHECKING:
    import polars as pl

_COMPARISONS = {"equals": operator.eq, "min": operator.ge, "max": operator.le}
# Spellings are compared in Python, so only this many pairs of labels are, which takes a second.
_MOST_PAIRS = 200_000
_MOST_LABELS = 20_000


def select_rows(
    frame: "pl.DataFrame", where: Sequence[RowFilter] | None, pointer: str, warnings: list[Notice]
) -> "pl.DataFrame":
    """The rows that pass every filter. Raises `InputError` if none is left.

    `pointer` is the JSON pointer of the `where` list in the request. What the user should know of
    the choice is added to `warnings`, unless it is there already.
    """
    table = frame
    tests = list(where or ())
    for index, test in enumerate(tests):
        here = f"{pointer}/{index}"
        column = columns.find_column(frame, test.column, f"{here}/column")
        verdicts = _verdicts(frame, column, test, here)
        kept = filter_rows(frame, verdicts)
        if not kept.height:
            raise InputError(
                here, f"No row is left after this filter. {_describe_contents(frame, column)}"
            )
        later = tests[index + 1 :]
        found = _unreadable_warnings(frame, column, test, verdicts, later)
        found += _spelling_warnings(table, frame, column, test, later)
        warnings += [notice for notice in found if notice not in warnings]
        frame = kept
    return frame


def _verdicts(frame: "pl.DataFrame", column: str, test: RowFilter, pointer: str) -> "pl.Series":
    """For each row, whether it passes the filter, or null if its cell cannot be judged."""
    if test.not_equals is not None:
        return ~_is_listed(frame, column, test.listed, f"{pointer}/not_equals").fill_null(False)
    if test.listed:
        field = "equals" if test.any_of is None else "any_of"
        return _is_listed(frame, column, test.listed, f"{pointer}/{field}")
    bounds = [
        _compare(frame, column, field, value, f"{pointer}/{field}")
        for field, value in (("min", test.min), ("max", test.max))
        if value is not None
    ]
    return reduce(operator.and_, bounds)


def _is_text(cells: "pl.Series") -> bool:
    return not (cells.dtype.is_numeric() or cells.dtype.is_temporal())


def _is_listed(
    frame: "pl.DataFrame", column: str, values: Sequence[float | str], pointer: str
) -> "pl.Series":
    """For each row, whether its cell equals one of the values, or null if it is blank."""
    cells = cells_of(frame, column)
    if not _is_text(cells):
        matches = (_compare(frame, column, "equals", value, pointer) for value in values)
        return reduce(operator.or_, matches)
    # Trimming and folding case is slow, so it is done once for each distinct text.
    distinct = cells.unique()
    listed = distinct.filter(_label_is_listed(columns.as_texts(distinct), values))
    return cells.is_in(listed.implode())


def _label_is_listed(labels: "pl.Series", values: Sequence[float | str]) -> "pl.Series":
    """Whether each label is one of the values: the same text in any case, or the same number."""
    words = [value.strip().lower() for value in values if isinstance(value, str)]
    figures = [float(value) for value in values if not isinstance(value, str)]
    is_word = labels.str.to_lowercase().is_in(words)
    if not figures:
        return is_word
    return is_word | labels.cast(float, strict=False).is_in(figures).fill_null(False)


def _compare(
    frame: "pl.DataFrame", column: str, field: str, value: float | str, pointer: str
) -> "pl.Series":
    """Compare each cell with a number or a date. `field` is "equals", "min" or "max"."""
    compare = _COMPARISONS[field]
    cells = cells_of(frame, column)
    day = _iso_date(value)
    if day is not None:
        return _compare_dates(frame, column, field, day, pointer)
    if cells.dtype.is_temporal():
        return _compare_months(frame, column, field, value, pointer)
    if cells.dtype.is_integer() and re.fullmatch(r"-?\d{1,18}", str(value)):
        return compare(cells.cast(int), int(value))  # Long ids do not survive as floats.
    try:
        number = float(value)
    except ValueError:
        number = np.nan
    if not np.isfinite(number):
        raise InputError(
            pointer,
            f"Give a number, or a date as YYYY-MM-DD, not {quote_cell(value)}. "
            + _describe_contents(frame, column),
        )
    values = columns.as_numbers(frame, column, pointer).fill_nan(None)
    if _is_text(cells):
        # A bound may leave out "TBC", but must not lose "$1,200" from a column of mixed units.
        is_amount = columns.as_texts(cells).str.contains(r"\d[ )]*[%\p{Sc}]|\p{Sc}[ (-]*\d")
        cure = (
            "A bound cannot judge that amount: write the column in one unit, and upload it again."
        )
        columns.refuse_first(frame, column, values.is_null() & is_amount, pointer, cure)
    return compare(values, number)


def _compare_dates(
    frame: "pl.DataFrame", column: str, field: str, day: datetime.date, pointer: str
) -> "pl.Series":
    """Compare each row's date with a day, which must not fall inside a year or month so dated."""
    import polars as pl

    dates = read_dates(frame, column, pointer, blanks_allowed=True)
    first = pl.Series(dates.first)
    last = pl.Series(dates.last)
    verdicts = _COMPARISONS[field](first, day)
    is_cut = (first < day) & (day <= last) if field == "min" else (first <= day) & (day < last)
    if field == "equals":
        is_cut = (first < last) & (first <= day) & (day <= last)
    cure = f"That does not tell whether the row is before or after {day}. Keep whole years."
    columns.refuse_first(frame, column, is_cut, pointer, cure)
    return verdicts


def _compare_months(
    frame: "pl.DataFrame", column: str, field: str, value: float | str, pointer: str
) -> "pl.Series":
    """Compare each row's date with a month or quarter, such as "2024-03", taken as a whole."""
    import polars as pl

    span = None
    if isinstance(value, str) and not value.strip().isdigit():
        with suppress(InputError):
            span = read_dates(pl.DataFrame({"value": [value]}), "value", pointer)
    if span is None or not span.vague("D").all():
        raise InputError(pointer, f"Column {column!r} holds dates: give a date as YYYY-MM-DD.")
    not_before = _compare_dates(frame, column, "min", span.first[0].item(), pointer)
    not_after = _compare_dates(frame, column, "max", span.last[0].item(), pointer)
    return {"min": not_before, "max": not_after}.get(field, not_before & not_after)


def _iso_date(value: float | str) -> datetime.date | None:
    if not (isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value)):
        return None
    try:
        return datetime.date.fromisoformat(value)
    except ValueError:
        return None


def _not_ruled_out(frame: "pl.DataFrame", tests: Sequence[RowFilter]) -> "pl.DataFrame":
    """The rows that none of these filters clearly rejects. Only they are worth a warning."""
    for test in tests:
        with suppress(InputError):
            column = columns.find_column(frame, test.column, "")
            frame = filter_rows(frame, _verdicts(frame, column, test, "").fill_null(True))
    return frame


def _unreadable_warnings(
    frame: "pl.DataFrame",
    column: str,
    test: RowFilter,
    verdicts: "pl.Series",
    later: Sequence[RowFilter],
) -> list[Notice]:
    """Warn of the rows that a filter left out only because it could not judge their cells."""
    if not verdicts.null_count():
        return []
    if test.listed and cells_of(frame, column).filter(verdicts.is_not_null()).n_unique() == 1:
        return []  # In a column of marks, such as "x", a blank means no.
    lost = _not_ruled_out(filter_rows(frame, verdicts.is_null()), later)
    if not lost.height:
        return []
    cells = columns.as_texts(cells_of(lost, column)).replace(["", "NaN"], None)
    words = cells.drop_nulls().unique(maintain_order=True)
    contents = ["is blank"] if cells.null_count() else []
    if words.len():
        contents.append(f"holds text that is not a number ({listing(words.head(1000), 5)})")
    detail = (
        f"`where` left out {count(lost.height, 'row')} that it could not judge, because column "
        f"{column!r} {' or '.join(contents)}. The first is row {columns.row_number(lost, 0)}. If "
        "such rows should count, mend their cells."
    )
    return [Notice(code="unreadable_rows_left_out", detail=detail)]


def _spelling_warnings(
    table: "pl.DataFrame",
    frame: "pl.DataFrame",
    column: str,
    test: RowFilter,
    later: Sequence[RowFilter],
) -> list[Notice]:
    """Warn of labels that nearly match a filter's, and of listed labels that no row has.

    `frame` holds the rows of `table` that passed the earlier filters.
    """
    cells = cells_of(frame, column)
    if not (test.listed and _is_text(cells)):
        return []
    if cells.head(2 * _MOST_LABELS).n_unique() > _MOST_LABELS:
        return []  # These are ids, and not labels.
    wanted = [value if isinstance(value, str) else quote_cell(value) for value in test.listed]
    labels = _labels(frame, column)
    others = labels.filter(~_label_is_listed(labels, test.listed))
    # Other digits make another label, so those can be spared the slow comparison.
    digits = [re.sub("[^1-9]", "", label) for label in wanted]
    others = others.filter(others.str.replace_all("[^1-9]", "").is_in(digits)).sort()
    near = near_misses(wanted, others.head(min(_MOST_LABELS, _MOST_PAIRS // len(wanted))))
    warnings = _near_miss_warnings(frame, column, test, near, later) if near else []
    if test.equals is None:
        known = _labels(table, column)
        known = known.filter(_label_is_listed(known, test.listed))
        absent = [
            value
            for value, label in zip(test.listed, wanted, strict=True)
            if label not in near.values() and not _label_is_listed(known, [value]).any()
        ]
        if absent:
            detail = (
                f"`where` lists {listing(absent, 10)}, which no row has. Check the spelling. "
                + _describe_contents(table, column)
            )
            warnings.append(Notice(code="label_not_found", detail=detail))
    return warnings


def _labels(frame: "pl.DataFrame", column: str) -> "pl.Series":
    """The different labels in a column, in no particular order."""
    return columns.as_texts(cells_of(frame, column).unique()).drop_nulls().unique()


def _near_miss_warnings(
    frame: "pl.DataFrame",
    column: str,
    test: RowFilter,
    near: dict[str, str],
    later: Sequence[RowFilter],
) -> list[Notice]:
    """Warn of the rows whose label is a key of `near`, and so resembles that key's value."""
    is_near = columns.as_texts(cells_of(frame, column)).is_in(list(near))
    rows = _not_ruled_out(filter_rows(frame, is_near), later)
    if not rows.height:
        return []
    spellings = _labels(rows, column).sort()
    meant = dict.fromkeys(near[spelling] for spelling in spellings)
    fate = "left out" if test.not_equals is None else "kept"
    field = "any_of" if test.not_equals is None else "not_equals"
    detail = (
        f"`where` {fate} {count(rows.height, 'row')} in which column {column!r} holds "
        f"{listing(spellings, 10)}, which is nearly {listing(meant, 10)}. If they mean the same, "
        f"list every spelling in `{field}`."
    )
    return [Notice(code="near_miss_labels", detail=detail)]


def _describe_contents(frame: "pl.DataFrame", column: str) -> str:
    """A sentence on what a column holds, to help the user mend a filter."""
    cells = cells_of(frame, column).drop_nulls()
    if cells.is_empty():
        return f"Column {column!r} is blank."
    if not _is_text(cells):
        low, high = quote_cell(cells.min()), quote_cell(cells.max())
        return f"Column {column!r} runs from {low} to {high}."
    return f"Column {column!r} holds {listing(cells.unique(maintain_order=True))}."
