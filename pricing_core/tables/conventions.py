"""Decides the decimal mark and the date order, or asks when the file does not show them.

A "convention" is a decimal mark or a date order. A column's "readings" are its cells parsed under
each convention, with a blank wherever a cell makes no sense under it.
"""

import polars as pl

from pricing_core.common.errors import InputError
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


def assume_decimal_mark(
    cell: str, where: str, proved: set[str], delimiter: str | None, warnings: ReaderWarnings
) -> str:
    """The decimal mark for a column of numbers such as "1.234", which either mark could explain.

    `cell` is an example and `where` its location. `proved` holds the marks that the other columns
    prove, which are none or both. Raises `InputError` unless a point is a safe assumption.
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
    raise InputError(
        "/decimal_mark",
        f"{where} holds {cell!r}, whose mark could be a decimal one or separate thousands. Give "
        "`decimal_mark=point` (as in 1,234.5) or `decimal_mark=comma` (as in 1.234,5).",
    )


def assume_date_order(
    cell: str, where: str, proved: set[str], dotted: bool, warnings: ReaderWarnings
) -> str:
    """The order for a column whose dates all make sense with either the day or the month first.

    `cell` is an example and `where` its location. `proved` holds the orders that the other columns
    prove, which are none or both. Raises `InputError` unless the dates are written with points.
    """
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
