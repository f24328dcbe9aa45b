"""What the standard errors of all simulations have in common."""

from statistics import NormalDist

import numpy as np

# A 95% interval reaches this many standard errors to each side of a normal estimate.
Z_95 = NormalDist().inv_cdf(0.975)
# A standard error that rests on fewer hits than this is rough.
FEW_HITS = 20


def effective_hits(squares: np.ndarray | float, fourth_powers: np.ndarray | float) -> np.ndarray:
    """How many deviations of equal size would give these sums of their second and fourth powers.

    That is the number of hits on which a standard error really rests.
    """
    return squares**2 / np.maximum(fourth_powers, 1e-300)
