"""When a loss counts as equal to a level. Every trigger and both engines follow this one rule.

Floating-point sums are rounded, so 0.1 + 0.2 comes out a little above 0.3. A loss within `TIE` of
a level, in relative terms, is therefore taken to equal it: it reaches the level, and does not
exceed it.
"""

from typing import TypeVar

import numpy as np

Level = TypeVar("Level", float, np.ndarray)

TIE = 1e-11

# Write-downs that come within this fraction of face value of the whole principal take all of it.
PRINCIPAL_TOLERANCE = 1e-9


def to_exceed(level: Level) -> Level:
    """A loss exceeds `level` if it is above this."""
    return level * (1 + TIE)


def to_reach(level: Level) -> Level:
    """A loss reaches `level` if it is at least this."""
    return level * (1 - TIE)
