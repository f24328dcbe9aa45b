"""The place, depth and measure in each row of a hazard catalogue."""

import re
from typing import TYPE_CHECKING

import numpy as np

from models.base import Notice
from models.hazard import HazardCatalogueRisk
from models.zones import BEYOND_THE_POLES
from pricing_core.common.errors import InputError
from pricing_core.common.wording import given, several
from pricing_core.events.tracks import wrapped
from pricing_core.risk.loss_tables import layout
from pricing_core.tables import columns
from pricing_core.tables.degrees import read_degrees

if TYPE_CHECKING:
    import polars as pl

# Headers, as `layout.words` spells them.
_OF_EVENT = r"(?:(?:event|epicent(?:re|er)|cent(?:re|er)|decimal|origin) ?)?"
_IN_DEGREES = r"(?: ?(?:deg(?:rees?)?|dd|north|east|n|e))*"
_LATITUDE = re.compile(rf"{_OF_EVENT}lat(?:itude)?{_IN_DEGREES}")
_LONGITUDE = re.compile(rf"{_OF_EVENT}(?:lon|long|lng|longitude){_IN_DEGREES}")
_DEPTH = re.compile(r"(?:(?:event|focal|hypocent(?:re|er)) ?)?dep(?:th)?(?: ?km)?")
_DEEPEST_KM = 1000
# Catalogues write these, or more often their negatives, for a missing value.
_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
# Binary formats such as netCDF fill a gap with one of these, or with a number at least so huge.
_FILLS = (32767, 32768, 65535)
_HUGE = 1e20
# The usual range of the measures is judged on about this many.
_SAMPLE = 10_000


def read_places(risk: HazardCatalogueRisk, frame: "pl.DataFrame") -> tuple[np.ndarray, np.ndarray]:
    """Each row's latitude, and its longitude from −180 up to 180."""
    found = []
    for name, header, hemispheres, most, cure in (
        ("latitude", _LATITUDE, "NS", 90, BEYOND_THE_POLES),
        ("longitude", _LONGITUDE, "EW", 360, "A longitude runs from -180 to 360."),
    ):
        field = f"{name}_column"
        column = _column(frame, header, getattr(risk, field), f"/{field}")
        if column is None:
            raise layout.missing_column(frame, field, f"the {name}")
        degrees = read_degrees(frame, column, hemispheres, f"/{field}")
        if max(-degrees.min(), degrees.max()) > most:
            if degrees[np.argmax(np.abs(degrees) > most)] in (-99, -999, -9999):
                cure = "That marks a missing position: leave such rows out with `where`."
            layout.require(frame, column, np.abs(degrees) <= most, f"/{field}", cure)
        found.append(degrees)
    return found[0], wrapped(found[1])


def read_depths(risk: HazardCatalogueRisk, frame: "pl.DataFrame") -> np.ndarray:
    """Each row's depth in kilometres, or NaN. It is empty if the table has no such column."""
    pointer = "/depth_column"
    column = _column(frame, _DEPTH, risk.depth_column, pointer)
    # A column that was not named may be another kind of depth, which the zones need not use.
    if column is None or not (risk.depth_column or frame.schema[column].is_numeric()):
        return np.empty(0)
    depths = numbers_or_nan(frame, column, pointer)
    depths = np.where((depths <= -99) | np.isin(depths, _NINES[3:]), np.nan, depths)
    too_deep = depths > _DEEPEST_KM
    if too_deep.any() and not risk.depth_column:
        return np.empty(0)
    layout.require(frame, column, ~too_deep, pointer, "Give depths in kilometres, not metres.")
    return depths


def read_measures(
    risk: HazardCatalogueRisk, frame: "pl.DataFrame", warnings: list[Notice]
) -> np.ndarray:
    """Each row's measure, or NaN where it is blank or holds a mark for a missing value."""
    pointer = "/measure_column"
    column = columns.find_column(frame, risk.measure_column, pointer)
    measures = numbers_or_nan(frame, column, pointer)
    marks = []
    for find_marks in (lambda _: risk.missing_values or (), _marks):
        for mark in find_marks(measures):
            if (is_marked := measures == mark).any():
                measures = np.where(is_marked, np.nan, measures)
                marks.append(mark)
    missing = np.count_nonzero(np.isnan(measures))
    if missing == frame.height:
        raise InputError(
            pointer, f"Column {column!r} is missing in every row. Choose another column."
        )
    if missing:
        forms = f" (blank, or {several(marks, given)})" if marks else ""
        detail = (
            f"Column {column!r} is missing in {missing:,} of {frame.height:,} rows{forms}. Such a "
            "row gives no reading, and nor does a track between it and its neighbours, so the risk "
            "may be understated. To join those neighbours up, leave the rows out with `where`."
        )
        warnings.append(Notice(code="measures_missing", detail=detail))
    return measures


def numbers_or_nan(frame: "pl.DataFrame", column: str, pointer: str) -> np.ndarray:
    """A column of numbers, with NaN for its blanks. Any other text is refused."""
    cells = columns.cells_of(frame, column)
    is_filled = (cells.fill_nan(None) if cells.dtype.is_float() else cells).is_not_null()
    if is_filled.all():
        return columns.numbers(frame, column, pointer)
    values = np.full(frame.height, np.nan)
    filled = columns.filter_rows(frame, is_filled)
    values[is_filled.to_numpy()] = columns.numbers(filled, column, pointer)
    return values


def _column(
    frame: "pl.DataFrame", header: re.Pattern[str], stated: str | None, pointer: str
) -> str | None:
    """The stated column, else the one with such a header. Between two, the user must choose."""
    if stated is not None:
        return columns.find_column(frame, stated, pointer)
    found = [name for name in columns.column_names(frame) if header.fullmatch(layout.words(name))]
    if len(found) > 1:
        raise InputError(pointer, f"It could be any of {columns.listing(found)}. Give one.")
    return found[0] if found else None


def _marks(measures: np.ndarray) -> list[float]:
    """Those numbers that stand for a missing value, if these measures hold them."""
    least, most = np.fmin.reduce(measures), np.fmax.reduce(measures)
    marks = [-mark for mark in (*_NINES, *_FILLS) if -mark >= least]
    if max(-least, most) >= _HUGE:
        marks += np.unique(measures[np.abs(measures) >= _HUGE])[:20].tolist()
    sample = measures[:: 1 + len(measures) // _SAMPLE]
    usual = sample[(sample > 0) & (sample < _HUGE) & ~np.isin(sample, (*_NINES, *_FILLS))]
    if not usual.size:
        return marks
    if least <= 0:
        marks += _low_marks(np.setdiff1d(measures[measures <= 0], marks).tolist(), usual)
    if suspects := [mark for mark in _marks_above(usual.max()) if mark <= most]:
        marks += _marks_above(measures[(measures < _HUGE) & ~np.isin(measures, suspects)].max())
    return marks


def _marks_above(greatest: float) -> list[float]:
    """The marks far above the greatest true value, since 999 can be a pressure and 99 a wind."""
    return [mark for mark in (*_NINES, *_FILLS) if mark > greatest * (2 if mark > 100 else 8)]


def _low_marks(values: list[float], usual: np.ndarray) -> list[float]:
    """Which of these distinct values up to 0 are marks, given a sample of the positive ones.

    All are if the others lie far from 0, as pressures do. Otherwise only a lone −1 or −9 is.
    """
    low, high = np.quantile(usual, [0.05, 0.95])
    is_clear = len(usual) >= 20 or 800 < low < 1100
    if is_clear and 2 * low > high > 5 and len(values) <= 3:
        return values
    negative = [value for value in values if value < 0]
    return negative if high > 50 and negative in ([-1], [-9]) else []
