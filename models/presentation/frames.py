"""A result's tables as data frames."""

import polars as pl
from pydantic import BaseModel

from models.presentation.flattening import flatten
from models.presentation.overview import main_table


def to_frame(result: BaseModel, name: str | None) -> pl.DataFrame:
    """The table of this name, or the main one. A column that would be all null is left out."""
    tables = flatten(result)
    if name is not None and name not in tables:
        raise ValueError(f"This result has no table {name!r}. Give one of: {', '.join(tables)}.")
    table = main_table(result, tables) if name is None else tables[name]
    columns = {column: [row.get(column) for row in table.rows] for column in table.columns}
    return pl.DataFrame(columns, strict=False)
