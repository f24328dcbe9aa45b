"""Risk models that come from a catastrophe model's loss table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import WHOLE, InvalidField, Name, Schema
from models.tables import RowFilter

MAX_YEARS = 100_000_000
MAX_SAMPLES = 1_000_000

Years = Annotated[int, Field(ge=1, le=MAX_YEARS), WHOLE]


class LossTable(Schema):
    """What both kinds of table share. Columns that are not named are found by their headers."""

    table_id: Name
    """The id of an uploaded table."""
    loss_column: Name | None = None
    """The column of each event's loss, or mean loss, in the unit that the trigger uses."""
    summary_id: Annotated[int, Field(ge=0, lt=2**53), WHOLE] | None = None
    """The portfolio to use, where an Oasis table's `SummaryId` column holds several."""
    sample_type: Literal["sampled", "analytical"] | None = None
    """Which of an Oasis table's two sets of losses to use. Left out, the sampled ones if there
    are any."""
    samples: Annotated[int, Field(ge=1, le=MAX_SAMPLES), WHOLE] | None = None
    """Number of samples in the run, those without a row included. Left out, the highest
    `SampleId`."""
    where: Annotated[list[RowFilter], Field(max_length=20)] | None = None
    """Keeps only some rows, such as one peril's. The others count as no loss."""
    event_column: Name | None = None
    """The column of event ids, which tells when several rows belong to one event."""
    combine_rows: Annotated[bool, Field(strict=True)] | None = None
    """True makes one event of the rows with the same event id and sample (and, in a year table,
    the same year and date), and adds their losses. False keeps them apart. Left out, they combine
    with a warning only where their rates agree and a label such as a state splits one loss into
    parts. Other views of one loss, such as gross and net, are never added."""


class EventTableRisk(LossTable):
    """An event loss table: Poisson events, each with its own rate."""

    type: Literal["event_table"]
    rate_column: Name | None = None
    """The column of each event's mean number of occurrences a year."""
    years: Years | None = None
    """The length of the catalogue: each event occurs once in this many years on average. It is
    for a table without rates, or one whose rates are all 1/`years` rounded."""
    std_columns: Annotated[list[Name], Field(max_length=10)] | None = None
    """The columns that add up to the standard deviation of an event's loss, in loss units. An
    empty list makes each loss exactly its mean."""
    exposure_column: Name | None = None
    """The column of the most that each event can cost, in loss units: the top of its beta law."""


class YearTableRisk(LossTable):
    """A year loss table: each risk year is a table year, drawn with replacement."""

    type: Literal["year_table"]
    years: Years | None = None
    """Number of years that the table covers, those without a row included. Needed unless the
    table has weights; it overrides weights that are all equal."""
    year_column: Name | None = None
    """The column that says which simulated year, or period, each event belongs to."""
    weight_column: Name | None = None
    """The column of each year's probability, as a fraction."""
    date_column: Name | None = None
    """The column of each event's date, or of its day of the year from 1 to 366."""
    use_dates: Annotated[bool, Field(strict=True)] = True
    """False ignores the table's dates, as if it had none."""

    @model_validator(mode="after")
    def _dates_wanted(self) -> Self:
        if self.date_column is not None and not self.use_dates:
            raise InvalidField("date_column", detail="Leave this out when `use_dates` is false.")
        return self
