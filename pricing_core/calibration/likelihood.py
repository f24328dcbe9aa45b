"""Maximum likelihood, with standard errors and an honest verdict on convergence.

The search runs in coordinates that are relative to the starting point, so it takes the same steps
in any unit of loss. It ends with Newton's method, because scipy's optimisers neither prove that
they stopped at a maximum nor give a curvature good enough for standard errors.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from models.calibration import FittedParameter
from pricing_core.common.plan import Checkpoint

LogLikelihood = Callable[[np.ndarray], float]

# Differences are taken this many standard errors apart.
_PROBE = 0.01
# In search coordinates, where 1 is a factor of e: a standard error this large means a plateau.
_FLAT = 30.0
_NEWTON_STEPS = 40


class Unfit(Exception):
    """One candidate cannot be fitted. The message says why."""


@dataclass(frozen=True)
class Parameter:
    """A number to estimate. With no `unit` it is positive, and searched in logarithms."""

    name: str
    start: float
    low: float
    high: float
    unit: float | None = None


@dataclass(frozen=True)
class Estimate:
    """The best point found. Its covariance is `root @ root.T`, or unknown if it is no maximum."""

    names: tuple[str, ...]
    values: np.ndarray
    log_likelihood: float
    root: np.ndarray | None
    at_bound: tuple[str, ...] = ()

    @property
    def interior(self) -> bool:
        """Whether it is a maximum with no parameter on a limit."""
        return self.root is not None and not self.at_bound

    def named(self) -> dict[str, float]:
        return dict(zip(self.names, self.values.tolist(), strict=True))

    def std_errors(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Of a function of the parameters, by the delta method. NaN where there is none."""
        if self.root is None or not self.root.size:
            return np.full(np.shape(function(self.values)), np.nan)
        slopes = [
            (function(self.values + step) - function(self.values - step)) / 2e-5
            for step in 1e-5 * self.root.T
        ]
        return np.sqrt(np.square(slopes).sum(axis=0))

    def parameters(self) -> list[FittedParameter]:
        errors = np.zeros(len(self.names))
        if self.root is not None:
            errors = np.linalg.norm(self.root, axis=1)
        return fitted_parameters(self.names, self.values, errors)


def fitted_parameters(
    names: Sequence[str], values: Sequence[float] | np.ndarray, errors: Sequence[float] | np.ndarray
) -> list[FittedParameter]:
    """The rows of a result. An error of 0, as on a limit, is no estimate of an error."""
    return [
        FittedParameter(name=name, estimate=value, std_error=finite(error) or None)
        for name, value, error in zip(names, values, errors, strict=True)
    ]


def finite(value: float) -> float | None:
    """The value, unless it is NaN or infinite."""
    return float(value) if math.isfinite(value) else None


def independent(*parts: Estimate) -> Estimate:
    """One estimate from those of likelihoods that share no parameter."""
    from scipy.linalg import block_diag

    roots = [part.root for part in parts]
    return Estimate(
        tuple(name for part in parts for name in part.names),
        np.concatenate([part.values for part in parts]),
        sum(part.log_likelihood for part in parts),
        None if any(root is None for root in roots) else block_diag(*roots),
        tuple(name for part in parts for name in part.at_bound),
    )


def maximise(
    log_likelihood: LogLikelihood, parameters: Sequence[Parameter], checkpoint: Checkpoint
) -> Estimate:
    """The local maximum reached from the parameters' starts, within their limits."""
    surface = _Surface(log_likelihood, parameters, checkpoint)
    start = np.clip(0.0, surface.low, surface.high)
    if not math.isfinite(surface.cost(start)):
        raise Unfit("these values are impossible, or nearly so, under it")
    # A Newton step costs the square of the number of parameters.
    rough = surface.search(start, "BFGS") if len(parameters) > 7 else start
    best = surface.newton(rough)
    if best.root is None and len(parameters) <= 7:
        second = surface.newton(surface.search(start, "Nelder-Mead"))
        margin = -1e-6 if second.root is not None else 0.0
        if second.log_likelihood > best.log_likelihood + margin:
            return second
    return best


class _Surface:
    """The negative log-likelihood over the search coordinates."""

    def __init__(
        self, function: LogLikelihood, parameters: Sequence[Parameter], checkpoint: Checkpoint
    ) -> None:
        self._function, self._checkpoint = function, checkpoint
        self._names = tuple(item.name for item in parameters)
        self._limits = np.array([(item.low, item.high) for item in parameters], dtype=float).T
        self._start = np.clip([item.start for item in parameters], *self._limits)
        self._logged = np.array([item.unit is None for item in parameters])
        self._unit = np.array([item.unit or 1.0 for item in parameters])
        self.low, self.high = np.where(
            self._logged,
            np.log(self._limits / self._start),
            (self._limits - self._start) / self._unit,
        )

    def values(self, point: np.ndarray) -> np.ndarray:
        return np.where(self._logged, self._start * np.exp(point), self._start + self._unit * point)

    def cost(self, point: np.ndarray) -> float:
        self._checkpoint()
        value = float(self._function(self.values(point)))
        return -value if math.isfinite(value) else math.inf

    def search(self, start: np.ndarray, method: str) -> np.ndarray:
        from scipy.optimize import minimize

        # Not L-BFGS-B: its LAPACK calls wake threads, and on a busy machine take 20 times as long.
        options: dict[str, object] = {"maxiter": 200, "eps": 1e-6, "gtol": 1e-2}
        if method == "Nelder-Mead":
            steps = np.diag(np.where(start + 0.2 > self.high, -0.2, 0.2))
            simplex = np.vstack([start, start + steps])
            options = {"initial_simplex": simplex, "fatol": 1e-5, "xatol": 1e-3}
        ceiling = self.cost(start) + 1e9  # The optimisers cannot step back from an infinity.

        def cost(point: np.ndarray) -> float:
            inside = np.clip(point, self.low, self.high)
            return min(self.cost(inside), ceiling) + float(np.square(point - inside).sum())

        return np.clip(minimize(cost, start, method=method, options=options).x, self.low, self.high)

    def newton(self, point: np.ndarray) -> Estimate:
        cost, held, root = self.cost(point), None, None
        for _ in range(_NEWTON_STEPS):
            stuck = self._held(point, cost)
            fresh = held is None or (stuck != held).any()
            if fresh:
                held, basis = stuck, 0.01 * np.eye(len(point))[:, ~stuck]
            if stuck.all():
                root = basis
                break
            slope, curvature = self._derivatives(point, cost, basis)
            if not np.isfinite(curvature).all():
                basis = basis / 10
                continue
            bends, axes = np.linalg.eigh(curvature)
            spread = axes / np.sqrt(np.maximum(np.abs(bends), 1e-12))
            slope, basis = slope @ spread, basis @ spread
            # Only differences taken on the scale of the standard errors can be trusted.
            settled = not fresh and bends.max() < 100
            moved, lower = self._descend(point, cost, -basis @ slope)
            gain, point, cost = cost - lower, moved, lower
            if settled and gain < 1e-7:
                peaked = bends.min() > 0 and np.linalg.norm(basis, axis=1).max() < _FLAT
                root = basis if peaked and slope @ slope < 1e-3 else None
                break
            basis = basis / np.maximum(np.linalg.norm(basis, axis=0) / 5, 1)
        values = np.clip(self.values(point), *self._limits)
        if root is not None:
            root = root * np.where(self._logged, values, self._unit)[:, None]
        at_bound = tuple(name for name, flag in zip(self._names, stuck, strict=True) if flag)
        return Estimate(self._names, values, -cost, root, at_bound)

    def _held(self, point: np.ndarray, cost: float) -> np.ndarray:
        """Which coordinates press against a limit."""
        inward = (point <= self.low + 1e-9) * 1e-5 - (point >= self.high - 1e-9) * 1e-5
        return np.array(
            [bool(step.any()) and self.cost(point + step) >= cost for step in np.diag(inward)]
        )

    def _derivatives(
        self, point: np.ndarray, cost: float, basis: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        steps = _PROBE * basis.T
        ahead = np.array([self.cost(point + step) for step in steps])
        behind = np.array([self.cost(point - step) for step in steps])
        bends = ahead + behind - 2 * cost
        curvature = np.diag(bends)
        for i, j in combinations(range(len(steps)), 2):
            step = steps[i] + steps[j]
            both = self.cost(point + step) + self.cost(point - step) - 2 * cost
            curvature[i, j] = curvature[j, i] = (both - bends[i] - bends[j]) / 2
        return (ahead - behind) / (2 * _PROBE), curvature / _PROBE**2

    def _descend(
        self, point: np.ndarray, cost: float, step: np.ndarray
    ) -> tuple[np.ndarray, float]:
        step = step / max(np.abs(step).max() / 2, 1)
        for _ in range(20):
            moved = np.clip(point + step, self.low, self.high)
            lower = self.cost(moved)
            if lower < cost:
                return moved, lower
            if np.abs(step).max() < 1e-7:
                break
            step = step / 3
        return point, cost
