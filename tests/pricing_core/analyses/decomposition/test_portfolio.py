"""Buildings, curves and footprints: tables give what inline data gives, and faults name the row."""

import csv
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from pricing_core.common.errors import InputError
from tests.pricing_core.analyses.decomposition.portfolios import codes, decompose, houses, plan
from tests.reference import data_file

FROM_TABLES = houses(
    buildings=None,
    curves=None,
    building_table={"table_id": "buildings"},
    curve_table={"type": "long", "table_id": "curves"},
)
WITH_FOOTPRINT = FROM_TABLES | {"footprint": {"table_id": "footprint"}}
HAZUS = {"type": "hazus", "table_id": "curves", "depth_unit": "metres"}


def table_rows():
    request = houses()
    return {
        "buildings": request["buildings"],
        "curves": [
            {"curve": curve["name"], **point}
            for curve in request["curves"]
            for point in curve["points"]
        ],
        "footprint": [
            {"level": level, "building": each["id"], "intensity": level - each["elevation"]}
            for level in request["levels"]
            for each in request["buildings"]
        ],
    }


def frames(rows):
    return {name: pl.DataFrame(table, infer_schema_length=None) for name, table in rows.items()}


def on_curves(*names):
    buildings = houses()["buildings"][: len(names)]
    buildings = [each | {"curve": name} for each, name in zip(buildings, names, strict=True)]
    return houses(buildings=buildings, curves=None, curve_table=HAZUS)


@pytest.mark.parametrize("request_", [FROM_TABLES, WITH_FOOTPRINT])
def test_tables_in_any_order_give_the_inline_answer(request_):
    rows = table_rows()
    rows["curves"].reverse()
    rows["footprint"].reverse()
    assert decompose(request_, **frames(rows)) == decompose(houses())


@pytest.mark.parametrize(("slip", "points"), [("s", 2), (" (checked)", 1)])
def test_points_under_a_misspelt_curve_name_are_flagged(slip, points):
    rows = table_rows()
    first = rows["curves"][0]
    rows["curves"] += [first | {"intensity": 8 + k, "mean": 1} for k in range(points)]
    for row in rows["curves"][-points:]:
        row["curve"] += slip
    assert codes(decompose(FROM_TABLES, **frames(rows))) == ["near_miss_labels"]


def test_a_footprint_may_cover_more_and_needs_no_elevation():
    tables = frames(table_rows())
    tables["buildings"] = tables["buildings"].drop("elevation").head(3)
    result = decompose(WITH_FOOTPRINT, **tables)
    assert result.buildings == decompose(houses(buildings=houses()["buildings"][:3])).buildings
    assert codes(result) == ["footprint_rows_unused"]


def test_an_intensity_may_dip_as_the_level_rises():
    rows = table_rows()
    intensities = np.random.default_rng(0).uniform(-1, 4, 23)
    for row, intensity in zip(rows["footprint"][::4], intensities, strict=True):
        row["intensity"] = intensity
    rows["buildings"] = rows["buildings"][:1]
    result = decompose(WITH_FOOTPRINT | {"bonds": houses()["bonds"][:1]}, **frames(rows))
    expected = 250_000 * np.interp(intensities, [0, 0.5, 1.5, 3], [0, 0.2, 0.55, 0.8])
    assert [scenario.mean_loss for scenario in result.scenarios] == pytest.approx(expected)


def test_a_footprint_that_makes_a_principal_negative_is_refused():
    tables = frames(table_rows())
    tables["footprint"] = tables["footprint"].with_columns(intensity=8 - pl.col("level"))
    with pytest.raises(InputError, match="principal would be negative") as caught:
        decompose(WITH_FOOTPRINT, **tables)
    assert caught.value.pointer == "/bonds/1"


@pytest.mark.parametrize(
    ("table", "row", "change", "pointer", "words"),
    [
        (
            "buildings",
            2,
            {"curve": "hut"},
            "/building_table/curve_column",
            "Row 3 .*no curve 'hut'",
        ),
        ("buildings", 3, {"id": "B"}, "/building_table/id_column", "Row 4 .*So does row 2"),
        ("buildings", 1, {"value": -1.0}, "/building_table/value_column", "Row 2 "),
        ("buildings", 1, {"value": None}, "/building_table/value_column", "Row 2 .*blank"),
        ("curves", 2, {"mean": 0.1}, "/curve_table/mean_column", "Row 3 falls below .* row 2"),
        ("curves", 2, {"mean": 55}, "/curve_table/mean_column", "Row 3 .*fraction"),
        ("curves", 5, {"intensity": 0}, "/curve_table/intensity_column", "Row 6 repeats .* row 5"),
        ("footprint", 5, {"building": "Z"}, "/footprint/table_id", "building 'B' at level 5.1;"),
        ("footprint", 5, {"building": "A"}, "/footprint/table_id", "Rows 5 and 6 both"),
        ("footprint", 5, {"intensity": None}, "/footprint/intensity_column", "Row 6 .*blank"),
    ],
)
def test_a_faulty_row_is_named(table, row, change, pointer, words):
    rows = table_rows()
    rows[table][row] |= change
    with pytest.raises(InputError, match=words) as caught:
        plan(WITH_FOOTPRINT, **frames(rows))
    assert caught.value.pointer == pointer


@pytest.mark.parametrize("table", ["buildings", "curves", "footprint"])
def test_an_empty_table_is_refused(table):
    tables = frames(table_rows())
    tables[table] = tables[table].clear()
    with pytest.raises(InputError):
        plan(WITH_FOOTPRINT, **tables)


def test_rows_keep_their_numbers_through_a_filter():
    rows = table_rows()
    rows["buildings"][3]["curve"] = "hut"
    where = [{"column": "value", "min": 300_000}]
    request = FROM_TABLES | {"building_table": {"table_id": "buildings", "where": where}}
    with pytest.raises(InputError, match="Row 4 "):
        plan(request, **frames(rows))


@pytest.mark.parametrize(
    ("field", "value"), [("curve", "hut"), ("elevation", None), ("value", 1e-20)]
)
def test_a_faulty_inline_building_is_named(field, value):
    request = houses()
    request["buildings"][2][field] = value
    with pytest.raises(InputError, match="Building 'C'") as caught:
        plan(request)
    assert caught.value.pointer == f"/buildings/2/{field}"


def test_inline_duplicates_and_falling_curves_are_named():
    repeated = houses()
    falling = houses()
    repeated["buildings"][2]["id"] = "A"
    falling["curves"][1]["points"][2]["mean"] = 0.1
    for request, path in ((repeated, ("buildings", 2, "id")), (falling, ("points", 2, "mean"))):
        with pytest.raises(ValidationError) as caught:
            plan(request)
        assert caught.value.errors()[0]["ctx"]["error"].path == path


def test_too_many_cells_are_refused():
    buildings = pl.DataFrame({"id": range(100_001)}).with_columns(
        value=1, elevation=0, curve=pl.lit("c")
    )
    with pytest.raises(InputError, match="at most 999 levels"):
        plan(FROM_TABLES | {"levels": np.linspace(5, 8, 1000).tolist()}, buildings=buildings)


@pytest.mark.parametrize(("unit", "foot"), [("feet", 1), ("metres", 0.3048)])
def test_wide_curves_are_percentages_by_the_foot(unit, foot):
    wide = pl.DataFrame(
        {"ContDmgFnID": [1, 2], "ft02": [50, 0], "ft01m": [0, 9], "ft09": ["NULL", "x"]}
    )
    points = [{"intensity": -foot, "mean": 0}, {"intensity": 2 * foot, "mean": 0.5}]
    request = on_curves("1", "1") | {"curve_table": HAZUS | {"depth_unit": unit}}
    inline = request | {"curve_table": None, "curves": [{"name": "1", "points": points}]}
    assert decompose(request, curves=wide) == decompose(inline)


def test_the_published_hazus_curves():
    from models.tables import TableOptions
    from pricing_core.tables.reading import read_table

    path = data_file("hazus-flood-damage.csv")
    frame = read_table(path.read_bytes(), TableOptions()).frame
    with path.open() as file:
        rows = {row["BldgDmgFnID"]: row for row in csv.DictReader(file)}
    short = next(name for name, row in rows.items() if row["ft24"] == "NULL")
    request = on_curves("105", short, "106")
    expected = 0
    for building in request["buildings"]:
        cells = [cell for name, cell in rows[building["curve"]].items() if name.startswith("ft")]
        percent = [float(cell) for cell in cells if cell != "NULL"]
        feet = (np.array(request["levels"]) - building["elevation"]) / 0.3048
        expected += building["value"] * np.interp(feet, np.arange(len(percent)) - 4, percent) / 100
    result = decompose(request, curves=frame)
    assert [scenario.mean_loss for scenario in result.scenarios] == pytest.approx(expected)

    request["buildings"][2]["elevation"] = 100
    assert codes(decompose(request, curves=frame)) == ["damage_below_curve", "no_damage_scatter"]
    with pytest.raises(
        InputError, match=f"Row {list(rows).index('202') + 1} of column 'ft08'.*falls"
    ):
        plan(on_curves("202"), curves=frame)


def test_planning_loads_no_compiler():
    code = (
        "import sys, pricing_core.analyses.decomposition.planning;"
        "import pricing_core.analyses.pools.planning;"
        "sys.exit(bool({'numba', 'polars'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("field", "name"),
    [("building_table", "buildings"), ("curve_table", "curves"), ("footprint", "footprint")],
)
def test_the_warnings_of_where_reach_the_result(field, name):
    rows = table_rows()
    rows[name] = [row | {"run": "Base case"} for row in rows[name]]
    rows[name].append(rows[name][0] | {"run": "Base-case"})
    chosen = WITH_FOOTPRINT[field] | {"where": [{"column": "run", "equals": "Base case"}]}
    assert "near_miss_labels" in codes(decompose(WITH_FOOTPRINT | {field: chosen}, **frames(rows)))
