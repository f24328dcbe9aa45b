"""A job as an Excel workbook, which holds the whole of its result."""

import datetime
import io
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any

from pydantic import BaseModel
from xlsxwriter import Workbook

from models.labels import labels_of, without_labels
from models.presentation.flattening import SUMMARY, FlatTable, flatten
from models.presentation.overview import all_warnings, axis_headers, overview
from service.reports.formats import label
from service.reports.request_text import as_sent
from service.reports.sheets import PROSE_WIDTH, Cell, SheetWriter

# The sheets whose tables' own names would not say enough.
_TITLES = {
    "occurrence": "Occurrence curve",
    "aggregate": "Aggregate curve",
    "distribution": "Distribution curve",
}
_SAMPLED_ROWS = 200
# Past this many rows, a workbook is written through temporary files and not held in memory.
_ROWS_IN_MEMORY = 50_000


def render_workbook(request: BaseModel, result: BaseModel, job_id: str | None) -> bytes:
    """The summary, the terms, the warnings, and a sheet for each of the result's other lists.

    The request's longer lists, such as its holdings, come last.
    """
    results = flatten(result)
    terms = flatten(as_sent(without_labels(request), result))
    rows = sum(len(table.rows) for table in (*results.values(), *terms.values()))
    output = io.BytesIO()
    options = {"in_memory" if rows <= _ROWS_IN_MEMORY else "constant_memory": True}
    with Workbook(output, options) as workbook:
        sheets = SheetWriter(workbook)
        headers = [("Figure", 52), ("Value", 22), ("Standard error", 15), ("Field", 48)]
        summary = _summary_rows(request, result, results.pop(SUMMARY), job_id)
        sheets.add("Summary", [*headers, ("Meaning", PROSE_WIDTH)], summary)
        headers = [("Term", 52), ("Value", 36), ("Field", 48), ("Meaning", PROSE_WIDTH)]
        sheets.add("Terms", headers, _term_rows(terms.pop(SUMMARY)))
        warnings = [[Cell(each.code), Cell(each.detail)] for each in all_warnings(result)]
        headers = [("Code", 32), ("Warning", PROSE_WIDTH)]
        sheets.add("Warnings", headers, warnings or [[Cell(None), Cell("There are none.")]])
        for name, table in results.items():
            if name not in ("warnings", "pricing.warnings"):
                _add_table(sheets, _title(name), table, axis_headers(request))
        for name, table in terms.items():
            _add_table(sheets, _title(name, "Terms, "), table, {})
    return output.getvalue()


def _summary_rows(
    request: BaseModel, result: BaseModel, summary: FlatTable, job_id: str | None
) -> Iterator[list[Cell]]:
    """What the job is, its key figures, and then every figure that is in no list."""
    labels = labels_of(request)
    about = [("Name", labels.get("name")), ("Currency", _currency(request)), ("Job", job_id)]
    about += labels.get("metadata", {}).items()
    about.append(("Made by", f"catbond {metadata.version('catbond')}"))
    yield from ([Cell(name), Cell(value)] for name, value in about if value is not None)
    yield []
    for words, value, error, is_fraction in overview(result).figures:
        yield [Cell(words), Cell(value, is_fraction), Cell(error, is_fraction)]
    yield [Cell("Warnings"), Cell(len(all_warnings(result)))]
    yield []
    [values] = summary.rows
    for path, column in summary.columns.items():
        # A standard error that is named after its figure goes in that figure's row.
        if not (path.endswith("_std_error") and path.removesuffix("_std_error") in values):
            error = values.get(f"{path}_std_error")
            figure = [Cell(values[path], column.is_fraction), Cell(error, column.is_fraction)]
            yield [Cell(_words(path)), *figure, Cell(path), Cell(column.meaning)]


def _term_rows(terms: FlatTable) -> Iterator[list[Cell]]:
    [values] = terms.rows
    for path, column in terms.columns.items():
        value = Cell(values[path], column.is_fraction)
        yield [Cell(_words(path)), value, Cell(path), Cell(column.meaning)]


def _add_table(
    sheets: SheetWriter, title: str, table: FlatTable, renamed: Mapping[str, str]
) -> None:
    """Add a sheet for a table, unless it is empty. `renamed` gives some columns other headers."""
    if not table.rows:
        return
    headers = []
    for name in table.columns:
        texts = (row.get(name) for row in table.rows[:_SAMPLED_ROWS])
        longest = max(len(text) if isinstance(text, str) else 0 for text in texts)
        headers.append((renamed.get(name) or _words(name), min(max(longest + 2, 18), PROSE_WIDTH)))
    columns = table.columns.items()
    rows = (
        [Cell(_dated(name, row.get(name)), column.is_fraction) for name, column in columns]
        for row in table.rows
    )
    sheets.add(title, headers, rows)


def _dated(column: str, value: Any) -> Any:
    """The value, as a date if it is one that a catalogue's result gives as text."""
    if column == "date" and isinstance(value, str):
        with suppress(ValueError):
            return datetime.date.fromisoformat(value)
    return value


def _currency(request: Any) -> str | None:
    bond = getattr(getattr(request, "base", request), "bond", None)
    return bond.currency if bond else ", ".join(getattr(request, "currencies", ())) or None


def _words(path: str) -> str:
    """A dotted path as words, with the places in a list counted from 1."""
    words = ""
    for part in path.replace("std_error", "standard error").split("."):
        words += f" {int(part) + 1}" if part.isdigit() else f", {part}"
    return label(words.removeprefix(", "))


def _title(name: str, prefix: str = "") -> str:
    """A sheet's name, from the last parts of its table's dotted path."""
    parts = [part for part in name.split(".") if part not in ("pricing", "diagnostics", "base")]
    return _TITLES.get(name) or label(prefix + ", ".join(parts[-1 if prefix else -2 :]))
