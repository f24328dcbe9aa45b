"""Patterns in a total's law that are too fine for a lattice to show.

A thousand losses of almost exactly 1 add up to a staircase. A coarse lattice sees a smooth curve,
and so does the next finer one, so comparing the two proves nothing. The staircase shows instead in
the event's own characteristic function, which is still near 1 at the frequency of the stairs.
"""

import math

import numpy as np
from scipy import fft

from pricing_core.engines.exact.event_law import EventLaw

_INTERVALS = 2**15
_OCTAVES = 2.0 ** np.arange(-40, 0.1, 0.25)
# Among atoms, a peak this high is taken to reach 1 between the frequencies that are sampled.
_HIGH_PEAK = 0.7


class Periodicity:
    """The largest modulus of an event's characteristic function beyond any given frequency.

    Only values between 0 and `top` count. A greater one exceeds every level, and leaves no pattern.
    """

    def __init__(self, law: EventLaw, top: float) -> None:
        levels = np.append(0.0, top * _OCTAVES)
        above = law.above(levels)
        inside = above[0] - above[-1]
        # The transform covers 8 times the range that holds 97% of the values.
        self._length = 8 * float(levels[1 + np.argmax(above[1:] - above[-1] <= 0.03 * inside)])
        if inside <= 0:
            self._envelope = np.zeros(2)
            return
        points = np.minimum(np.linspace(0.0, self._length, _INTERVALS + 1), top)
        modulus = np.abs(fft.rfft(-np.diff(law.above(points)))) / inside
        peaks = (modulus > _HIGH_PEAK) & (modulus > np.minimum.accumulate(modulus) + 0.05)
        modulus[peaks & bool(law.values.size)] = 1.0
        self._envelope = np.minimum(np.maximum.accumulate(modulus[::-1])[::-1], 1.0)

    def persistence(self, period: float) -> float:
        """The share of a pattern, of this period or a shorter one, that survives one event."""
        frequency = min(self._length / period, len(self._envelope) // 2)
        return float(self._envelope[math.floor(frequency)])
