"""Settles the decimal mark and the date order, or asks when the file does not show them."""

from dataclasses import dataclass

import polars as pl

from models.base import Notice
from pricing_core.common.errors import InputError


@dataclass(frozen=True)
class Candidates:
    """One column under each convention that reads the most of its cells."""

    readings: dict[str, pl.Series]

    @classmethod
    def best(cls, readings: dict[str, pl.Series], stated: str | None) -> "Candidates":
        if stated is not None:
            return cls({stated: readings[stated]})
        fewest = min(values.null_count() for values in readings.values())
        return cls({key: v for key, v in readings.items() if v.null_count() == fewest})

    @property
    def shown(self) -> str | None:
        """The convention, if this column's cells rule out the others."""
        return next(iter(self.readings)) if len(self.readings) == 1 else None

    def first_doubt(self) -> int | None:
        """The first row on which the remaining conventions disagree."""
        first, *others = self.readings.values()
        rows = [first.ne_missing(other).arg_true() for other in others]
        return min((found[0] for found in rows if found.len()), default=None)


def settle_decimal_mark(
    cell: str, where: str, shown: set[str], delimiter: str | None, warnings: list[Notice]
) -> str:
    """For a column whose every telling cell, like `cell`, has three digits after its mark."""
    if len(shown) == 1:
        return next(iter(shown))
    if not shown and "," not in cell and delimiter != ";":
        # Where a comma is the decimal mark, files are not separated by commas.
        if delimiter != ",":
            detail = (
                f"{where} holds {cell!r}, which was read with a decimal point. If the point "
                "separates thousands, give `decimal_mark=comma`."
            )
            warnings.append(Notice(code="decimal_mark_assumed", detail=detail))
        return "point"
    raise InputError(
        "/decimal_mark",
        f"{where} holds {cell!r}, whose mark could be a decimal one or separate thousands. Give "
        "`decimal_mark=point` (as in 1,234.5) or `decimal_mark=comma` (as in 1.234,5).",
    )


def settle_date_order(
    cell: str, where: str, shown: set[str], dotted: bool, warnings: list[Notice]
) -> str:
    """For a column whose dates, like `cell`, all make sense with day or month first."""
    if len(shown) == 1:
        return next(iter(shown))
    if dotted and not shown:
        detail = (
            f"{where} holds {cell!r}, which was read with the day first, as dates with points "
            "are written. `date_order` changes that."
        )
        warnings.append(Notice(code="date_order_assumed", detail=detail))
        return "day_first"
    raise InputError(
        "/date_order",
        f"{where} holds {cell!r}, and no date in the file shows whether the day or the month comes "
        "first. Give `date_order=day_first` or `date_order=month_first`, or name the column in "
        "`text_columns`.",
    )
