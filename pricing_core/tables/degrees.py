"""Reads latitudes and longitudes, which may be numbers or text such as 28.0N and 94.8W."""

from typing import TYPE_CHECKING

import numpy as np

from pricing_core.tables import columns

if TYPE_CHECKING:
    import polars as pl

# Degrees with a hemisphere before or after them, or with a sign.
DEGREES = (
    r"(?i)^(?<before>[NSEW])?\s*(?<sign>[-+−])?(?<figure>[0-9]+(?:[.,][0-9]*)?)\s*[°º]?\s*"
    r"(?<after>[NSEW])?$"
)


def parse_degrees(cells: "pl.Series", hemispheres: str) -> "pl.Series":
    """Text as degrees north or east, blank where a cell is neither.

    `hemispheres` is "NS" for latitudes and "EW" for longitudes. A cell may have one of those two
    letters or a sign, but not both.
    """
    import polars as pl

    parts = columns.as_texts(cells).str.extract_groups(DEGREES).struct.unnest()
    marks = pl.concat_str("before", "sign", "after", ignore_nulls=True).str.to_uppercase()
    signs = {"": 1.0, "+": 1.0, "-": -1.0, "−": -1.0, hemispheres[0]: 1.0, hemispheres[1]: -1.0}
    figure = pl.col("figure").str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return parts.select(figure * marks.replace_strict(signs, default=None)).to_series()


def read_degrees(frame: "pl.DataFrame", column: str, hemispheres: str, pointer: str) -> np.ndarray:
    """A column as degrees north or east. `hemispheres` is "NS" or "EW", as in `parse_degrees`."""
    cells = columns.cells_of(frame, column)
    if cells.dtype.is_numeric() or cells.dtype.is_temporal():
        return columns.numbers(frame, column, pointer)
    values = parse_degrees(cells, hemispheres)
    example = (
        "latitude, such as 28.0 or 28.0N" if "N" in hemispheres else "longitude, such as 94.8W"
    )
    cure = f"Write it as a {example}, and check that latitude and longitude are not swapped."
    columns.refuse_first(frame, column, values.is_null(), pointer, cure)
    return values.to_numpy()
