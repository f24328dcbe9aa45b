"""Risk models: where events come from."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from models.base import (
    Calibrated,
    Fraction,
    InvalidField,
    Name,
    NonNegative,
    Number,
    Schema,
    require_unique,
)
from models.copula import Copula
from models.frequency import MAX_EVENT_RATE, Frequency
from models.hazard import HazardCatalogueRisk
from models.loss_tables import EventTableRisk, YearTableRisk
from models.severity import Severity

MAX_STATES = 100
MAX_PERILS = 50

# Published matrices are rounded to a few digits; rows this close to 1 are rescaled.
_SUM_TOLERANCE = 1e-5


class CompoundRisk(Schema):
    """A random number of independent losses."""

    type: Literal["compound"]
    frequency: Frequency
    """How many events occur, and when."""
    severity: Severity
    """The size of each."""
    diffusion: NonNegative = 0
    """σ of a Brownian term in total loss, in loss units per square root of a year. Only for a
    `steps` trigger."""


class State(Schema):
    """One state. Give exactly one of `rate`, `waiting_time` and `absorbing`."""

    name: Name
    """A name of your choice."""
    severity: Severity
    """The loss caused by an event that enters this state."""
    rate: Annotated[Number, Field(gt=0, le=MAX_EVENT_RATE)] | None = None
    """Events a year while in this state; waits are exponential."""
    waiting_time: Severity | None = None
    """The law of the wait for the next event, in years."""
    absorbing: Annotated[bool, Field(strict=True)] = False
    """Whether no event follows the one that enters this state."""

    @model_validator(mode="after")
    def _one_wait(self) -> Self:
        if (self.rate is not None) + (self.waiting_time is not None) + self.absorbing != 1:
            raise ValueError("Give exactly one of `rate`, `waiting_time` and `absorbing: true`.")
        return self


class SemiMarkovRisk(Schema):
    """Each wait depends on the state being left, and each loss on the state entered."""

    type: Literal["semi_markov"]
    states: Annotated[list[State], Field(min_length=1, max_length=MAX_STATES)]
    """The states, in the order of the matrix."""
    transitions: list[list[Fraction]]
    """Row i holds the probabilities of the state entered after state i, and sums to 1."""
    initial: list[Fraction] | None = None
    """Probability of each state at the valuation. If left out, the stationary law of the chain
    of events, given that it has not been absorbed."""
    diffusion: NonNegative = 0
    """σ of a Brownian term in total loss, in loss units per square root of a year. Only for a
    `steps` trigger."""

    @model_validator(mode="after")
    def _valid_transitions(self) -> Self:
        require_unique(self.states, "states", "name")
        if all(state.absorbing for state in self.states):
            raise InvalidField("states", detail="Include a state that is not absorbing.")
        if len(self.transitions) != len(self.states):
            raise InvalidField(
                "transitions",
                detail=f"Give one row for each of the {len(self.states)} states, "
                f"not {len(self.transitions)}.",
            )
        for index, (state, row) in enumerate(zip(self.states, self.transitions, strict=True)):
            label = f"Row {index + 1} (from {state.name!r})"
            self._require_probabilities(row, label, "transitions", index)
            if state.absorbing and row[index] < 1 - _SUM_TOLERANCE:
                raise InvalidField(
                    "transitions",
                    index,
                    detail=f"{label} leaves an absorbing state: put 1 on its diagonal.",
                )
        if self.initial is not None:
            self._require_probabilities(self.initial, "`initial`", "initial")
        return self

    def _require_probabilities(self, row: list[float], label: str, *path: str | int) -> None:
        if len(row) != len(self.states):
            raise InvalidField(
                *path,
                detail=f"{label} has {len(row)} entries: give one for each of the "
                f"{len(self.states)} states.",
            )
        if abs(sum(row) - 1) > _SUM_TOLERANCE:
            raise InvalidField(*path, detail=f"{label} sums to {sum(row):.7g}: make it sum to 1.")


class Indicator(Schema):
    """One measure of an event's size."""

    name: Name
    """The name that the trigger and the copula use."""
    severity: Severity
    """Its law for one event."""


class MultiIndicatorRisk(Schema):
    """Events measured by several dependent indicators."""

    type: Literal["multi_indicator"]
    frequency: Frequency
    """How many events occur, and when."""
    indicators: Annotated[list[Indicator], Field(min_length=2, max_length=8)]
    """The measures of each event."""
    copula: Copula
    """Their dependence."""

    @model_validator(mode="after")
    def _groups_known(self) -> Self:
        require_unique(self.indicators, "indicators", "name")
        free = [indicator.name for indicator in self.indicators]
        for index, group in enumerate(self.copula.groups or ()):
            for place, member in enumerate(group.members):
                if member not in free:
                    raise InvalidField(
                        *("copula", "groups", index, "members", place),
                        detail=f"{member!r} is an unknown indicator, or is already in a group. "
                        f"Still free: {', '.join(free) or 'none'}.",
                    )
                free.remove(member)
        return self


PerilRisk = Annotated[
    CompoundRisk | SemiMarkovRisk | EventTableRisk | YearTableRisk | Calibrated,
    Field(discriminator="type"),
]


class Peril(Schema):
    """One of several sources of events."""

    name: Name
    """The name that the trigger, past events and the result use."""
    risk: PerilRisk
    """Any model of losses that has no absorbing state and no diffusion."""
    catalogue: Name | None = None
    """Tables with the same label are drawn together: the same year and sample, or the same event.
    It is the `table_id` if left out. Everything else is independent."""

    @model_validator(mode="after")
    def _can_merge(self) -> Self:
        risk = self.risk
        if getattr(risk, "diffusion", 0):
            raise InvalidField(
                "risk", "diffusion", detail="A peril's losses must all be events: set this to 0."
            )
        for index, state in enumerate(getattr(risk, "states", ())):
            if state.absorbing:
                raise InvalidField(
                    *("risk", "states", index, "absorbing"),
                    detail="A peril cannot be absorbed. Give this state a `rate`, or price the "
                    "model by itself.",
                )
        if self.catalogue and not isinstance(risk, EventTableRisk | YearTableRisk):
            raise InvalidField(
                "catalogue",
                detail="Only tables share a catalogue, and a model is always independent of the "
                "other perils: leave this out.",
            )
        return self


class MultiPerilRisk(Schema):
    """The events of several perils, in order of time. Each is a separate occurrence."""

    type: Literal["multi_peril"]
    perils: Annotated[list[Peril], Field(min_length=1, max_length=MAX_PERILS)]
    """Simultaneous events from different tables follow this order."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        require_unique(self.perils, "perils", "name")
        for numbers in self.catalogues():
            for number in numbers:
                if self.perils[number].risk.type != self.perils[numbers[0]].risk.type:
                    raise InvalidField(
                        *("perils", number, "catalogue"),
                        detail="A year table and an event table cannot be drawn together. Give "
                        "this peril a `catalogue` of its own.",
                    )
        return self

    def catalogues(self) -> list[list[int]]:
        """The numbers of the perils that are drawn together, for each catalogue or model."""
        members: dict[str | int, list[int]] = {}
        for number, peril in enumerate(self.perils):
            label = peril.catalogue or getattr(peril.risk, "table_id", None)
            members.setdefault(label or number, []).append(number)
        return list(members.values())


Risk = Annotated[
    CompoundRisk
    | SemiMarkovRisk
    | MultiIndicatorRisk
    | EventTableRisk
    | YearTableRisk
    | MultiPerilRisk
    | HazardCatalogueRisk
    | Calibrated,
    Field(discriminator="type"),
]
