"""A file's cells before any is given a meaning, and a rough look at single cells."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

# How exports write "no value". They are blanks among numbers and dates, and text among text.
MISSING = (
    *("na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "\\n"),
    *("-", "--", "–", "—", ".", "..", "?"),
    *("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"),
)
CURRENCY = (
    r"(?:US|AU?|CA?|NZ|HK|MX|R|S)?\$|[€£¥₹₩₽₺₱฿]|kr\.?|zł|Kč|"
    r"USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|MXN|BRL|ZAR|DKK|NOK|SEK|PLN"
)
# How a line below the table begins.
NOTE = re.compile(r"```|[#*©†]|(?:sources?|notes?|copyright|generated|exported)\b|\(\d+ rows", re.I)

_SIGNS = rf"(?:[-+−–(\s]|{CURRENCY})*"
_NUMBER = re.compile(
    rf"{_SIGNS}[.,]?\d+(?:(?:,\d\d)*[.,'’\s]\d{{3}})*(?:[.,．]\d*)?(?:[eE][-+]?\d+)?"
    rf"(?:[-)%\s]|{CURRENCY})*"
)
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )?"
    r"(?:\d{1,4}[-/.年] ?\d\d?(?:[-/.月] ?\d{1,4}日?)?"
    r"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?[^\W\d]{3,10}\.?[-/ ,]{0,2}\d{2,4}"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?[-/ ]"
    r"(?:\d\d?(?:st|nd|rd|th)?,?[-/ ])?\d{2,4})"
    r"(?:,?[T ]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Grid:
    """One row for each line of the file, and one String column for each position in a line."""

    cells: pl.DataFrame
    numbers: pl.DataFrame | None = None
    """In a workbook, the cells stored as numbers, which no decimal mark affects."""
    widths: Callable[[], np.ndarray] | None = None
    """In delimited text, counts the cells that each line really has."""
    delimiter: str | None = None


def looks_like_number(cell: str) -> bool:
    """Whether a trimmed cell could be a number under some convention."""
    return len(cell) < 60 and _NUMBER.fullmatch(cell) is not None


def looks_like_value(cell: str) -> bool:
    """Whether a trimmed cell could be a number or a date. Only for telling data from titles."""
    return looks_like_number(cell) or (len(cell) < 60 and _DATE.fullmatch(cell) is not None)


def looks_like_word(cell: str) -> bool:
    """Whether a trimmed cell is text, and not a way to write that a value is missing."""
    return bool(cell) and cell.lower() not in MISSING and not looks_like_value(cell)


def value_characters(rows: list[list[str]]) -> int:
    """How much of these rows reads as numbers and dates: most when they are split rightly."""
    return sum(len(cell) for row in rows for cell in map(str.strip, row) if looks_like_value(cell))


def cell_count(cells: int) -> str:
    """A number of cells, for a message."""
    return "1 cell" if cells == 1 else f"{cells:,} cells"
