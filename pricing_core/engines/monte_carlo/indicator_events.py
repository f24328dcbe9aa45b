"""The events of a block of paths, as a multi-indicator risk model hands them to its trigger."""

from typing import NamedTuple

import numpy as np


class IndicatorEvents(NamedTuple):
    """Events that pass no indicator's floor may be left out, and only counted.

    Cell c of path p holds the events from `offsets[p, c]` up to `offsets[p, c + 1]`.
    """

    offsets: np.ndarray
    counts: np.ndarray  # By path and cell: all its events, if `Needs.counted` asks for them.
    names: tuple[str, ...]
    values: np.ndarray  # By indicator, as in `names`, and event.
