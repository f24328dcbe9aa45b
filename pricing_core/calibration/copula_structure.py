"""A copula's families and nesting, and the thetas that give it some rank correlations."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, Self, cast

import numpy as np
from scipy import special

from models.copula import MAX_THETA, CopulaFamily, least_theta_in_frank
from pricing_core.risk.copulas.distribution import Archimedean

# The inner groups of a nested copula, each as the indices of its indicators.
Nesting = tuple[tuple[int, ...], ...]

# The theta at which each family is, or is as good as, the independence copula.
INDEPENDENCE = {"gumbel": 1.0, "clayton": 1e-4, "frank": 1e-4}
_NODES, _WEIGHTS = special.roots_sh_legendre(120)


class Structure(NamedTuple):
    """All of a copula but its thetas, which are given with the outer one first."""

    family: CopulaFamily
    nesting: Nesting
    inner_family: CopulaFamily  # If it is not the outer one, that is Frank and groups are pairs.

    @classmethod
    def of(cls, copula: Archimedean) -> Self:
        inner = copula.groups[0].family if copula.groups else copula.family
        nesting = tuple(group.members for group in copula.groups)
        return cls(cast(CopulaFamily, copula.family), nesting, cast(CopulaFamily, inner))

    @property
    def is_mixed(self) -> bool:
        return self.inner_family != self.family

    def ungrouped(self, variables: int) -> tuple[int, ...]:
        return tuple(i for i in range(variables) if not any(i in group for group in self.nesting))

    def least_inner_theta(self, outer: float) -> float:
        """The least theta that a group may have, under this outer one."""
        return least_theta_in_frank(self.inner_family, outer) if self.is_mixed else outer

    def matching_thetas(self, kendall: np.ndarray) -> list[float]:
        """The valid thetas that come closest to the mean τ of the pairs that each governs."""
        apart = ~np.eye(len(kendall), dtype=bool)
        within = []
        for group in self.nesting:
            cells = np.ix_(group, group)
            within.append(_theta_for(self.inner_family, kendall[cells][apart[cells]].mean()))
            apart[cells] = False
        outer = _theta_for(self.family, kendall[apart].mean())
        least = self.least_inner_theta(outer)
        return [outer, *(max(theta, least) for theta in within)]

    def copula(self, thetas: Sequence[float], variables: int) -> Archimedean:
        pairs = zip(thetas[1:], self.nesting, strict=True)
        groups = tuple(Archimedean(self.inner_family, theta, group) for theta, group in pairs)
        return Archimedean(self.family, thetas[0], self.ungrouped(variables), groups)


def kendall_tau(family: str, theta: float) -> float:
    """Kendall's τ of the bivariate copula of this family and theta."""
    if family == "gumbel":
        return 1 - 1 / theta
    if family == "clayton":
        return theta / (theta + 2)
    upper_limit = min(theta, 60.0)
    debye = upper_limit / theta * (_WEIGHTS @ (1 / special.exprel(upper_limit * _NODES)))
    return 1 - 4 * (1 - debye) / theta


def spearman_rho(family: str, theta: float) -> float:
    """Spearman's ρ of the bivariate copula, 12·∬C − 3.

    The integral is taken on one side of the diagonal, where C is smooth, and doubled.
    """
    u = _NODES[:, None]
    below = Archimedean(family, theta, (0, 1)).cdf(np.broadcast_arrays(u, u * _NODES))
    return float(24 * _WEIGHTS @ (u * below) @ _WEIGHTS - 3)


def _theta_for(family: str, kendall: float) -> float:
    """The theta that gives this Kendall's τ, kept a little within the family's limits."""
    return float(np.interp(kendall, *_taus_and_thetas(family)))


@cache
def _taus_and_thetas(family: str) -> tuple[np.ndarray, np.ndarray]:
    thetas = INDEPENDENCE[family] + np.geomspace(0.01, 0.8 * MAX_THETA, 400)
    return np.array([kendall_tau(family, theta) for theta in thetas]), thetas
