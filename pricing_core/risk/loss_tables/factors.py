"""What each row of a loss table is multiplied by: its table's scale, and the factor of its key."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from models.base import Notice
from models.loss_tables import Factors, LossTable
from pricing_core.common.cache import WeakCache
from pricing_core.common.errors import InputError, within
from pricing_core.common.resources import Resources, require_table
from pricing_core.common.wording import count, several
from pricing_core.risk.loss_tables import layout
from pricing_core.risk.loss_tables.event_rows import first_rows, label_codes
from pricing_core.tables.columns import cells_of, find_column, quote_cell, row_numbers
from pricing_core.tables.spellings import near_misses

if TYPE_CHECKING:
    import polars as pl

# A row's cells in the `by` columns, each in a form that is equal for all that match.
Key = tuple[float | str | None, ...]

# Spellings are compared among only so many keys.
_MOST_COMPARED = 400
_MOST_PAIRS = 20_000
_ALL_KEYS = WeakCache(capacity=16)


class TableKeys(NamedTuple):
    """The different keys that some rows of a table have."""

    keys: list[Key]
    cells: list[tuple[Any, ...]]  # Each key as the table spells it.
    first_rows: list[int]  # The number of the first row with each.


def row_multipliers(
    risk: LossTable, frame: "pl.DataFrame", resources: Resources, warnings: list[Notice]
) -> np.ndarray | float:
    """The multiplier of each of the chosen rows in `frame`, or one number for them all."""
    if risk.factors is None:
        return risk.scale
    with within("/factors"):
        found, codes = read_keys(frame, risk.factors.by)
    return key_multipliers(risk, found, resources, warnings)[codes]


def key_multipliers(
    risk: LossTable, found: TableKeys, resources: Resources, warnings: list[Notice]
) -> np.ndarray:
    """The multiplier of each key that was found in the chosen rows of a risk that has `factors`."""
    factors = risk.factors
    assert factors is not None
    with within("/factors"):
        listed = _listed_factors(factors, resources)
        missing = [number for number, key in enumerate(found.keys) if key not in listed]
        if missing and factors.otherwise is None:
            missing.sort(key=found.first_rows.__getitem__)
            named = several(missing, lambda number: _words(found.cells[number]), "; ", 5)
            raise InputError(
                "/values" if factors.values else "/table_id",
                f"There is no factor for {named}, as in row {found.first_rows[missing[0]]}. Give "
                "each key its factor, or give `otherwise`, such as 0, for all that have none.",
            )
        if missing:
            table = require_table(resources, risk.table_id, "")
            unmatched = _unmatched_warnings(factors, listed, found.keys, table)
            warnings += unmatched or _other_spelling_warnings(listed, found, missing)
    return risk.scale * np.array([listed.get(key, factors.otherwise) for key in found.keys])


@lru_cache(maxsize=4096, typed=True)  # The risks of a portfolio list much the same keys.
def _plain(cell: Any) -> float | str | None:
    """A number as itself, even if written as text, and other text trimmed and in lower case."""
    if isinstance(cell, float) and math.isnan(cell):
        return None
    if cell is None or isinstance(cell, int | float):
        return cell
    text = str(cell).strip().lower()
    if re.fullmatch(r"[-+]?[0-9]{1,30}", text):
        return int(text)  # Long ids do not survive as floats.
    return float(text) if re.fullmatch(r"[-+]?[0-9]*\.[0-9]+", text) else text or None


def _words(key: Sequence[Any]) -> str:
    return ", ".join("a blank" if part is None else quote_cell(part) for part in key)


def read_keys(frame: "pl.DataFrame", by: Sequence[str]) -> tuple[TableKeys, np.ndarray]:
    """The keys that a table's rows have, and each row's key by its place among them."""
    names = [find_column(frame, name, f"/by/{index}") for index, name in enumerate(by)]
    columns = [cells_of(frame, name) for name in names]
    codes = label_codes(columns)
    firsts = first_rows(codes)
    cells = list(zip(*(column.gather(firsts).to_list() for column in columns), strict=True))
    keys = [tuple(map(_plain, key)) for key in cells]
    return TableKeys(keys, cells, row_numbers(frame)[firsts].tolist()), codes


def _listed_factors(factors: Factors, resources: Resources) -> dict[Key, float]:
    """The factor of each key that has one. Refuses a key that is given two."""
    if factors.values:
        pairs = [(tuple(map(_plain, each.key)), each.factor) for each in factors.values]
    else:
        table = require_table(resources, factors.table_id or "", "/table_id")
        column = find_column(table, factors.column, "/column")
        values = layout.amounts(table, column, "/column").tolist()
        try:
            (keys, _, _), codes = read_keys(table, factors.by)
        except InputError as error:
            raise InputError(error.pointer, f"In the table of factors: {error.detail}") from None
        pairs = [(keys[code], value) for code, value in zip(codes, values, strict=True)]
    listed: dict[Key, float] = {}
    for index, (key, factor) in enumerate(pairs):
        if listed.setdefault(key, factor) != factor:
            raise InputError(
                f"/values/{index}/key" if factors.values else "/table_id",
                f"The key {_words(key)} has two factors, {listed[key]:g} and {factor:g}. Give it "
                "one, or add to `by` the column that tells them apart.",
            )
    return listed


def _unmatched_warnings(
    factors: Factors, listed: dict[Key, float], keys: list[Key], table: "pl.DataFrame"
) -> list[Notice]:
    """A warning if rows may have taken `otherwise` only because a key is misspelt.

    A table of factors often lists keys that have no losses, so there the spellings must be near.
    """
    present = set(keys)
    unused = [key for key in listed if key not in present]
    if not unused:
        return []
    others = [_words(key) for key in keys if key not in listed][:_MOST_COMPARED]
    if factors.values:
        # `where` may have left a key's rows out.
        by = tuple(factors.by)
        anywhere = _ALL_KEYS.get([table], by, lambda: set(read_keys(table, by)[0].keys))
        suspects = [_words(key) for key in unused if key not in anywhere]
    else:
        suspects = list(near_misses(others, map(_words, unused[:_MOST_COMPARED])))
    if len(unused) == len(listed):
        suspects = suspects or list(map(_words, unused))
    if not suspects:
        return []
    detail = (
        f"No row has the key {several(suspects, str, '; ', most=5)} of `factors`, while the rows "
        f"of {count(len(others), 'other key')} took `otherwise`: {several(others, str, '; ', 5)}. "
        "Check the spelling."
    )
    return [Notice(code="factor_key_not_found", detail=detail)]


def _other_spelling_warnings(
    listed: dict[Key, float], found: TableKeys, missing: list[int]
) -> list[Notice]:
    """A warning if some of the `missing` keys, which took `otherwise`, are nearly listed ones."""
    near = {}
    for column, parts in enumerate(zip(*listed, strict=True)):
        wanted = {part for part in parts if isinstance(part, str)}
        places: dict[str, int] = {}
        for number in missing:
            part = found.keys[number][column]
            if isinstance(part, str) and part not in wanted:
                places.setdefault(part, number)
        compared = sorted(wanted)[:_MOST_COMPARED]
        others = sorted(places)[: min(_MOST_COMPARED, _MOST_PAIRS // max(len(compared), 1))]
        for other, label in (near_misses(compared, others) if others else {}).items():
            number = places[other]
            spelt = quote_cell(found.cells[number][column])
            near[spelt] = f"{spelt} in row {found.first_rows[number]}, for {quote_cell(label)}"
    if not near:
        return []
    detail = (
        "Some rows took `otherwise`, though their key is nearly one that `factors` lists: "
        f"{several(list(near.values()), str, '; ', most=5)}. Check the spelling. If the key is "
        "right, give it a factor of its own."
    )
    return [Notice(code="factor_key_not_found", detail=detail)]
