"""What a table's data rows look like, so that its header and its units can be told from them."""

import re

from pricing_core.tables.comments import LONE_MARKER
from pricing_core.tables.grid import CURRENCY, looks_like_value, looks_like_word

_SCALE = r"(?:[km]|mm|mn|bn|mio|mrd|tsd|'?000s?|[mb]illions?|thousands?)\.?"
_MONEY = rf"(?:{CURRENCY}|(?:us )?dollars|euros?|pounds|yen)"
_SIMPLE_UNIT = (
    r"(?:[kmcn]?m|[kmµ]?g|ft|in|mi|nmi|nmiles?|miles?|feet|inch(?:es)?|(?:kilo|milli)?met(?:er|re)s?"
    r"|s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|dy|days?|mo|months?|yrs?|years?|annum"
    r"|mph|kph|kmh|kts?|kn|knots?|[hk]?pa|mb|mbar|millibars?|dbar|psu|ppm|k|kelvin|celsius|mw"
    r"|°[cfnewk]?|deg(?:rees?)?[ _]?(?:[cfnewkt]|north|east|true|celsius)?"
    rf"|%|percent|per cent|pct|prozent|bps?|basis points|events|counts?|{_MONEY})"
    r"(?:\^?-?[123]|[²³])?"
)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|(?:in )?(?:{_MONEY}? ?(?:{_SCALE})?|{_SCALE} ?(?:of )?{_MONEY})"
    rf"|(?:in )?{_SIMPLE_UNIT}(?:(?:[ ./_]| per ){_SIMPLE_UNIT}){{0,3}}(?: ?p\.? ?a\.?)?"
    r"|per \w+|1/\w+|p\.a\.|[ymd]{2,4}[-/.]?[ymd]{2}(?:[-/.]?[ymd]{2,4})?|utc|gmt"
    r"|-|units?|number|fraction|ratio|unitless|dimensionless"
    r"|\d\d?[sdn]",  # The USGS gives each column's width and type.
    re.IGNORECASE,
)
# Money at one year's prices, such as "2020 USD".
_PRICE_YEAR = re.compile(rf"(?:19|20)\d\d ?{_MONEY}")
# How scientific files write the unit of a pure number.
_PURE_NUMBERS = ("1", "1e-3")


def _is_unit(cell: str) -> bool:
    """Whether a cell is blank or a unit. In a comment, the first unit follows the marker."""
    return _UNIT.fullmatch(cell) is not None or _UNIT.fullmatch(cell.lstrip("#% ")) is not None


class DataProfile:
    """What the data rows look like, so that other rows can be told from them.

    It is judged on the later half of the rows, well below any titles. `filled_columns` lists the
    columns that are mostly filled, and `value_columns` those that hold mostly numbers or dates.
    """

    def __init__(self, rows: list[list[str]]) -> None:
        rows = [row for row in rows if not LONE_MARKER.match(row[0])] or rows
        body = rows[len(rows) // 2 :][-100:]
        columns = list(zip(*body, strict=True))
        self.filled_columns = [
            i for i, cells in enumerate(columns) if 2 * sum(map(bool, cells)) >= len(cells)
        ]
        self.value_columns = [
            index
            for index, cells in enumerate(columns)
            if sum(map(looks_like_value, cells)) >= max(sum(map(looks_like_word, cells)), 1)
        ]

    def count_values(self, row: list[str]) -> int:
        """How many numbers or dates the row has in the columns where the data has them."""
        return sum(looks_like_value(row[index]) for index in self.value_columns)

    def count_words(self, row: list[str]) -> int:
        """How many words the row has in the columns where the data has numbers or dates."""
        return sum(looks_like_word(row[index]) for index in self.value_columns)

    def count_names(self, row: list[str]) -> int:
        """How many columns the row would name if it were the header.

        R and pandas leave the first column, their row labels, without a name. It counts all the
        same.
        """
        unnamed = (
            len(self.filled_columns) > 1
            and not row[self.filled_columns[0]]
            and all(row[i] for i in self.filled_columns[1:])
        )
        return len(set(filter(None, row))) + unnamed

    def is_wide(self, row: list[str]) -> bool:
        """Whether the row fills more than half as many columns as the data does."""
        return 2 * max(self.count_names(row), sum(map(bool, row))) > len(self.filled_columns)

    def is_units(self, row: list[str]) -> bool:
        """Whether the row gives units, such as "USD" or "km/h".

        A dash may be a missing value, so a row with no word in the columns of values must hold
        nothing but units.
        """
        cells = [row[index] for index in self.value_columns] if self.count_words(row) else row
        return bool(self.value_columns) and all(map(_is_unit, cells))

    def is_mostly_units(self, row: list[str]) -> bool:
        """Whether the row has no data, and gives units of which some may be unknown."""
        if not all(row) and all(map(_PRICE_YEAR.fullmatch, filter(None, row))):
            return True
        cells = [row[index] for index in self.value_columns]
        words = list(filter(looks_like_word, cells))
        known = sum(map(_is_unit, words))
        if values := list(filter(looks_like_value, cells)):
            return known > 1 and all(value in _PURE_NUMBERS for value in values)
        # A row of data would have something in its columns of text.
        labels = [row[index] for index in self.filled_columns if index not in self.value_columns]
        return 2 * known >= len(words) > 0 or bool(words and labels and not any(labels))

    def is_labels(self, row: list[str]) -> bool:
        """Whether the row has a word in every column of values, as a second header would.

        It takes several such columns, because a word in just one may be a bad cell.
        """
        named = all(re.match(r"[^\W\d]", row[index]) for index in self.value_columns)
        return named and self.count_words(row) == len(self.value_columns) > 1
