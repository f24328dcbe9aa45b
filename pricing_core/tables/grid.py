"""A file's cells as plain text, and quick tests of what a single cell looks like.

Throughout the reader, a "value" is a number or a date, and a "word" is any other text that does not
mark a missing value.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from pricing_core.tables.suffixes import SUFFIX

# How exports write "no value". They are blanks among numbers and dates, and text among text.
MISSING = (
    *("na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "\\n"),
    *("nd", "nc", "n.d.", "n/d"),
    *("-", "--", "–", "—", ".", "..", "?"),
    *("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"),
)
CURRENCY = (
    r"(?:US|AU?|CA?|NZ|HK|MX|R|S)?\$|[€£¥₹₩₽₺₱฿]|kr\.?|zł|Kč|"
    r"USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|MXN|BRL|ZAR|DKK|NOK|SEK|PLN"
)
# Matches the start of a footnote below the table.
NOTE = re.compile(r"```|[#*©†]|(?:sources?|notes?|copyright|generated|exported)\b|\(\d+ rows", re.I)

_SIGNS = rf"(?:[-+−–(\s]|{CURRENCY})*"
_NUMBER = re.compile(
    rf"{_SIGNS}[.,]?\d+(?:(?:,\d\d)*[.,'’\s]\d{{3}})*(?:[.,．]\d*)?(?:[eE][-+]?\d+)?"
    rf"(?:\s?{SUFFIX}\.?)?(?:[-)%\s]|{CURRENCY})*"
)
# In a header, these are tenors or classes more often than amounts.
_TENOR_OR_CLASS = re.compile(r"\d{1,3} ?[mbt]", re.IGNORECASE)
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )?"
    r"(?:\d{1,4}[-/.年] ?\d\d?(?:[-/.月] ?\d{1,4}日?)?"
    r"|\d{4}[- ]?(?:q[1-4]|m\d\d|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?[^\W\d]{3,10}\.?[-/ ,]{0,2}\d{2,4}"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?[-/ ]"
    r"(?:\d\d?(?:st|nd|rd|th)?,?[-/ ])?\d{2,4})"
    r"(?:,?[T ]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class CellGrid:
    """One row for each line of the file, and one String column for each position in a line."""

    cells: pl.DataFrame
    numbers: pl.DataFrame | None = None
    """In a workbook, the cells stored as numbers, which no decimal mark affects."""
    widths: Callable[[], np.ndarray] | None = None
    """In delimited text, counts each line's cells as written, before short lines were padded."""


def trimmed_rows(cells: pl.DataFrame) -> list[list[str]]:
    """The rows as lists of cells without surrounding spaces. A blank cell is an empty string."""
    return [[(cell or "").strip() for cell in row] for row in cells.rows()]


def join_cells(row: list[str]) -> str:
    """A row's filled cells, as a message shows them."""
    return ", ".join(filter(None, row))


def looks_like_number(cell: str) -> bool:
    """Whether a trimmed cell could be a number under some convention."""
    return len(cell) < 60 and bool(_NUMBER.fullmatch(cell)) and not _TENOR_OR_CLASS.fullmatch(cell)


def looks_like_value(cell: str) -> bool:
    """Whether a trimmed cell could be a number or a date. Only for telling data from titles."""
    return looks_like_number(cell) or (len(cell) < 60 and _DATE.fullmatch(cell) is not None)


def looks_like_word(cell: str) -> bool:
    """Whether a trimmed cell is text, and not a way to write that a value is missing."""
    return bool(cell) and cell.lower() not in MISSING and not looks_like_value(cell)


def value_characters(rows: list[list[str]]) -> int:
    """Count the characters in cells that look like numbers or dates.

    Of several ways to split the same lines into cells, the right one tends to score highest.
    """
    return sum(len(cell) for row in rows for cell in map(str.strip, row) if looks_like_value(cell))


def cell_count(cells: int) -> str:
    """A number of cells in words, such as "1 cell" or "3 cells"."""
    return "1 cell" if cells == 1 else f"{cells:,} cells"
