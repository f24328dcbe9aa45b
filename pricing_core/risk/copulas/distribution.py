"""The closed-form distribution function, C(u) = ψ(Σ ψ⁻¹(uᵢ)), where a group counts as one uᵢ.

| Family  | ψ⁻¹(u)                           |
|---------|----------------------------------|
| Gumbel  | (−log u)^θ                       |
| Clayton | u^−θ − 1                         |
| Frank   | −log((1 − e^(−θu)) / (1 − e^−θ)) |

ψ⁻¹(u) is called an exposure, and is kept as a logarithm so that no θ overflows it. Arguments are
tail probabilities, 1 − u, so that the upper tail keeps its digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from models.copula import Copula


@dataclass(frozen=True)
class Archimedean:
    """A copula that joins some variables, given by number, and some nested groups of others."""

    family: str
    theta: float
    members: tuple[int, ...]
    groups: tuple["Archimedean", ...] = ()

    def cdf(self, u: ArrayLike) -> np.ndarray:
        """P(every Uᵢ ≤ u[i])."""
        return 1 - self.any_in_tail(1 - np.asarray(u))

    def any_in_tail(self, tails: np.ndarray) -> np.ndarray:
        """P(some Uᵢ > 1 − tails[i])."""
        with np.errstate(all="ignore"):
            total = np.logaddexp.reduce(self.log_exposures(self.child_tails(tails)))
            if self.family == "frank":
                return np.log1p(-np.expm1(self.theta) * np.expm1(-np.exp(total))) / self.theta
            if self.family == "gumbel":
                return -np.expm1(-np.exp(total / self.theta))
            return -np.expm1(-np.logaddexp(0.0, total) / self.theta)

    def child_tails(self, tails: np.ndarray) -> np.ndarray:
        """The tail probability of each group, and then of each member."""
        nested = [group.any_in_tail(tails) for group in self.groups]
        return np.minimum([*nested, *tails[list(self.members)]], 1.0)

    def log_exposures(self, tails: np.ndarray) -> np.ndarray:
        """log ψ⁻¹(1 − tails)."""
        with np.errstate(all="ignore"):
            if self.family == "frank":
                return np.log(-np.log1p(-np.expm1(self.theta * tails) / np.expm1(self.theta)))
            hazard = -np.log1p(-tails)
            if self.family == "gumbel":
                return self.theta * np.log(hazard)
            return self.theta * hazard + np.log(-np.expm1(-self.theta * hazard))


def copula_of(spec: Copula, names: Sequence[str]) -> Archimedean:
    """The copula of two or more of the indicators, numbered as in `names`."""
    free, groups = set(range(len(names))), []
    for group in spec.groups or ():
        members = tuple(place for place, name in enumerate(names) if name in group.members)
        if len(members) > 1:
            groups.append(Archimedean(spec.family, group.theta, members))
            free -= set(members)
    if len(groups) == 1 and not free:
        return groups[0]
    return Archimedean(spec.family, spec.theta, tuple(sorted(free)), tuple(groups))
