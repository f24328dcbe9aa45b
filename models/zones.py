"""The `zones` trigger: a grid that pays by the measure of a storm or an earthquake inside it."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from models.base import Fraction, InvalidField, Name, Number, Real, Schema, require_unique

MAX_PAYOUTS = 100
BEYOND_THE_POLES = "A latitude runs from -90 to 90: are latitude and longitude swapped?"


def _on_the_globe(value: Any) -> Any:
    if isinstance(value, int | float) and abs(value) > 90:
        raise ValueError(BEYOND_THE_POLES)
    return value


def _check_position(position: list[float]) -> list[float]:
    longitude, latitude = position[:2]
    if abs(latitude) > 90:
        raise InvalidField(1, detail=f"{BEYOND_THE_POLES} GeoJSON puts the longitude first.")
    if abs(longitude) > 360:
        raise InvalidField(0, detail="Give a longitude in degrees, from -180 to 360.")
    return position


Latitude = Annotated[Number, Field(ge=-90, le=90), BeforeValidator(_on_the_globe)]
Longitude = Annotated[Number, Field(ge=-360, le=360)]
Position = Annotated[list[Real], Field(min_length=2, max_length=3), AfterValidator(_check_position)]
Rings = Annotated[list[Annotated[list[Position], Field(min_length=3)]], Field(min_length=1)]


class Box(Schema):
    """It holds its south and west edges, but not the other two. Degrees are north and east."""

    south: Latitude
    """The latitude of its southern edge."""
    north: Latitude
    """The latitude of its northern edge."""
    west: Longitude
    """The longitude of its western edge. If above `east`, the box spans the date line."""
    east: Longitude
    """The longitude of its eastern edge."""

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        if self.north <= self.south:
            raise InvalidField("north", detail=f"Set `north` above `south`, {self.south:g}.")
        if self.east == self.west or not -360 < self.east - self.west <= 360:
            raise InvalidField(
                "east", detail=f"Set `east` up to 360 degrees east of `west`, {self.west:g}."
            )
        return self


class Circle(Schema):
    """All within a great-circle distance of a place, the rim included."""

    latitude: Latitude
    """Of its centre, in degrees north."""
    longitude: Longitude
    """Of its centre, in degrees east."""
    radius_km: Annotated[Number, Field(gt=0, le=10_000)]
    """In kilometres, on a sphere whose radius is 6,371 km."""


class Polygon(Schema):
    """A GeoJSON polygon. It holds its edges, which are straight in latitude and longitude."""

    type: Literal["Polygon"]
    coordinates: Rings
    """The outline and then any holes, each a list of [longitude, latitude] in degrees."""
    bbox: Annotated[list[Real], Field(max_length=6)] | None = None
    """GeoJSON's bounding box, which is not used."""


class MultiPolygon(Schema):
    """Several GeoJSON polygons that make one zone."""

    type: Literal["MultiPolygon"]
    coordinates: Annotated[list[Rings], Field(min_length=1)]
    """The `coordinates` of each polygon."""
    bbox: Annotated[list[Real], Field(max_length=6)] | None = None
    """GeoJSON's bounding box, which is not used."""


class Payout(Schema):
    """What a reading writes off."""

    at: Real
    """A reading that equals this, or is worse, pays. It is in the unit of the measure."""
    write_down: Fraction
    """Fraction of the original face value that is written off."""


class Zone(Schema):
    """An area and its payouts. Give exactly one of `box`, `circle` and `polygon`."""

    name: Name
    """The name that the result uses."""
    box: Box | None = None
    """An area between two latitudes and two longitudes."""
    circle: Circle | None = None
    """An area around a place."""
    polygon: Annotated[Polygon | MultiPolygon, Field(discriminator="type")] | None = None
    """GeoJSON geometry, longitude first."""
    max_depth_km: Annotated[Number, Field(ge=0, le=1000)] | None = None
    """Deeper earthquakes, and those of unknown depth, give no reading here."""
    payouts: Annotated[list[Payout], Field(min_length=1, max_length=MAX_PAYOUTS)]
    """From the mildest reading to the worst."""

    @model_validator(mode="after")
    def _one_area(self) -> Self:
        if [self.box, self.circle, self.polygon].count(None) != 2:
            raise ValueError("Give exactly one of `box`, `circle` and `polygon`.")
        return self

    def check_order(self, worse: str, *path: str | int) -> None:
        """Refuse payouts that do not run from mildest to worst. The zone is at `path`."""
        for index, (milder, payout) in enumerate(pairwise(self.payouts), start=1):
            if payout.at == milder.at or (payout.at > milder.at) != (worse == "higher"):
                raise InvalidField(
                    *(*path, "payouts", index, "at"),
                    detail=f"List payouts from mildest to worst. `worse` is {worse!r}, so each "
                    f"`at` must be {worse} than the last, but {payout.at:g} follows {milder.at:g}.",
                )
            if payout.write_down < milder.write_down:
                raise InvalidField(
                    *(*path, "payouts", index, "write_down"),
                    detail=f"A worse reading cannot write off less: give at least "
                    f"{milder.write_down:g}, or check `worse`.",
                )


class ZonesTrigger(Schema):
    """Each event writes off what its worst measure inside each zone calls for.

    It needs a `hazard_catalogue` risk. Give either `zones` or `zones_table_id`.
    """

    type: Literal["zones"]
    zones: Annotated[list[Zone], Field(min_length=1, max_length=5000)] | None = None
    """The zones, which may overlap."""
    zones_table_id: Name | None = None
    """The id of an uploaded table with a row for each zone and payout: `name`, `at`, `write_down`,
    and `south`, `north`, `west` and `east`. A circle has `latitude`, `longitude` and `radius_km`
    instead, and a polygon has `polygon`. `max_depth_km` is optional."""
    worse: Literal["higher", "lower"]
    """`higher` for a magnitude or a wind speed, and `lower` for a central pressure."""
    between: Literal["step", "linear"] = "step"
    """Whether a reading between two payouts takes the milder one, or is interpolated."""
    combine: Literal["max", "sum"] = "max"
    """Whether an event writes off the greatest of its zones' amounts, or their sum."""
    at_shift: Real = 0
    """Is added to every `at`, so that a sweep or a solution can move the whole grid."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.zones is None) == (self.zones_table_id is None):
            raise InvalidField("zones", detail="Give exactly one of `zones` and `zones_table_id`.")
        require_unique(self.zones or (), "zones", "name")
        for index, zone in enumerate(self.zones or ()):
            zone.check_order(self.worse, "zones", index)
        return self
