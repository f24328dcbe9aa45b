"""Buildings, their damage curves and the intensities that they see, inline or in tables."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import Fraction, InvalidField, Name, Number, Real, Schema, require_increasing
from models.tables import RowFilter

MAX_CURVE_POINTS = 1000
MAX_BUILDING_VALUE = 1e18


class DamagePoint(Schema):
    """The damage at one intensity."""

    intensity: Real
    """Depth, wind speed or shaking at the building, in the unit of the levels or footprint."""
    mean: Fraction
    """Mean damage, as a fraction of the building's value."""
    std: Fraction = 0
    """Standard deviation of the damage, as a fraction of the building's value."""


class DamageCurve(Schema):
    """Damage against intensity: linear between the points, and flat beyond both ends."""

    name: Name
    """The name that buildings use."""
    points: Annotated[list[DamagePoint], Field(min_length=1, max_length=MAX_CURVE_POINTS)]
    """In increasing order of intensity, with a mean that never falls."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        require_increasing(self.points, "points", "intensity")
        for index, (lower, higher) in enumerate(pairwise(self.points), start=1):
            if higher.mean < lower.mean:
                raise InvalidField(
                    "points",
                    index,
                    "mean",
                    detail=f"Curve {self.name!r} falls from {lower.mean:g} to {higher.mean:g} at "
                    f"intensity {higher.intensity:g}: give a mean of at least {lower.mean:g}.",
                )
        return self


class Building(Schema):
    """One insured property."""

    id: Name
    """A name of your choice, used once."""
    value: Annotated[Number, Field(ge=0, le=MAX_BUILDING_VALUE)]
    """Insured value. Every amount in the result comes in its unit."""
    elevation: Real | None = None
    """In the unit of the levels: the building sees an intensity of level − elevation. Needed
    unless there is a footprint, which overrides it."""
    curve: Name
    """The name of its damage curve."""


class _FromTable(Schema):
    table_id: Name
    """The id of an uploaded table."""
    where: Annotated[list[RowFilter], Field(max_length=20)] | None = None
    """Only the rows that pass every filter are read."""


class BuildingTable(_FromTable):
    """A table with one row for each building."""

    id_column: Name = "id"
    """The column of building ids."""
    value_column: Name = "value"
    """The column of insured values."""
    elevation_column: Name = "elevation"
    """The column of elevations, in the unit of the levels. Not read if there is a footprint."""
    curve_column: Name = "curve"
    """The column of curve names."""


class LongCurveTable(_FromTable):
    """A table with one row for each point of each curve, in any order."""

    type: Literal["long"]
    curve_column: Name = "curve"
    """The column of curve names."""
    intensity_column: Name = "intensity"
    """The column of intensities."""
    mean_column: Name = "mean"
    """The column of mean damage, as a fraction of value."""
    std_column: Name | None = None
    """The column of standard deviations, as a fraction of value. If left out, the column `std`,
    or 0 if there is none."""


class HazusCurveTable(_FromTable):
    """Hazus depth-damage curves: a row for each, with percent damage in `ft04m` … `ft24`."""

    type: Literal["hazus"]
    depth_unit: Literal["feet", "metres"]
    """The unit of your levels and elevations, or footprint. The table's feet are turned into it."""
    curve_column: Name | None = None
    """The column of curve names. If left out, the one whose name ends in `DmgFnID`."""


CurveTable = Annotated[LongCurveTable | HazusCurveTable, Field(discriminator="type")]


class FootprintTable(_FromTable):
    """A table with the intensity at each building for each level, with no gaps."""

    level_column: Name = "level"
    """The column of hazard levels."""
    building_column: Name = "building"
    """The column of building ids."""
    intensity_column: Name = "intensity"
    """The column of intensities, in the unit of the damage curves."""
