"""A result in brief, as text that a notebook or a terminal then lays out."""

import math
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from pydantic import BaseModel

from models.presentation.flattening import flatten
from models.presentation.overview import KeyFigure, main_table, overview

_MOST_ROWS = 24
_DIGITS = 6


class Brief(NamedTuple):
    """The key figures by label, and the first rows of some columns of the main table."""

    figures: list[tuple[str, str]]
    headers: list[str]
    rows: list[list[str]]
    rows_left_out: int


def brief(result: BaseModel, headers: Mapping[str, str] | None = None) -> Brief:
    """`headers` renames some of the main table's columns."""
    figures, _, patterns = overview(result)
    table = main_table(result, flatten(result))
    shown = {
        name: column
        for pattern in patterns
        for name, column in table.columns.items()
        if fnmatchcase(name, pattern)
    }
    rows = table.rows if shown else []
    return Brief(
        [(figure.label, _figure_text(figure)) for figure in figures],
        [(headers or {}).get(name, name) for name in shown],
        [
            [_cell_text(row.get(name), column.is_fraction) for name, column in shown.items()]
            for row in rows[:_MOST_ROWS]
        ],
        max(len(rows) - _MOST_ROWS, 0),
    )


def _figure_text(figure: KeyFigure) -> str:
    """A figure and its standard error, both to the error's second digit."""
    _, value, error, is_fraction = figure
    if not error or error <= 1e-9 * abs(value):
        return _cell_text(value, is_fraction)
    digits = 2 + max(_magnitude(value) - _magnitude(error), 0)
    return f"{_cell_text(value, is_fraction, digits)} ± {_cell_text(error, is_fraction, 2)}"


def _cell_text(value: Any, is_fraction: bool, digits: int = 0) -> str:
    """A value as text. A float has so many `digits`, or else a few with no trailing zeros."""
    if not isinstance(value, float):
        return "" if value is None else f"{value:,}" if type(value) is int else str(value)
    value *= 100 if is_fraction else 1
    significant = digits or _DIGITS - 2 * is_fraction
    text = f"{value:.{significant}g}"
    if 1e-4 <= abs(value) < 1e15:
        text = f"{value:,.{max(significant - 1 - _magnitude(value), 0)}f}"
        if "." in text and not digits:
            text = text.rstrip("0").removesuffix(".")
    return text + "%" * is_fraction


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
