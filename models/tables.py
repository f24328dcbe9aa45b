"""Uploaded tables: how to read one, what was read, and how to choose its rows."""

import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import InvalidField, Name, Notice, Real, Schema, added

ColumnType = Literal["integer", "number", "date", "datetime", "text"]


class Column(Schema):
    """One column of a table."""

    name: str
    """Its header, or `column_1`, `column_2`, … where it has none. Requests may give it in any
    case and spacing."""
    type: ColumnType
    """What its cells hold. Any cell may also be blank."""


class TableInfo(Schema):
    """A table as it was read."""

    id: str
    """What requests give as `table_id`."""
    rows: int
    """Number of data rows."""
    columns: list[Column]
    """The columns, in the file's order."""
    created_at: datetime.datetime
    """When it was uploaded."""
    warnings: list[Notice]
    """What was left out, converted or assumed in reading it."""


class RowsOptions(Schema):
    """Which of a table's rows to return."""

    limit: Annotated[int, Field(ge=1, le=1000)] = 100
    """The most rows to return."""
    offset: Annotated[int, Field(ge=0, le=10**9)] = 0
    """How many rows to skip first."""


class TableRows(Schema):
    """Some consecutive rows of a table, as they were read."""

    columns: list[Column]
    """The columns, in the file's order."""
    rows: list[list[int | float | str | None]]
    """A cell for each column. Dates and times are ISO 8601 text, and a blank is null. There are no
    rows past the table's end."""


class TableOptions(Schema):
    """Settles what a file leaves open. Whatever is left out is detected."""

    sheet: Name | None = None
    """The name of the sheet to read, in a workbook with several."""
    decimal_mark: Literal["point", "comma"] | None = None
    """`point` reads 1,234 as a thousand and more; `comma` reads it as one and a bit."""
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    """How to read a date such as 01/02/03."""
    encoding: Name | None = None
    """The character encoding of a text file, such as `utf-8` or `windows-1252`."""
    delimiter: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = None
    """What separates the cells of a text file. `space` is for columns aligned with spaces."""
    header_row: Annotated[int, Field(ge=0, le=1000)] | None = None
    """The line, counted from 1, that holds the column names; lines above it are left out. 0 if
    there is no header and every line is data."""
    text_columns: Annotated[list[Name], Field(max_length=1000)] = Field(default_factory=list)
    """Columns to keep as text, whatever they look like."""
    number_columns: Annotated[list[Name], Field(max_length=1000)] = Field(default_factory=list)
    """Columns to read as numbers. A cell that is neither a number nor blank is an error."""


CellValues = Annotated[list[Real | Name], Field(min_length=1, max_length=1000)]


class RowFilter(Schema):
    """Keeps the rows whose cell is, or is not, among some values, or lies within inclusive
    bounds."""

    column: Name
    """The column to test. A blank cell passes only `not_equals`. Text fails a numeric bound."""
    equals: Real | Name | None = None
    """A number, a date as YYYY-MM-DD, or text, which is matched in any case."""
    any_of: CellValues | None = added()
    """Keeps the rows that equal any of these values."""
    not_equals: Real | Name | CellValues | None = added()
    """Leaves out the rows that equal this value, or any in this list, and keeps all others."""
    min: Real | Name | None = None
    """The lowest value kept: a number in the column's unit, or a date as YYYY-MM-DD."""
    max: Real | Name | None = None
    """The highest value kept, in the same form."""

    @property
    def listed(self) -> list[float | str]:
        """The values of `equals`, `any_of` or `not_equals`. There are none under bounds."""
        for given in (self.equals, self.any_of, self.not_equals):
            if given is not None:
                return given if isinstance(given, list) else [given]
        return []

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        bound = self.max if self.min is None else self.min
        if [self.equals, self.any_of, self.not_equals, bound].count(None) != 3:
            raise ValueError(
                "Give either `equals`, `any_of`, `not_equals`, or one or both of `min` and `max`."
            )
        if isinstance(self.min, float) and isinstance(self.max, float) and self.min > self.max:
            raise InvalidField("max", detail=f"Make `max` at least `min`, which is {self.min:g}.")
        return self
