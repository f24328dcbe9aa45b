"""A request or a result as flat tables, with nothing left out.

Each value that is in no list goes into one row, the summary. Each list becomes a table, which is
named by its dotted path. Values in nested objects are named by their dotted paths too. A list
inside a row becomes a further table, whose first columns say which row it belongs to.
"""

from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

SUMMARY = "summary"

# Inside a row, these short lists read best side by side, in columns that are numbered from 0.
_SIDE_BY_SIDE = {"values", "tail", "market_spreads", "indicators", "key"}
_MOST_SIDE_BY_SIDE = 100
# This field holds encoded data, of no use to a reader.
_LEFT_OUT = "resampling"

# These fields are fractions, and so is any with "probability" in its name.
_FRACTIONS = {
    "annual_expected_loss",
    "annual_expected_loss_interval",
    "annualised_expected_loss",
    "conditional_expected_loss",
    "confidence",
    "confidence_level",
    "coupon_rate",
    "cumulative",
    "discount_margin",
    "diversification_gain",
    "expected_loss_fraction",
    "fraction",
    "mean_return",
    "par_coupon",
    "premium_rate",
    "principal_outstanding",
    "return_std",
    "saddlepoint_cumulative",
    "share",
    "spread",
    "write_down",
    "zero_rate",
}
# These are fractions only in some schemas, which are given by name or by module.
_FRACTIONS_IN = {
    "expected_loss": ("models.results", "models.uncertainty", "models.diagnostics"),
    "fitted": ("DealPoint",),
    "level": ("models.portfolio",),
    "rate": ("models.bond", "models.rates", "models.pool", "models.diagnostics"),
    "weight": ("models.uncertainty",),
}
# The fields of an interval are in the unit of the figure that it is about.
_INTERVAL_FIELDS = {"low", "median", "high", "std"}


@dataclass(frozen=True)
class FlatColumn:
    """What a column holds. A fraction reads best as a percentage."""

    meaning: str = ""
    is_fraction: bool = False


@dataclass
class FlatTable:
    """Rows of numbers, dates, truth values and text. A row lacks the cells that are null."""

    columns: dict[str, FlatColumn] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=list)


def flatten(model: BaseModel) -> dict[str, FlatTable]:
    """The model's tables by name, starting with its summary."""
    flattener = _Flattener()
    flattener.add_row(SUMMARY, {}, model, FlatColumn())
    return flattener.tables


class _Flattener:
    def __init__(self) -> None:
        self.tables: dict[str, FlatTable] = {}

    def add_row(self, name: str, keys: dict[str, Any], item: Any, column: FlatColumn) -> None:
        """Add a list's item to the table of this name. `keys` say which rows hold that list."""
        table = self.tables.setdefault(name, FlatTable())
        for key in keys:
            table.columns.setdefault(key, FlatColumn("The row that this one belongs to."))
        table.rows.append(dict(keys))
        self._add_value(name, keys, "" if isinstance(item, BaseModel) else "value", item, column)

    def _add_value(
        self, name: str, keys: dict[str, Any], path: str, value: Any, column: FlatColumn
    ) -> None:
        """Put a value, which is at `path` within its row, in the last row of the table `name`."""
        table = self.tables[name]
        if isinstance(value, BaseModel):
            for part, inner in vars(value).items():
                if part != _LEFT_OUT:
                    inner_path = f"{path}.{part}" if path else part
                    known = table.columns.get(inner_path) or _column(type(value), part, column)
                    self._add_value(name, keys, inner_path, inner, known)
        elif isinstance(value, list):
            self._add_list(name, keys, path, value, column)
        elif value is not None:
            table.columns.setdefault(path, column)
            table.rows[-1][path] = value

    def _add_list(
        self, name: str, keys: dict[str, Any], path: str, items: list[Any], column: FlatColumn
    ) -> None:
        if name != SUMMARY:
            beside = path == "value" or path.rpartition(".")[2] in _SIDE_BY_SIDE
            if beside and len(items) <= _MOST_SIDE_BY_SIDE:
                for index, item in enumerate(items):
                    self._add_value(name, keys, f"{path}.{index}", item, column)
                return
            rows = self.tables[name].rows
            owner = name.rpartition(".")[2]
            keys = keys | {f"{owner}.row": len(rows)}
            if "name" in rows[-1]:
                keys[f"{owner}.name"] = rows[-1]["name"]
            path = f"{name}.{path}"
        self.tables.setdefault(path, FlatTable())
        for item in items:
            self.add_row(path, keys, item, column)


def _column(owner: type[BaseModel], name: str, outer: FlatColumn) -> FlatColumn:
    """The column for a schema's field. `outer` is that of the field that holds the schema."""
    figure = name.removesuffix("_std_error")
    is_fraction = (
        "probability" in figure
        or figure in _FRACTIONS
        or not {owner.__module__, owner.__name__}.isdisjoint(_FRACTIONS_IN.get(figure, ()))
        or (figure in _INTERVAL_FIELDS and outer.is_fraction)
    )
    return FlatColumn(" ".join((owner.model_fields[name].description or "").split()), is_fraction)
