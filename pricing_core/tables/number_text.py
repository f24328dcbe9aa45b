"""Reads numbers as people write them, under each decimal mark."""

import re
from dataclasses import dataclass

import polars as pl

from pricing_core.tables.grid import CURRENCY

MARKS = ("point", "comma")

_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
# A template for digits grouped in thousands. India groups by twos above the first thousand.
_GROUPED = r"[1-9][0-9]{{0,2}}(?:{0}[0-9]{{3}})+|[1-9][0-9]?(?:{0}[0-9]{{2}})+{0}[0-9]{{3}}"
# For each decimal mark, a number with no decoration but a minus sign and group separators.
_VALID = {
    mark: rf"^-?(?:(?:[0-9]+|{_GROUPED.format(group)}|{_GROUPED.format('_')})(?:{point}[0-9]*)?"
    rf"|{point}[0-9]+){_EXPONENT}$"
    for mark, point, group in (("point", r"\.", ","), ("comma", ",", r"\."))
}
# A number among signs, accountants' brackets, a currency and a percent sign.
_DECORATED = (
    rf"^(?<open>\()? ?(?<sign>[-+])? ?(?<before>{CURRENCY})? ?(?<inner>[-+(])? ?"
    rf"(?<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?{_EXPONENT})"
    rf" ?(?<percent>%)? ?(?<close>\))? ?(?<after>{CURRENCY})? ?(?<last>[-)])?$"
)


@dataclass(frozen=True)
class NumberText:
    """A column's cells parsed under each decimal mark, blank where a cell is no number under it."""

    plain: dict[str, pl.Series]
    """The numbers as text, with a decimal point and no separators, currency or percent sign."""
    readings: dict[str, pl.Series]
    """The numbers as Float64."""
    percent: pl.Series | None
    """Which cells had a percent sign, if any did. Their readings are fractions."""
    currencies: list[str]


def parse_numbers(cells: pl.Series, header: str) -> NumberText:
    """Parse trimmed cells as numbers, once with a decimal point and once with a decimal comma."""
    percent = None
    currencies: list[str] = []
    if cells.str.contains(r"[^-0-9.,eE]|[0-9]-").any():
        cells, percent, currencies = _undecorate(cells, header)
    plain = {mark: _plain(cells, mark) for mark in MARKS}
    if percent is not None:
        plain = {mark: _hundredths(text).zip_with(percent, text) for mark, text in plain.items()}
    readings = {mark: text.cast(pl.Float64, strict=False) for mark, text in plain.items()}
    return NumberText(plain, readings, percent, currencies)


def _undecorate(cells: pl.Series, header: str) -> tuple[pl.Series, pl.Series | None, list[str]]:
    """Strip currencies, percent signs and brackets, leaving a leading minus and `_` between groups.

    Also returns a mask of the cells that had a percent sign, if any did, and the currencies found.
    """
    # Normalising would make plain digits of a footnote's mark or a power: 10⁶ would be 106.
    cells = cells.str.replace_all(r"\p{No}", "?")
    cells = cells.str.normalize("NFKC").str.replace_many(["−", "–", "’"], ["-", "-", "'"])
    # A unit that the header states adds nothing. Any other, such as the m of 5m, may be a scale.
    if unit := re.search(r"[_ (\[]([A-Za-z]{1,4})[)\]]?$", header):
        cells = cells.str.replace(rf"(?i)([0-9]) ?{unit[1]}$", "${1}")
    parts = cells.str.strip_chars().str.extract_groups(_DECORATED).struct.unnest()

    def count(sign: str, *fields: str) -> pl.Expr:
        return pl.sum_horizontal(pl.col(field).eq_missing(sign) for field in fields)

    opened, closed = count("(", "open", "inner"), count(")", "close", "last")
    minuses = count("-", "sign", "inner", "last") + opened
    digits = pl.col("digits").str.replace_many([" ", "'"], ["_", "_"])
    signed = pl.when(minuses == 1).then("-" + digits).otherwise(digits)
    text = parts.select(pl.when((opened == closed) & (minuses <= 1)).then(signed)).to_series()
    percent = parts["percent"].is_not_null()
    currencies = pl.concat([parts["before"], parts["after"]]).drop_nulls().unique().sort()
    return text, percent if percent.any() else None, currencies.to_list()


def _plain(cells: pl.Series, mark: str) -> pl.Series:
    """Rewrite cells with a decimal point and no separators, blank where invalid under `mark`."""
    valid = cells.str.contains(_VALID[mark]).fill_null(False)
    if not valid.any():
        return cells.clear(cells.len())
    text = cells if valid.all() else cells.zip_with(valid, cells.clear(cells.len()))
    if mark == "point":
        return text.str.replace_many([",", "_"], ["", ""])
    return text.str.replace_many([".", "_", ","], ["", "", "."])


def _hundredths(text: pl.Series) -> pl.Series:
    """Divide numbers in text by 100, by adding an exponent where they have none.

    Dividing the parsed number would not always give the nearest float.
    """
    scientific = text.str.contains("[eE]").fill_null(False)
    divided = (text.cast(pl.Float64, strict=False) / 100).cast(pl.String)
    return divided.zip_with(scientific, text + "e-2")
