"""Reads a bond's zones from an uploaded table, which has a row for each zone and payout."""

import json
import unicodedata
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from pydantic import ValidationError

from models.base import InvalidField
from models.problems import field_errors, json_pointer
from models.zones import Zone
from pricing_core.common.errors import InputError
from pricing_core.contract.zones.shapes import ZoneTerms, resolve_zone
from pricing_core.tables import columns
from pricing_core.tables.degrees import read_degrees

if TYPE_CHECKING:
    import polars as pl

POINTER = "/bond/trigger/zones_table_id"
_MOST_ROWS = 100_000
_AREA_COLUMNS = {
    "box": ("south", "north", "west", "east"),
    "circle": ("latitude", "longitude", "radius_km"),
    "polygon": ("polygon",),
}
_HEMISPHERES = dict.fromkeys(("south", "north", "latitude"), "NS") | dict.fromkeys(
    ("west", "east", "longitude"), "EW"
)


def read_zones(frame: "pl.DataFrame", worse: str) -> tuple[ZoneTerms, ...]:
    """The zones in the order of their first rows. A zone's rows may come in any order."""
    if not 0 < frame.height <= _MOST_ROWS:
        raise InputError(POINTER, f"Give a table of zones with from 1 to {_MOST_ROWS:,} rows.")
    for name in ("name", "at", "write_down"):
        _require(frame, name)
    areas = _areas(frame)
    levels = columns.numbers(frame, "at", POINTER)
    write_downs = columns.numbers(frame, "write_down", POINTER)
    names = columns.texts(frame, "name", POINTER)
    rows_of = defaultdict(list)
    for row, name in enumerate(names):
        rows_of[unicodedata.normalize("NFKC", name).casefold()].append(row)
    zones = []
    for rows in rows_of.values():
        name = names[rows[0]]
        area = areas[rows[0]]
        for row in rows:
            if areas[row] != area:
                raise InputError(
                    POINTER,
                    f"Row {row + 1} gives zone {name!r} another area or depth than row "
                    f"{rows[0] + 1} does. Make them agree, or give each area its own `name`.",
                )
        rows.sort(key=lambda row: levels[row], reverse=worse == "lower")
        payouts = [{"at": float(levels[r]), "write_down": float(write_downs[r])} for r in rows]
        try:
            zones.append(_zone({"name": name, **area, "payouts": payouts}, worse))
        except InputError as error:
            path = error.pointer.split("/")[1:]
            row = rows[int(path[1])] if path[:1] == ["payouts"] and path[1:] else min(rows)
            column = f", column {path[-1]!r}" if path and path[0] != "polygon" else ""
            raise InputError(POINTER, f"Row {row + 1}{column}: {error.detail}") from None
    return tuple(zones)


def _require(frame: "pl.DataFrame", name: str) -> None:
    if not columns.has_column(frame, name):
        raise InputError(
            POINTER,
            f"The table of zones has no column {name!r}. Give it `name`, `south`, `north`, `west`, "
            f"`east`, `at` and `write_down`. It has {columns.listing(frame.columns)}.",
        )


def _areas(frame: "pl.DataFrame") -> list[dict[str, Any]]:
    """For each row, the fields of a `Zone` that its filled cells give, apart from the payouts."""
    kinds = [
        kind
        for kind, names in _AREA_COLUMNS.items()
        if all(columns.has_column(frame, name) for name in names)
    ]
    for name in () if kinds else _AREA_COLUMNS["box"]:
        _require(frame, name)
    areas: list[dict[str, Any]] = [{} for _ in range(frame.height)]
    for kind in kinds:
        for name in _AREA_COLUMNS[kind]:
            for row, value in _filled(frame, name):
                areas[row].setdefault(kind, {})[name] = value
    depth = columns.has_column(frame, "max_depth_km")
    if other := [name for name in frame.columns if "depth" in name.lower() and name != depth]:
        raise InputError(
            POINTER,
            f"Column {other[0]!r} would have no effect. Call it `max_depth_km` if it is the "
            "greatest depth in kilometres, and otherwise remove it.",
        )
    if depth:
        for row, value in _filled(frame, "max_depth_km"):
            areas[row]["max_depth_km"] = value
    return areas


def _filled(frame: "pl.DataFrame", name: str) -> list[tuple[int, Any]]:
    """The index and the value of each cell of a column that is not blank."""
    column = columns.find_column(frame, name, POINTER)
    is_filled = columns.cells_of(frame, column).is_not_null()
    filled = columns.filter_rows(frame, is_filled)
    values: list[Any]
    if name == "polygon":
        values = columns.texts(filled, column, POINTER)
    elif name in _HEMISPHERES:
        values = read_degrees(filled, column, _HEMISPHERES[name], POINTER).tolist()
    else:
        values = columns.numbers(filled, column, POINTER).tolist()
    return list(zip(np.flatnonzero(is_filled).tolist(), values, strict=True))


def _zone(fields: dict[str, Any], worse: str) -> ZoneTerms:
    """A zone, checked as one in the request would be. Pointers in errors are relative to it."""
    if "polygon" in fields:
        fields["polygon"] = _geometry(fields["polygon"]["polygon"])
    try:
        zone = Zone.model_validate(fields)
        zone.check_order(worse)
    except ValidationError as error:
        first = field_errors(error, fields)[0]
        raise InputError(first.pointer, first.detail) from None
    except InvalidField as error:
        raise InputError(json_pointer(error.path), str(error)) from None
    return resolve_zone(zone)


def _geometry(text: str) -> Any:
    """GeoJSON geometry, from a cell that holds that or well-known text (WKT)."""
    try:
        if text.startswith("{"):
            return json.loads(text)
        # Only a plain polygon is passed on, since the parser recurses into collections.
        if text.upper().startswith(("POLYGON", "MULTIPOLYGON")):
            return json.loads(shapely.to_geojson(shapely.from_wkt(text)))
    except (ValueError, RecursionError, shapely.errors.ShapelyError):
        pass
    raise InputError("/polygon", "Write the polygon as GeoJSON geometry, or as POLYGON ((...)).")
