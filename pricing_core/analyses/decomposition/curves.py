"""Damage curves from the request or from a table, as arrays."""

import re
from collections import Counter
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.decomposition import DecompositionRequest
from models.exposure import MAX_CURVE_POINTS, HazusCurveTable, LongCurveTable
from pricing_core.common.errors import InputError, within
from pricing_core.common.resources import Resources, require_table
from pricing_core.tables import columns
from pricing_core.tables.row_filters import select_rows
from pricing_core.tables.spellings import near_misses

if TYPE_CHECKING:
    import polars as pl

_METRES_PER_FOOT = 0.3048
# Spellings are compared among only so many used curves, and as many unused ones.
_MOST_COMPARED = 400
# How Hazus's own exports write a depth that a curve does not cover.
_HAZUS_BLANKS = ("", "null", "na", "n/a")

# Each curve's name, and a row for each point: intensity, mean, standard deviation.
Curves = dict[str, np.ndarray]


def read_curves(
    request: DecompositionRequest,
    resources: Resources,
    wanted: Collection[str],
    warnings: list[Notice],
) -> tuple[Curves, list[str]]:
    """Read the wanted curves that exist. Also returns the names of all curves, for messages.

    A table is a library of curves, so a fault in one that no building uses is not an error. Any
    warnings about the choice of its rows are added to `warnings`.
    """
    table = request.curve_table
    if table is None:
        given = {curve.name: curve.points for curve in request.curves or ()}
        curves = {
            name: np.array([(point.intensity, point.mean, point.std) for point in points], float)
            for name, points in given.items()
            if name in wanted
        }
        return curves, list(given)
    with within("/curve_table"):
        frame = require_table(resources, table.table_id, "/table_id")
        frame = select_rows(frame, table.where, "/where", warnings)
        names = columns.texts(frame, table.curve_column or _hazus_id(frame), "/curve_column")
        used = [name for name in names if name in wanted]
        frame = columns.filter_rows(frame, np.array([name in wanted for name in names], bool))
        if not used:
            curves = {}
        elif isinstance(table, LongCurveTable):
            curves = _long_curves(frame, table, used)
            warnings += _stray_point_warnings(names, curves)
        else:
            curves = _hazus_curves(frame, table, used)
    return curves, list(dict.fromkeys(names))


def _long_curves(frame: "pl.DataFrame", table: LongCurveTable, names: list[str]) -> Curves:
    """Read a table with a row for each point. `names` holds each row's curve."""
    intensity = columns.numbers(frame, table.intensity_column, "/intensity_column")
    mean = _fractions(frame, table.mean_column, "/mean_column")
    std_column = table.std_column or columns.has_column(frame, "std")
    std = _fractions(frame, std_column, "/std_column") if std_column else np.zeros(len(mean))
    codes = {name: code for code, name in enumerate(dict.fromkeys(names))}
    curve = np.array([codes[name] for name in names])
    order = np.lexsort((intensity, curve))
    same_curve = np.diff(curve[order]) == 0
    for faults, pointer, fault in (
        (np.diff(intensity[order]) == 0, "/intensity_column", "repeats the intensity of"),
        (np.diff(mean[order]) < 0, "/mean_column", "falls below the mean damage of"),
    ):
        if (bad := same_curve & faults).any():
            before, row = order[bad.argmax() :][:2]
            raise InputError(
                pointer,
                f"Row {columns.row_number(frame, row)} {fault} row "
                f"{columns.row_number(frame, before)} in curve {names[row]!r}. Give each intensity "
                "once, with a mean that never falls as the intensity rises.",
            )
    points = np.column_stack([intensity, mean, std])[order]
    curves = dict(zip(codes, np.split(points, np.flatnonzero(~same_curve) + 1), strict=True))
    for name, rows in curves.items():
        if len(rows) > MAX_CURVE_POINTS:
            raise InputError(
                "/curve_column",
                f"Curve {name!r} has {len(rows):,} points: give at most {MAX_CURVE_POINTS:,}.",
            )
    return curves


def _stray_point_warnings(names: list[str], curves: Curves) -> list[Notice]:
    """Warn of unused rows of a long table that may be misspelt points of the curves in use.

    `names` holds every row's curve. Such a row is alone under its name, or its name is nearly that
    of a curve in use and has fewer points.
    """
    sizes = Counter(name for name in names if name not in curves)
    near = near_misses(list(curves)[:_MOST_COMPARED], list(sizes)[:_MOST_COMPARED])
    stray = [
        name
        for name, size in sizes.items()
        if size == 1 or (name in near and size < len(curves[near[name]]))
    ]
    if not stray:
        return []
    detail = (
        f"The rows of the curve table under {columns.listing(stray, 10)} were not used, and look "
        "like misspelt points of other curves. If they are, mend their names."
    )
    return [Notice(code="near_miss_labels", detail=detail)]


def _fractions(frame: "pl.DataFrame", name: str, pointer: str) -> np.ndarray:
    """Read a column of damage ratios, which must be from 0 to 1."""
    values = columns.numbers(frame, name, pointer)
    bad = (values < 0) | (values > 1)
    if bad.any():
        cure = "Damage is a fraction of value, from 0 to 1: for 25% give 0.25."
        column = columns.find_column(frame, name, pointer)
        raise columns.cell_error(frame, column, int(bad.argmax()), pointer, cure)
    return values


def _hazus_id(frame: "pl.DataFrame") -> str:
    """The column that names a Hazus table's curves: the only one that ends in "DmgFnId"."""
    names = columns.column_names(frame)
    found = [name for name in names if columns.name_key(name).endswith("dmgfnid")]
    if len(found) != 1:
        raise InputError(
            "/curve_column", f"Say which column names the curves: one of {columns.listing(names)}."
        )
    return found[0]


def _hazus_curves(frame: "pl.DataFrame", table: HazusCurveTable, names: list[str]) -> Curves:
    """Read a Hazus table, with a row for each curve and a column of percentages for each depth.

    A column such as "ft04" is for a depth of 4 feet, and "ft04m" for −4 feet.
    """
    depths = {}
    for column in columns.column_names(frame):
        if found := re.fullmatch(r"ft(\d{1,2})(m?)", columns.name_key(column)):
            depths[-int(found[1]) if found[2] else int(found[1])] = column
    if not depths:
        raise InputError(
            "/type",
            "The table has no depth columns such as 'ft04m', 'ft00' and 'ft24'. For a table with "
            'a row for each point, set `type` to "long".',
        )
    feet = np.array(sorted(depths))
    percent = np.full((len(names), len(feet)), np.nan)
    highest = np.zeros(len(names))
    for place, depth in enumerate(feet):
        percent[:, place] = _hazus_column(frame, depths[depth], highest)
        highest = np.fmax(highest, percent[:, place])
    intensity = feet * (_METRES_PER_FOOT if table.depth_unit == "metres" else 1.0)
    curves: Curves = {}
    for index, (name, row) in enumerate(zip(names, percent, strict=True)):
        given = ~np.isnan(row)
        if name in curves or not given.any():
            fault = "is named by an earlier row too" if name in curves else "has no damage figures"
            raise InputError(
                "/curve_column",
                f"Curve {name!r} in row {columns.row_number(frame, index)} {fault}. Give each "
                "curve one filled row, or choose among the rows with `where`.",
            )
        curves[name] = np.column_stack([intensity, row / 100, np.zeros(len(row))])[given]
    return curves


def _hazus_column(frame: "pl.DataFrame", column: str, highest: np.ndarray) -> np.ndarray:
    """Each curve's percentage damage at one depth, or NaN where it is blank.

    It may not fall below `highest`, the curve's greatest damage at a lesser depth.
    """
    text = frame.get_column(column).cast(str).str.strip_chars().str.to_lowercase().fill_null("")
    given = ~text.is_in(_HAZUS_BLANKS).to_numpy()
    percent = np.full(len(given), np.nan)
    if given.any():
        percent[given] = columns.numbers(columns.filter_rows(frame, given), column, "/table_id")
    bad = (percent < highest) | (percent > 100)
    if bad.any():
        index = int(bad.argmax())
        cure = (
            f"The curve falls here from {highest[index]:g}%: mend the row, or use another curve."
            if 0 <= percent[index] <= 100
            else "Give the damage as a percentage, from 0 to 100."
        )
        raise columns.cell_error(frame, column, index, "/table_id", cure)
    return percent
