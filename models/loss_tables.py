"""Risk models that come from a catastrophe model's loss table."""

from typing import Annotated, Literal

from pydantic import Field

from models.base import WHOLE, Name, Schema


class EventTableRisk(Schema):
    """An event loss table: Poisson events, each with its own rate."""

    type: Literal["event_table"]
    table_id: Name
    """The id of an uploaded table."""


class YearTableRisk(Schema):
    """A year loss table: each risk year is a table year, drawn with replacement."""

    type: Literal["year_table"]
    table_id: Name
    """The id of an uploaded table."""
    years: Annotated[int, Field(ge=1, le=100_000_000), WHOLE] | None = None
    """Number of years that the table covers, those without a row included."""
