"""Catalogues of storm tracks and earthquakes, and what a bond's zones make of their events."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import InvalidField, Name, NonNegative, Positive, Real, Schema
from models.frequency import MonthlyWeights
from models.loss_tables import RowFilters, Years


class HazardCatalogueRisk(Schema):
    """A table of places and measures, for a `zones` trigger. Give `years` or `rate_column`.

    Columns that are not named are found by their headers.
    """

    type: Literal["hazard_catalogue"]
    table_id: Name
    """The id of an uploaded table, with a row for each epicentre or each point of a track."""
    measure_column: Name
    """The column that the zones read, such as the magnitude, wind speed or central pressure."""
    years: Years | None = None
    """Number of years that the catalogue covers, those without an event included. Each risk year
    is then one of its calendar years, drawn with replacement."""
    rate_column: Name | None = None
    """The column of each event's mean number of occurrences a year. Events are then Poisson."""
    event_columns: Annotated[list[Name], Field(max_length=5)] | None = None
    """Rows that agree in these columns are one track. Left out, a column of storm ids such as
    `SID` is used if there is one. With none, or an empty list, each row is an event."""
    latitude_column: Name | None = None
    """The column of degrees north, as numbers or as text such as 28.0N."""
    longitude_column: Name | None = None
    """The column of degrees east, from -180 to 360, or as text such as 94.8W."""
    depth_column: Name | None = None
    """The column of depths in kilometres, for zones with a `max_depth_km`."""
    date_column: Name | None = None
    """The column of dates or timestamps."""
    year_column: Name | None = None
    """The column of years. If named, it decides an event's year even where there are dates."""
    month_column: Name | None = None
    """The column of months, in a table without a column of dates."""
    day_column: Name | None = None
    """The column of days of the month or, where there are no months, of the year."""
    hour_column: Name | None = None
    """The column of hours, or of times such as 0600 or 06:00, which orders a track's rows."""
    use_dates: Annotated[bool, Field(strict=True)] = True
    """False lets events fall at any time of their year. Dates still order each track's rows."""
    monthly_weights: MonthlyWeights | None = None
    """With `rate_column`: the relative share of the year's events in each month, from January."""
    missing_values: Annotated[list[Real], Field(max_length=20)] | None = None
    """Further numbers that mark a missing measure, besides the usual ones such as -999."""
    where: RowFilters | None = None
    """Keeps only some rows. A track then runs straight between the rows that are left."""

    @model_validator(mode="after")
    def _years_or_rates(self) -> Self:
        if (self.years is None) == (self.rate_column is None):
            raise InvalidField(
                "years",
                detail="Give exactly one of `years`, the number of years that the catalogue "
                "covers, and `rate_column`.",
            )
        if self.years and self.monthly_weights:
            raise InvalidField(
                "monthly_weights",
                detail="With `years`, the season comes from the events' dates: leave this out.",
            )
        return self


class BasisRiskOptions(Schema):
    """Each event's real loss, and the layer of it that the sponsor wants the bond to cover."""

    loss_column: Name
    """The column of real losses: in the catalogue, or in `table_id` if that is given. An event
    without one has no loss."""
    table_id: Name | None = None
    """The id of an uploaded table of losses. Rows of the same event are added."""
    by: Annotated[list[Name], Field(min_length=1, max_length=5)] | None = None
    """The columns that name an event in both that table and the catalogue. Left out, they are
    the catalogue's `event_columns`."""
    attachment: NonNegative
    """The real loss of one event above which the sponsor wants to be paid."""
    exhaustion: Positive
    """The real loss at which the sponsor wants the whole face value."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.exhaustion < self.attachment:
            raise InvalidField(
                "exhaustion",
                detail=f"Set the exhaustion at or above the attachment of {self.attachment:g}.",
            )
        if self.by and not self.table_id:
            raise InvalidField("by", detail="Give the `table_id` of the losses, or leave this out.")
        return self


class CatalogueEvent(Schema):
    """One event of a hazard catalogue."""

    event: str
    """Its cells in `event_columns`, or its id, or else its row."""
    row: int
    """Its first row in the table, counting from 1."""
    year: int | None
    """The year that it belongs to; null if the table has no years."""
    date: str | None
    """The day of its earliest row, as YYYY-MM-DD; null if the table does not give it."""


class ZoneReading(Schema):
    """What an event comes to in one zone."""

    zone: str
    """The zone's name."""
    reading: float
    """The worst measure on the part of the event's track that is inside the zone."""
    write_down: float
    """Fraction of the face value that the zone's payouts give for that."""


class PayingEvent(CatalogueEvent):
    """An event that would have cost a whole bond some principal."""

    zone: str
    """The zone that pays most for it; the first of them, if several tie."""
    reading: float
    """The worst measure on the part of its track that is inside that zone."""
    write_down: float
    """Fraction of the face value that it writes off, once its zones are combined."""
    amount: float
    """The same, in the face value's unit."""
    zones: list[ZoneReading] | None = None
    """Where several zones add up to the write-down, the 20 that pay most; otherwise null."""


class ZoneLoss(Schema):
    """One zone's part in the risk."""

    name: str
    """The zone."""
    annual_expected_loss: float
    """The mean fraction of face value that it writes off in a year. These add up to the whole."""
    paying_events: int
    """Number of events whose write-down it decides or adds to."""
    worst_reading: float | None
    """The worst of any event in the catalogue; null if none enters the zone."""


class LossInterval(Schema):
    """A 90% interval for an expected loss, as fractions of the face value."""

    low: float
    """Lower end."""
    high: float
    """Upper end."""


class CatalogueSummary(Schema):
    """What a catalogue's events would cost a whole bond that is on risk for one calendar year.

    These figures are not simulated, and do not depend on the bond's term or valuation.
    """

    rows: int
    """Number of rows that were read."""
    events: int
    """Number of events that they make."""
    missing_measures: int
    """Number of those rows whose measure is missing, and which give no reading."""
    annual_expected_loss: float
    """Mean fraction of the face value lost in a year."""
    annual_expected_loss_interval: LossInterval | None
    """What the length of the record leaves in doubt, from resampling its years. It is null for a
    catalogue with rates."""
    by_zone: list[ZoneLoss]
    """One for each zone, in their order."""
    paying_event_count: int
    """Number of events that would have paid."""
    paying_events: list[PayingEvent]
    """Those events in order of time, or the 1,000 that pay most."""


class MismatchedEvent(CatalogueEvent):
    """An event for which the bond pays more or less than the sponsor's layer would."""

    loss: float | None
    """Its real loss; null if none is given, which counts as 0."""
    wanted: float
    """The fraction of the sponsor's layer that this loss uses up."""
    paid: float
    """The fraction of the face value that the zones write off."""


class Mismatch(Schema):
    """The shortfalls, or the overpayments, as fractions of the face value."""

    annual_mean: float
    """Their mean total in a year."""
    probability: float
    """The chance that a year has at least one."""
    event_count: int
    """Number of the catalogue's events that have one."""
    events: list[MismatchedEvent] | None
    """The 200 largest, largest first. It is null in a sweep."""


class BasisRisk(Schema):
    """How far a whole bond's payouts are from the sponsor's layer, event by event."""

    shortfall: Mismatch
    """Where the bond pays less than the layer would."""
    overpayment: Mismatch
    """Where it pays more."""
    annual_wanted: float
    """The mean total in a year of what the layer would pay, as a fraction of it."""
    miss_probability: float | None
    """The chance that the bond pays nothing for an event that enters the layer; null if none
    does."""
    false_payout_probability: float | None
    """The chance that an event for which the bond pays does not enter the layer; null if it pays
    for none."""
