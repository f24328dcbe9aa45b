"""One event as a trigger's rule sees it, and what a risk model says about its events."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

# The `event_id` of an event from a model that has no table of events.
NO_EVENT_ID = 0


class Event(NamedTuple):
    """One catastrophe. The fields after `risk_year` are as in `EventSet`."""

    time: float  # In years from the valuation.
    loss: float
    risk_year: int  # 0 for the risk year in which the valuation falls, 1 for the next, and so on.
    event_id: int = NO_EVENT_ID
    peril: int = 0
    indicators: tuple[float, ...] = ()
    absorbs: bool = False  # Whether it takes a semi-Markov chain into an absorbing state.


@dataclass(frozen=True)
class EventTraits:
    """What a risk model's events are like, so that a trigger can check that it suits them."""

    risk_type: str  # The model's `type` in a request, for error messages.
    diffusion: bool = False  # Whether total loss also moves between events.
    absorbing: bool = False  # Whether an event can end the process for good.
    tracks: bool = False  # Whether each event has a track or an epicentre in place of a loss.
    perils: tuple[str, ...] = ()  # The names of the perils, if the model has several.
    # For events that have several measures in place of one loss: each indicator's name and its
    # quantile function, in the order of the model.
    indicators: Mapping[str, Callable[[float], float]] = field(default_factory=dict)
