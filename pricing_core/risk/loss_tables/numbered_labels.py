"""Columns of text as numbered labels, which are many times quicker to filter, count and group."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from models.loss_tables import LossTable
from pricing_core.common.cache import WeakCache
from pricing_core.common.resources import Resources, require_table
from pricing_core.tables.columns import cells_of, has_column

if TYPE_CHECKING:
    import polars as pl

# A column's first rows usually hold all its labels, which spares a search of the rest.
_FIRST_ROWS = 20_000
_COLUMNS = WeakCache(capacity=32)


def table_of(risk: LossTable, resources: Resources) -> "pl.DataFrame":
    """A risk's own table, with numbered labels in the columns that it chooses or weights rows by.

    A column is numbered once, however many perils and risks use it.
    """
    import polars as pl

    table = require_table(resources, risk.table_id, "/table_id")
    names = [test.column for test in risk.where or () if test.listed]
    names += risk.factors.by if risk.factors else []
    columns = {name for name in map(partial(has_column, table), names) if name}
    numbered = {}
    for name in columns:
        cells = cells_of(table, name)
        if cells.dtype == pl.String:
            numbered[name] = _COLUMNS.get([table], name, partial(as_labels, cells)).alias(name)
    if not numbered:
        return table
    return pl.DataFrame([numbered.get(cells.name, cells) for cells in table.get_columns()])


def as_labels(cells: "pl.Series") -> "pl.Series":
    """The cells as text, in a polars `Enum`."""
    import polars as pl

    if isinstance(cells.dtype, pl.Enum):
        return cells
    texts = cells.cast(pl.String)
    usual = pl.Enum(texts.head(_FIRST_ROWS).drop_nulls().unique())
    # Unlike a plain cast, the streaming engine uses every core.
    casting = texts.to_frame("label").lazy().cast(usual, strict=False)
    labels = casting.collect(engine="streaming").to_series().rechunk().alias(cells.name)
    if labels.null_count() == texts.null_count():
        return labels
    return texts.cast(pl.Enum(texts.drop_nulls().unique()))


def number_cells(cells: "pl.Series") -> "tuple[pl.Series, np.ndarray]":
    """Distinct values, among which are all those of a column, and each row's place among them."""
    import polars as pl

    if isinstance(cells.dtype, pl.Enum):
        labels = cells.dtype.categories
        places = cells.to_physical()
        if places.null_count():
            places = places.cast(pl.UInt32).fill_null(labels.len())
        return labels.extend_constant(None, 1), places.to_numpy()
    distinct = cells.unique()
    return distinct, cells.replace_strict(distinct, np.arange(distinct.len())).to_numpy()
