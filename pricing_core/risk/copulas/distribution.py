"""The closed-form distribution function, C(u) = ψ(Σ ψ⁻¹(uᵢ)), where a group counts as one uᵢ.

| Family  | ψ⁻¹(u)                           |
|---------|----------------------------------|
| Gumbel  | (−log u)^θ                       |
| Clayton | u^−θ − 1                         |
| Frank   | −log((1 − e^(−θu)) / (1 − e^−θ)) |

ψ is the family's generator. Its inverse is kept as a logarithm, so that no θ overflows it.
Arguments are tail probabilities, 1 − u, so that the upper tail keeps its digits.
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

    @classmethod
    def from_schema(cls, schema: Copula, names: Sequence[str]) -> "Archimedean":
        """The copula of two or more of the indicators, numbered as in `names`."""
        ungrouped = set(range(len(names)))
        groups = []
        for group in schema.groups or ():
            members = tuple(place for place, name in enumerate(names) if name in group.members)
            if len(members) > 1:
                groups.append(cls(group.family or schema.family, group.theta, members))
                ungrouped -= set(members)
        if len(groups) == 1 and not ungrouped:
            return groups[0]
        return cls(schema.family, schema.theta, tuple(sorted(ungrouped)), tuple(groups))

    @property
    def mixes_families(self) -> bool:
        return any(group.family != self.family for group in self.groups)

    def cdf(self, u: ArrayLike) -> np.ndarray:
        """P(every Uᵢ ≤ u[i])."""
        return 1 - self.any_in_tail(1 - np.asarray(u))

    def any_in_tail(self, tails: np.ndarray) -> np.ndarray:
        """P(some Uᵢ > 1 − tails[i])."""
        with np.errstate(all="ignore"):
            return self.tail_at(np.logaddexp.reduce(self.log_inverse(self.child_tails(tails))))

    def tail_at(self, total: np.ndarray) -> np.ndarray:
        """1 − ψ(t), where `total` is log t. It is the inverse of `log_inverse`."""
        with np.errstate(all="ignore"):
            if self.family == "frank":
                return np.log1p(-np.expm1(self.theta) * np.expm1(-np.exp(total))) / self.theta
            if self.family == "gumbel":
                return -np.expm1(-np.exp(total / self.theta))
            return -np.expm1(-np.logaddexp(0.0, total) / self.theta)

    def child_tails(self, tails: np.ndarray) -> np.ndarray:
        """The tail probability of each group, and then of each member."""
        nested = [group.any_in_tail(tails) for group in self.groups]
        return np.minimum([*nested, *tails[list(self.members)]], 1.0)

    def log_inverse(self, tails: np.ndarray) -> np.ndarray:
        """The logarithm of the inverse generator, log ψ⁻¹(1 − tails)."""
        with np.errstate(all="ignore"):
            if self.family == "frank":
                return np.log(-np.log1p(-np.expm1(self.theta * tails) / np.expm1(self.theta)))
            neg_log = -np.log1p(-tails)
            if self.family == "gumbel":
                return self.theta * np.log(neg_log)
            return self.theta * neg_log + np.log(-np.expm1(-self.theta * neg_log))
