"""Finding the time step that holds a time, inside a kernel."""

from typing import NamedTuple, Self

import numpy as np

from pricing_core._numerics.jit import inline
from pricing_core.events.timeline import SAME_TIME, Timeline

_GUIDES = 1024


class StepLookup(NamedTuple):
    """A timeline's boundaries, with a guide table that says where to start looking among them."""

    boundaries: np.ndarray
    guides: np.ndarray  # The time step at each of some equally spaced times, from 0 to the horizon.
    guides_per_year: float

    @classmethod
    def from_timeline(cls, timeline: Timeline) -> Self:
        guides = timeline.step_at(np.linspace(0, timeline.horizon, _GUIDES + 1))
        return cls(timeline.boundaries, guides, _GUIDES / timeline.horizon)


@inline
def find_step(lookup: StepLookup, time: float) -> np.uint64:
    """The time step that holds a time up to the horizon. A step includes its end."""
    boundaries, guides, guides_per_year = lookup
    earlier = time - SAME_TIME
    step = np.uint64(guides[np.uint32(max(earlier, 0.0) * guides_per_year)])
    while boundaries[step + np.uint64(1)] < earlier and step < len(boundaries) - 2:
        step += np.uint64(1)
    return step
