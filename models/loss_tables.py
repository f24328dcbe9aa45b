"""Risk models that come from a catastrophe model's loss table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import (
    WHOLE,
    InvalidField,
    Name,
    NonNegative,
    Number,
    Positive,
    Real,
    Schema,
    added,
)
from models.frequency import MonthlyWeights
from models.tables import RowFilter

MAX_YEARS = 100_000_000
MAX_SAMPLES = 1_000_000

Years = Annotated[int, Field(ge=1, le=MAX_YEARS), WHOLE]
SummaryId = Annotated[int, Field(ge=0, lt=2**53), WHOLE]
RowFilters = Annotated[list[RowFilter], Field(max_length=20)]


class KeyFactor(Schema):
    """The factor of the rows that have one key."""

    key: Annotated[list[Real | Name], Field(min_length=1, max_length=5)]
    """One value for each column of `by`: a number, or text, which is matched in any case."""
    factor: NonNegative
    """What their losses are multiplied by."""


class Factors(Schema):
    """Multiplies each row by the factor of its key, as an industry index's payout factors do.

    Give either `values` or `table_id`.
    """

    by: Annotated[list[Name], Field(min_length=1, max_length=5)]
    """The columns that make up a row's key, such as its peril and its state."""
    values: Annotated[list[KeyFactor], Field(min_length=1, max_length=100_000)] | None = None
    """The factors."""
    table_id: Name | None = None
    """The id of an uploaded table of factors, which has the `by` columns and `column`."""
    column: Name = "factor"
    """That table's column of factors."""
    otherwise: NonNegative | None = None
    """The factor of a row whose key is not listed. Left out, such a row is refused."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.values is None) == (self.table_id is None):
            raise InvalidField("values", detail="Give exactly one of `values` and `table_id`.")
        for index, each in enumerate(self.values or ()):
            if len(each.key) != len(self.by):
                raise InvalidField(
                    *("values", index, "key"),
                    detail=f"Give one value for each column of `by`: {len(self.by)} in all.",
                )
        return self


class AddedTable(Schema):
    """More rows from the same catalogue, such as another portfolio's run.

    It is read with the outer table's other options, such as `years` and `loss_column`.
    """

    table_id: Name
    """The id of an uploaded table."""
    scale: Positive = 1
    """Multiplies this table's losses."""
    factors: Factors | None = None
    """Multiplies each of this table's rows by the factor of its key."""
    where: RowFilters | None = None
    """Keeps only some of this table's rows."""
    summary_id: SummaryId | None = None
    """The portfolio to use, where this table's `SummaryId` column holds several."""


class LossTable(Schema):
    """What both kinds of table share. Columns that are not named are found by their headers."""

    table_id: Name
    """The id of an uploaded table."""
    loss_column: Name | None = None
    """The column of each event's loss, or mean loss, in the unit that the trigger uses."""
    summary_id: SummaryId | None = None
    """The portfolio to use, where an Oasis table's `SummaryId` column holds several."""
    sample_type: Literal["sampled", "analytical"] | None = None
    """Which of an Oasis table's two sets of losses to use. Left out, the sampled ones if there
    are any."""
    samples: Annotated[int, Field(ge=1, le=MAX_SAMPLES), WHOLE] | None = None
    """Number of samples in the run, those without a row included. Left out, the highest
    `SampleId`."""
    where: RowFilters | None = None
    """Keeps only some rows, such as one peril's. The others count as no loss."""
    event_column: Name | None = added()
    """The column of event ids, which tells when several rows belong to one event."""
    combine_rows: Annotated[bool, Field(strict=True)] | None = added()
    """True makes one event of the rows with the same event id and sample (and, in a year table,
    the same year and date), and adds their losses. False keeps them apart. Left out, they combine
    with a warning only where their rates agree and a label such as a state splits one loss into
    parts. Other views of one loss, such as gross and net, are never added."""
    scale: Positive = added(1)
    """Multiplies every loss, with its standard deviations and exposure: a unit, an exchange rate
    or a share. It does not apply to `add_tables`, and nor do `factors` and `where`."""
    factors: Factors | None = added()
    """Multiplies each row by the factor of its key. With `SummaryId` in `by`, no `summary_id` is
    needed."""
    add_tables: Annotated[list[AddedTable], Field(max_length=20)] | None = added()
    """More rows from the same catalogue."""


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
    rate_scale: Annotated[Number, Field(ge=0, le=1e6)] = added(1)
    """Multiplies every event's rate, as for a more active season."""
    monthly_weights: MonthlyWeights | None = added()
    """Relative share of the year's events in each month, from January. Left out, they are spread
    evenly."""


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
