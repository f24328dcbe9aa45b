"""Finds the rows of units and other metadata under a header, and warns of any multiplier."""

import re
from collections.abc import Callable
from functools import partial
from itertools import takewhile

import polars as pl

from pricing_core.tables.columns import listing, name_key
from pricing_core.tables.data_profile import DataProfile
from pricing_core.tables.grid import MISSING, join_cells, looks_like_value
from pricing_core.tables.reader_warnings import ReaderWarnings
from pricing_core.tables.suffixes import states_scale

_MULTIPLIER = r"(?:unit[ _])?mult(?:iplier)?|multiplikator|dimension|scale|scal(?:e|ing) factor"
# How central banks and statistical offices label the rows that describe a series.
_LABEL = re.compile(
    rf"(?:{_MULTIPLIER}|units?|einheit|currency|decimals|dezimalstellen|frequency|time period"
    r"|(?:unique identifier|series (?:id|key|code|type))|last update|stand vom) ?:?",
    re.IGNORECASE,
)
_STATED_MULTIPLIER = re.compile(rf"[#% ]*(?:{_MULTIPLIER}) ?(?:[:=] ?(.*))?", re.IGNORECASE)
_ONE = re.compile(r"1(?:[.,]0*)?|one|eins|units?|", re.IGNORECASE)


def is_metadata_label(cell: str) -> bool:
    """Whether a row's first cell is a label such as "Unit:" or "unit multiplier"."""
    return cell.endswith(":") or _LABEL.fullmatch(cell) is not None


def skip_metadata(
    rows: dict[int, list[str]], header: int, profile: DataProfile, warnings: ReaderWarnings
) -> int:
    """The index of the first line below the header that may be data.

    `rows` holds the filled rows by their line index.
    """
    below = {index: row for index, row in rows.items() if index > header}
    labelled = _labelled_rows(below, profile)
    start = (labelled or [header])[-1] + 1
    if labelled:
        warnings.add(
            "metadata_rows_skipped",
            f"Left out as metadata, from line {labelled[0] + 1} to line {start}: "
            f"{listing(join_cells(rows[index]) for index in labelled)}.",
        )
        return start
    for index, row in below.items():
        # Only the line right under the header may be a second header.
        is_labels = index == header + 1 and profile.is_labels(row)
        if not (is_labels or profile.is_units(row) or profile.is_mostly_units(row)):
            break
        start = index + 1
        warnings.add(
            "units_row_skipped",
            f"Line {start} was left out as units or labels: {join_cells(row)[:200]!r}.",
        )
        _warn_of_multipliers(index, list(filter(states_scale, row)), warnings)
    return start


def _labelled_rows(below: dict[int, list[str]], profile: DataProfile) -> list[int]:
    """The lines right under the header that describe the columns, each with a label.

    Labels usually stand above the dates, where one known label shows that all the rows down to the
    data are metadata. Above text, every row needs a label that could not be data.
    """

    def is_above_values(row: list[str], column: int) -> bool:
        label = row[column]
        if not label or label.lower() in MISSING:
            return not profile.count_values(row)
        return not (label[0].isdigit() or looks_like_value(label))

    def is_above_text(row: list[str]) -> bool:
        if _STATED_MULTIPLIER.fullmatch(row[0]):
            return True
        if not profile.count_values(row):
            return is_metadata_label(row[0]) and bool(profile.value_columns)
        return row[0].endswith(":") and _LABEL.fullmatch(row[0]) is not None

    for column in profile.value_columns:
        lines = _leading_lines(below, partial(is_above_values, column=column))
        labels = [below[index][column] for index in lines]
        # Elsewhere than in the first column, "Units" or "Currency" may be a unit.
        if any(is_metadata_label(label) and (not column or ":" in label) for label in labels):
            return lines
    return _leading_lines(below, is_above_text)


def _leading_lines(rows: dict[int, list[str]], test: Callable[[list[str]], bool]) -> list[int]:
    """The lines at the top that pass a test, or none if all do."""
    lines = list(takewhile(lambda index: test(rows[index]), rows))
    return lines if len(lines) < len(rows) else []


def check_multipliers(rows: dict[int, list[str]], warnings: ReaderWarnings) -> None:
    """Warn if any of these rows, which lie above the data, states a multiplier other than 1."""
    for index, row in rows.items():
        labels = [_STATED_MULTIPLIER.fullmatch(cell) for cell in row]
        if any(labels):
            pairs = zip(labels, row, strict=True)
            stated = [(label[1] or "") if label else cell for label, cell in pairs]
            _warn_of_multipliers(index, list(filter(_is_multiplier, stated)), warnings)


def _is_multiplier(cell: str) -> bool:
    """Whether the cell beside a label such as "Multiplier:" holds anything but 1."""
    return not _ONE.fullmatch(cell) and cell.lower() not in MISSING


def check_multiplier_column(columns: list[pl.Series], warnings: ReaderWarnings) -> None:
    """Warn of a multiplier in the column `UNIT_MULT`, where the ECB and the BIS give its power."""
    for column in columns:
        if name_key(column.name) == "unitmult" and column.dtype.is_integer():
            powers = column.filter(column != 0).unique(maintain_order=True)
            if powers.len():
                _warn(f"Column {column.name!r}", [f"1e{power}" for power in powers], warnings)


def _warn_of_multipliers(line: int, multipliers: list[str], warnings: ReaderWarnings) -> None:
    if multipliers:
        _warn(f"Line {line + 1}", multipliers, warnings)


def _warn(where: str, multipliers: list[str], warnings: ReaderWarnings) -> None:
    warnings.add(
        "multiplier_not_applied",
        f"{where} gives a multiplier: {listing(dict.fromkeys(multipliers))}. The numbers were read "
        "as written, without it. Give the request's amounts in the same unit, or use `scale` where "
        "the request has one.",
    )
