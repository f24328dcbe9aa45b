"""Reads HURDAT2, the National Hurricane Center's text format for best tracks.

Each storm has a header line, such as `AL092011, IRENE, 39,`, whose last cell counts the lines that
follow. Those hold a date, a time, a record mark, a status, a position, the wind in knots, the
pressure in millibars, and radii in nautical miles. −99 and −999 mark a missing value.
"""

import re

import polars as pl

from pricing_core.common.errors import InputError
from pricing_core.tables import limits
from pricing_core.tables.body import TableBody
from pricing_core.tables.degrees import parse_degrees
from pricing_core.tables.delimited import count_lines
from pricing_core.tables.reader_warnings import ReaderWarnings

_START = re.compile(rb"\s*[A-Z]{2}\d{6} *,[^,\n]*, *\d+[ ,]*\n\s*\d{8} *, *\d{1,4} *,")
_HEADER = r"^(?<storm_id>[A-Z]{2}[0-9]{6}) *,(?<name>[^,]*), *(?<count>[0-9]{1,9})[ ,]*$"
# Some published files lack the comma after a latitude, or the letter of a hemisphere.
_POINT = (
    r"^(?<day>[0-9]{8}) *, *(?<clock>[0-9]{1,4}) *,(?<record>[^,]*),(?<status>[^,]*), *"
    r"(?<latitude>-?[0-9.]+[NS]?)[ ,]+(?<longitude>-?[0-9.]+[EW]?) *,"
    r"(?<numbers>(?: *(?:-?[0-9]{1,9})? *,)+ *(?:-?[0-9]{1,9})?)$"
)
_NUMBERS = (
    *("wind", "pressure"),
    *(f"radius_{knots}kt_{side}" for knots in (34, 50, 64) for side in ("ne", "se", "sw", "nw")),
    "radius_max_wind",
)


def is_hurdat(data: bytes) -> bool:
    """Whether text starts with a storm's header line and a line of its track."""
    return _START.match(data) is not None


def read_hurdat(data: bytes, warnings: ReaderWarnings) -> TableBody:
    """A row for each line of a track, with its storm's id, name and year. `data` is UTF-8."""
    limits.check_lines(count_lines(data), 8 + len(_NUMBERS))
    text = pl.Series("text", [data.decode()]).str.split("\n").explode().str.strip_chars()
    lines = text.to_frame().with_row_index("line").filter(pl.col("text") != "")
    lines = lines.with_columns(pl.col("text").str.extract_groups(_HEADER).struct.unnest())
    lines = lines.with_columns(header=pl.when(pl.col("count").is_not_null()).then("line"))
    lines = lines.with_columns(pl.col("storm_id", "name", "count", "header").forward_fill())
    points = lines.filter(pl.col("line") != pl.col("header"))
    points = points.with_columns(pl.col("text").str.extract_groups(_POINT).struct.unnest())
    moment = pl.col("day") + pl.col("clock").str.zfill(4)
    table = points.select(
        "storm_id",
        pl.col("name").str.strip_chars(),
        year=pl.col("storm_id").str.tail(4).cast(pl.Int64),
        time=moment.str.to_datetime("%Y%m%d%H%M", time_unit="us", strict=False),
        record=pl.col("record").str.strip_chars().replace("", None),
        status=pl.col("status").str.strip_chars(),
        latitude=parse_degrees(points["latitude"], "NS"),
        longitude=parse_degrees(points["longitude"], "EW"),
    )
    unread = table["time"].is_null() | table["latitude"].is_null() | table["longitude"].is_null()
    if unread.any():
        raise InputError(
            "",
            f"This looks like HURDAT2, but line {points['line'].filter(unread)[0] + 1} is neither "
            "a storm's header, such as `AL092011, IRENE, 39,`, nor a date, time, record, status, "
            "latitude, longitude, wind and pressure. Mend or remove it.",
        )
    _check_counts(lines, warnings)
    warnings.add(
        "read_as_hurdat2",
        "Read as HURDAT2: a row for each point of a track, with its storm's `storm_id` and `name`. "
        "The wind is in knots and the pressure in millibars. Missing values are blank.",
    )
    cells = [*table.get_columns(), *_numbers(points["numbers"])]
    names = [column.name for column in cells]
    return TableBody(names, cells, [None] * len(cells), points["line"].to_numpy())


def _numbers(texts: pl.Series) -> list[pl.Series]:
    """The wind, the pressure and those radii that the file has. A missing value is blank."""
    parts = texts.str.replace_all(" ", "", literal=True).str.split_exact(",", len(_NUMBERS))
    found = []
    for name, cells in zip(_NUMBERS, parts.struct.unnest().get_columns(), strict=False):
        values = cells.cast(pl.Int64, strict=False).alias(name)
        if values.count() or name in _NUMBERS[:2]:
            found.append(values.set((values < 0).fill_null(False), None))
    return found


def _check_counts(lines: pl.DataFrame, warnings: ReaderWarnings) -> None:
    """Warn if any storm has more or fewer lines than its header says."""
    storms = lines.group_by("header", "storm_id", "count").agg(found=pl.len() - 1)
    wrong = storms.filter(pl.col("found") != pl.col("count").cast(pl.Int64)).sort("header")
    if wrong.height:
        line, storm, stated, found = wrong.row(0)
        warnings.add(
            "track_lines_miscounted",
            f"Line {line + 1} says that storm {storm} has {stated} lines, but {found} follow. The "
            f"count is wrong for {wrong.height:,} of the storms: check that the file is whole.",
        )
