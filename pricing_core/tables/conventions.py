"""Decides the decimal mark and the date order, or asks when the file does not show them.

A "convention" is a decimal mark or a date order. A column's "readings" are its cells parsed under
each convention, with a blank wherever a cell makes no sense under it.
"""

import polars as pl

from pricing_core.common.errors import InputError
from pricing_core.tables.date_text import is_monthly
from pricing_core.tables.reader_warnings import ReaderWarnings

Readings = dict[str, pl.Series]


def best_readings(readings: Readings, stated: str | None) -> Readings:
    """The reading under the convention that the user stated, else those with the fewest blanks."""
    if stated is not None:
        return {stated: readings[stated]}
    fewest = min(values.null_count() for values in readings.values())
    return {key: values for key, values in readings.items() if values.null_count() == fewest}


def first_disagreement(readings: Readings) -> int | None:
    """The first row on which the readings differ, or None if they all agree."""
    first, *others = readings.values()
    rows = [first.ne_missing(other).arg_true() for other in others]
    return min((found[0] for found in rows if found.len()), default=None)


def _mark_shown_by_zeros(cells: pl.Series) -> str | None:
    """The decimal mark of a column with "640" and "1,800", where the mark separates thousands.

    Decimals end in a zero only where every number has them, so a number with none rules them out.
    """
    if not cells.str.contains(r"^[^0-9.,]*[1-9][0-9]{0,2}[^0-9.,A-Za-z]*$").any():
        return None
    marks = cells.str.extract(r"[0-9]([.,])[0-9]{2}0[^0-9A-Za-z]*$").drop_nulls().unique()
    return {",": "point", ".": "comma"}[marks[0]] if marks.len() == 1 else None


def assume_decimal_mark(
    cell: str,
    where: str,
    proved: set[str],
    ambiguous: list[pl.Series],
    delimiter: str | None,
    warnings: ReaderWarnings,
) -> str:
    """The decimal mark for a column of numbers such as "1.234", which either mark could explain.

    `cell` is an example and `where` its location. `proved` holds the marks that the other columns
    prove, which are none or both. `ambiguous` holds the cells of every column that proves neither.
    Raises `InputError` unless one mark is a safe assumption.
    """
    if not proved and "," not in cell and delimiter != ";":
        # Where a comma is the decimal mark, files are not separated by commas.
        if delimiter != ",":
            warnings.add(
                "decimal_mark_assumed",
                f"{where} holds {cell!r}, which was read with a decimal point. If the point "
                "separates thousands, give `decimal_mark=comma`.",
            )
        return "point"
    shown = set(filter(None, map(_mark_shown_by_zeros, ambiguous)))
    if not proved and len(shown) == 1:
        warnings.add(
            "decimal_mark_assumed",
            f"{where} holds {cell!r}, whose mark was taken to separate thousands, since smaller "
            "numbers have no decimals. `decimal_mark` changes that.",
        )
        return shown.pop()
    raise InputError(
        "/decimal_mark",
        f"{where} holds {cell!r}, whose mark could be a decimal one or separate thousands. Give "
        "`decimal_mark=point` (as in 1,234.5) or `decimal_mark=comma` (as in 1.234,5).",
    )


def assume_date_order(
    cell: str,
    where: str,
    readings: Readings,
    proved: set[str],
    dotted: bool,
    warnings: ReaderWarnings,
) -> str:
    """The order for a column whose dates all make sense with either the day or the month first.

    `cell` is an example and `where` its location. `proved` holds the orders that the other columns
    prove, which are none or both. Raises `InputError` unless the dates are written with points, or
    one order makes them a monthly series: the other would put them all in early January.
    """
    if monthly := [order for order, days in readings.items() if is_monthly(days)]:
        warnings.add(
            "date_order_assumed",
            f"{where} holds {cell!r}, which was read as `{monthly[0]}`, since the column then runs "
            "by months. `date_order` changes that.",
        )
        return monthly[0]
    if dotted and not proved:
        warnings.add(
            "date_order_assumed",
            f"{where} holds {cell!r}, which was read with the day first, as dates with points "
            "are written. `date_order` changes that.",
        )
        return "day_first"
    raise InputError(
        "/date_order",
        f"{where} holds {cell!r}, and no date in the file shows whether the day or the month comes "
        "first. Give `date_order=day_first` or `date_order=month_first`, or name the column in "
        "`text_columns`.",
    )
