"""Reads numbers as people write them, under each decimal mark."""

import re
from dataclasses import dataclass

import polars as pl

from pricing_core.tables.grid import CURRENCY
from pricing_core.tables.suffixes import POWERS, SUFFIX, are_amounts, states_scale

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
# A number among signs, accountants' brackets, a currency, and a percent sign or a suffix such as K.
_DECORATED = (
    rf"^(?<open>\()? ?(?<sign>[-+])? ?(?<before>{CURRENCY})? ?(?<inner>[-+(])? ?"
    rf"(?<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?{_EXPONENT})"
    rf" ?(?:(?<percent>%)|(?<suffix>{SUFFIX})\.?)?"
    rf" ?(?<close>\))? ?(?<after>{CURRENCY})? ?(?<last>[-)])?$"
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
    suffixed: pl.Series | None
    """Which cells had a suffix such as K or M, if any did. Their readings are in full."""


def parse_numbers(cells: pl.Series, header: str, must_be_numbers: bool = False) -> NumberText:
    """Parse trimmed cells as numbers, once with a decimal point and once with a decimal comma.

    A cell such as 3M is a number only in a column of amounts, or with `must_be_numbers`.
    """
    percent = suffixed = powers = None
    currencies: list[str] = []
    if cells.str.contains(r"[^-0-9.,eE]|[0-9]-").any():
        parts = _split(cells, header)
        currencies = _currencies(parts)
        if parts["suffix"].count() and not (
            must_be_numbers or currencies or are_amounts(cells, parts, header)
        ):
            parts = parts.select(pl.when(pl.col("suffix").is_null()).then(pl.all()).name.keep())
        cells = _signed_digits(parts)
        percent = parts["percent"].is_not_null() if parts["percent"].count() else None
        suffixed = parts["suffix"].is_not_null() if parts["suffix"].count() else None
        if percent is not None or suffixed is not None:
            signs = parts["suffix"].str.to_lowercase().fill_null(parts["percent"])
            powers = signs.replace_strict(POWERS | {"%": -2}, default=None, return_dtype=pl.Int64)
    plain = {mark: _plain(cells, mark) for mark in MARKS}
    if powers is not None:
        plain = {mark: _times_ten_to(text, powers) for mark, text in plain.items()}
    readings = {mark: text.cast(pl.Float64, strict=False) for mark, text in plain.items()}
    return NumberText(plain, readings, percent, currencies, suffixed)


def _split(cells: pl.Series, header: str) -> pl.DataFrame:
    """Each cell's parts, named as in `_DECORATED`. They are all blank if it is no number."""
    # Normalising would make plain digits of a footnote's mark or a power: 10⁶ would be 106.
    cells = cells.str.replace_all(r"\p{No}", "?")
    cells = cells.str.normalize("NFKC").str.replace_many(["−", "–", "’"], ["-", "-", "'"])

    def extract(text: pl.Series) -> pl.DataFrame:
        return text.str.strip_chars().str.extract_groups(_DECORATED).struct.unnest()

    unit = _header_unit(header)
    if unit is None:
        return extract(cells)
    # A unit that the header states adds nothing, unless it is one suffix among several.
    parts = extract(cells.str.replace(rf"(?i)([0-9]) ?{unit}$", "${1}"))
    return extract(cells) if parts["suffix"].count() and unit.lower() in POWERS else parts


def _header_unit(header: str) -> str | None:
    """The few letters at the end of a header that may be its unit, as in "Depth (ft)"."""
    found = re.search(r"[_ (\[]([A-Za-z]{1,4})[)\]]?$", header)
    return found[1] if found else None


def is_in_multiples(header: str) -> bool:
    """Whether a header says that its numbers are in thousands or the like, as "Loss (m)" does."""
    return states_scale(header) or (_header_unit(header) or "").lower() in POWERS


def _currencies(parts: pl.DataFrame) -> list[str]:
    return pl.concat([parts["before"], parts["after"]]).drop_nulls().unique().sort().to_list()


def _signed_digits(parts: pl.DataFrame) -> pl.Series:
    """Each number's digits, with a leading minus if it is negative and `_` between groups."""

    def count(sign: str, *fields: str) -> pl.Expr:
        return pl.sum_horizontal(pl.col(field).eq_missing(sign) for field in fields)

    opened, closed = count("(", "open", "inner"), count(")", "close", "last")
    minuses = count("-", "sign", "inner", "last") + opened
    digits = pl.col("digits").str.replace_many([" ", "'"], ["_", "_"])
    signed = pl.when(minuses == 1).then("-" + digits).otherwise(digits)
    return parts.select(pl.when((opened == closed) & (minuses <= 1)).then(signed)).to_series()


def _plain(cells: pl.Series, mark: str) -> pl.Series:
    """Rewrite cells with a decimal point and no separators, blank where invalid under `mark`."""
    valid = cells.str.contains(_VALID[mark]).fill_null(False)
    if not valid.any():
        return cells.clear(cells.len())
    text = cells if valid.all() else cells.zip_with(valid, cells.clear(cells.len()))
    if mark == "point":
        return text.str.replace_many([",", "_"], ["", ""])
    return text.str.replace_many([".", "_", ","], ["", "", "."])


def _times_ten_to(text: pl.Series, powers: pl.Series) -> pl.Series:
    """Multiply numbers in text by powers of ten, by changing their exponents.

    Multiplying the parsed number would not always give the nearest float. A number whose power is
    blank stays as it is.
    """
    parts = text.str.to_lowercase().str.split_exact("e", 1).struct.unnest()
    digits, exponents = parts.get_columns()
    exponents = exponents.fill_null("0").cast(pl.Int64, strict=False) + powers
    return (digits + "e" + exponents.cast(pl.String)).zip_with(powers.is_not_null(), text)
