"""The cycle of a `cyclic` intensity, exp(cos(2πs / cycle_years)), for pricing and for fitting."""

import numpy as np
from scipy import special

# exp(cos x) = I₀(1) + 2·Σ Iₖ(1)·cos kx, and the terms beyond these are under 1e-16.
CYCLE_MEAN = float(special.iv(0, 1.0))
_ORDERS = np.arange(1.0, 15.0)
_TERMS = 2 * special.iv(_ORDERS, 1.0) / _ORDERS


def cycle_swing(speed: float, times: np.ndarray) -> np.ndarray:
    """The integral of exp(cos(speed·s)) − `CYCLE_MEAN`, from 0 to each time."""
    return (np.sin(speed * times[:, None] * _ORDERS) * _TERMS).sum(axis=1) / speed
