"""Archimedean copulas, flat or with one level of nested groups."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import InvalidField, Name, Number, Schema, added

MAX_THETA = 500
_INDEPENDENCE = {"gumbel": 1.0, "clayton": 1e-6, "frank": 1e-6}

CopulaFamily = Literal["gumbel", "clayton", "frank"]


class CopulaGroup(Schema):
    """Indicators that depend on each other more than on the rest."""

    members: Annotated[list[Name], Field(min_length=2, max_length=8)]
    """Indicator names. Each may be in one group only."""
    theta: Annotated[Number, Field(le=MAX_THETA)]
    """Dependence within the group; at least the outer `theta`, if the family is the same."""
    family: CopulaFamily | None = added()
    """The outer family if left out. Families can be mixed if the outer copula is independence, or
    if it is Frank and every group is a pair."""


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
        _require_dependence(self.family, self.theta, "theta")
        for index, group in enumerate(self.groups or ()):
            family = group.family or self.family
            least = self.theta
            rule = f"A nested theta must be at least the outer theta of {self.theta:g}"
            if family != self.family:
                _require_dependence(family, group.theta, "groups", index, "theta")
                if self.theta == _INDEPENDENCE[self.family]:
                    continue
                self._require_frank_pairs(index)
                least = least_theta_in_frank(family, self.theta)
                rule = (
                    f"Inside a Frank copula with a theta of {self.theta:g}, a {family} pair needs "
                    f"a theta of at least {math.ceil(1000 * least) / 1000:g}"
                )
            if group.theta < least:
                raise InvalidField("groups", index, "theta", detail=f"{rule}, not {group.theta:g}.")
        return self

    def _require_frank_pairs(self, index: int) -> None:
        """Refuse the group at `index`, of another family, unless it can be nested here."""
        if self.family != "frank":
            raise InvalidField(
                *("groups", index, "family"),
                detail=f"No other family can be nested in a {self.family} copula with this theta. "
                "Leave `family` out, or make the outer copula Frank, or independence, which is "
                "Gumbel with a theta of 1.",
            )
        for place, group in enumerate(self.groups or ()):
            if len(group.members) > 2:
                raise InvalidField(
                    *("groups", place, "members"),
                    detail="Where a Frank copula holds another family, each group must be a pair. "
                    "Give two members, or use one family throughout.",
                )


def _require_dependence(family: str, theta: float, *path: str | int) -> None:
    least = _INDEPENDENCE[family]
    if theta < least:
        raise InvalidField(
            *path,
            detail=f"A {family} copula needs a theta from {least:g} (independence) to "
            f"{MAX_THETA}, not {theta:g}. Negative dependence is not supported.",
        )


def least_theta_in_frank(family: str, outer: float) -> float:
    """The least theta of a pair of this family that can be nested in a Frank copula.

    The outer inverse generator must be a concave function of the pair's (Nelsen, "An introduction
    to copulas", section 4.4). For Gumbel that takes the greatest of a function over (0, 1).
    """

    def needed(u: float) -> float:
        return outer * u / -math.expm1(-outer * u) - 1

    if family == "gumbel":
        # The margin covers what lies between the points.
        return 1 + 1.001 * max(-math.log(k / 100) * needed(k / 100) for k in range(1, 100))
    return needed(1.0) if family == "clayton" else outer
