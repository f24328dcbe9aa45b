"""Structure in a total that is too fine for a lattice to show.

A thousand losses of almost exactly 1 add up to a staircase. A coarse lattice sees a smooth curve,
and so does the next finer one, so comparing the two proves nothing. The staircase shows instead in
the event's own characteristic function, which is still near 1 at the frequency of the stairs.
"""

import math

import numpy as np
from scipy import fft

from pricing_core.engines.exact.events import EventLaw

_BINS = 2**15
_OCTAVES = 2.0 ** np.arange(-40, 0.1, 0.25)
# Among atoms, a peak this high is taken to reach 1 between the frequencies that are sampled.
_REVIVAL = 0.7


class Grain:
    """The largest modulus of a positive event's characteristic function, beyond any frequency."""

    def __init__(self, law: EventLaw, top: float) -> None:
        levels = np.append(0.0, top * _OCTAVES)
        above = law.above(levels)
        inside = above[0] - above[-1]
        # Events beyond the top decide the matter alone, and leave no pattern.
        self._span = 8 * float(levels[1 + np.argmax(above[1:] - above[-1] <= 0.03 * inside)])
        if inside <= 0:
            self._beyond = np.zeros(2)
            return
        edges = np.minimum(np.linspace(0.0, self._span, _BINS + 1), top)
        modulus = np.abs(fft.rfft(-np.diff(law.above(edges)))) / inside
        revived = (modulus > _REVIVAL) & (modulus > np.minimum.accumulate(modulus) + 0.05)
        modulus[revived & bool(law.values.size)] = 1.0
        self._beyond = np.minimum(np.maximum.accumulate(modulus[::-1])[::-1], 1.0)

    def coherence(self, period: float) -> float:
        """The share of a pattern, of this period or a shorter one, that survives one event."""
        return float(self._beyond[math.floor(min(self._span / period, len(self._beyond) // 2))])
