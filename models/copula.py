"""Archimedean copulas, flat or with one level of nested groups."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import InvalidField, Name, Number, Schema

MAX_THETA = 500

CopulaFamily = Literal["gumbel", "clayton", "frank"]


class CopulaGroup(Schema):
    """Indicators that depend on each other more than on the rest."""

    members: Annotated[list[Name], Field(min_length=2, max_length=8)]
    """Indicator names. Each may be in one group only."""
    theta: Annotated[Number, Field(le=MAX_THETA)]
    """Dependence within the group; at least the outer `theta`."""


class Copula(Schema):
    """Dependence between the indicators of one event."""

    family: CopulaFamily
    """Gumbel joins the upper tails, Clayton the lower, and Frank neither."""
    theta: Annotated[Number, Field(le=MAX_THETA)]
    """Dependence between groups and ungrouped indicators. It starts from independence at 1 for
    Gumbel, and just above 0 for Clayton and Frank."""
    groups: Annotated[list[CopulaGroup], Field(max_length=4)] | None = None
    """Nested groups with a stronger dependence."""

    @model_validator(mode="after")
    def _valid_thetas(self) -> Self:
        least = 1.0 if self.family == "gumbel" else 1e-6
        if self.theta < least:
            raise InvalidField(
                "theta",
                detail=f"A {self.family} copula needs a theta from {least:g} (independence) to "
                f"{MAX_THETA}, not {self.theta:g}. Negative dependence is not supported.",
            )
        for index, group in enumerate(self.groups or ()):
            if group.theta < self.theta:
                raise InvalidField(
                    "groups",
                    index,
                    "theta",
                    detail=f"A nested theta must be at least the outer theta of {self.theta:g}, "
                    f"not {group.theta:g}.",
                )
        return self
