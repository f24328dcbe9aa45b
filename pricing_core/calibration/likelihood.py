"""Maximum likelihood, with standard errors and an honest verdict on convergence.

The search runs in coordinates that are relative to the starting point, so it takes the same steps
in any unit of loss. It ends with Newton's method, because scipy's optimisers neither prove that
they stopped at a maximum nor give a curvature good enough for standard errors.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, compress
from typing import Self

import numpy as np

from models.calibration import FittedParameter
from pricing_core.common.plan import Checkpoint

LogLikelihood = Callable[[np.ndarray], float]

# The step of the finite differences, in standard errors.
_DIFFERENCE_STEP = 0.01
# A standard error this large means that the likelihood is flat. It is in search coordinates,
# where 1 is a factor of e in a positive parameter.
_FLAT = 30.0
_NEWTON_STEPS = 40


class FitError(Exception):
    """A candidate model cannot be fitted. The message says why, as the end of a sentence."""


@dataclass(frozen=True)
class Parameter:
    """A number to estimate, with its starting value and its limits.

    `unit` is the size of a typical change in it. Without one the parameter must be positive, and
    the search is over its logarithm.
    """

    name: str
    start: float
    low: float
    high: float
    unit: float | None = None


@dataclass(frozen=True)
class MleResult:
    """A maximum likelihood estimate, or the best point found where there is no proper maximum.

    The covariance of `values` is R·Rᵀ, where R is `covariance_root`. That is None unless the point
    is a maximum. `at_bound` names the parameters that ended on one of their limits.
    """

    names: Sequence[str]
    values: np.ndarray
    log_likelihood: float
    covariance_root: np.ndarray | None
    at_bound: tuple[str, ...] = ()

    @property
    def interior(self) -> bool:
        """Whether it is a maximum with no parameter on a limit."""
        return self.covariance_root is not None and not self.at_bound

    @property
    def std_errors(self) -> np.ndarray:
        """The standard error of each value, or NaN if the point is not a maximum."""
        if self.covariance_root is None:
            return np.full(len(self.values), np.nan)
        return np.linalg.norm(self.covariance_root, axis=1)

    def named(self) -> dict[str, float]:
        return dict(zip(self.names, self.values.tolist(), strict=True))

    def parameters(self, with_errors: bool = True) -> list[FittedParameter]:
        return fitted_parameters(self.names, self.values, self.std_errors * with_errors)

    def prefixed(self, prefix: str) -> Self:
        """The same estimate, with each name changed to `prefix.name`."""
        return replace(self, names=[f"{prefix}.{name}" for name in self.names])

    def transform(
        self, function: Callable[[np.ndarray], np.ndarray], names: Sequence[str] = ()
    ) -> Self:
        """The estimate of a function of the parameters, with its covariance by the delta method.

        Give `names` if the function's values are not called what the parameters are.
        """
        values = function(self.values)
        root = self.covariance_root
        if root is not None:
            slopes = [
                (function(self.values + step) - function(self.values - step)) / 2e-5
                for step in 1e-5 * root.T
            ]
            root = np.reshape(slopes, (len(slopes), len(values))).T
        return replace(self, names=names or self.names, values=values, covariance_root=root)


def fitted_parameters(
    names: Sequence[str], values: Sequence[float] | np.ndarray, errors: Sequence[float] | np.ndarray
) -> list[FittedParameter]:
    """Parameters as a result lists them. An error of 0 (on a limit) or NaN becomes None."""
    return [
        FittedParameter(name=name, estimate=value, std_error=finite_or_none(error) or None)
        for name, value, error in zip(names, values, errors, strict=True)
    ]


def small_count_factor(counts: np.ndarray) -> np.ndarray:
    """What widens the usual standard error of a share that rests on a count below 10.

    A count that is low by chance also has too low an error, so it gets that of one event more.
    """
    return np.where(counts < 10, np.sqrt(1 + 1 / np.maximum(counts, 1)), 1.0)


def finite_or_none(value: float) -> float | None:
    """The value, unless it is NaN or infinite."""
    return float(value) if math.isfinite(value) else None


def join_independent(*parts: MleResult) -> MleResult:
    """Join the estimates of likelihoods that share no parameter into one estimate."""
    from scipy.linalg import block_diag

    roots = [part.covariance_root for part in parts]
    return MleResult(
        [name for part in parts for name in part.names],
        np.concatenate([part.values for part in parts]),
        sum(part.log_likelihood for part in parts),
        None if any(root is None for root in roots) else block_diag(*roots),
        tuple(name for part in parts for name in part.at_bound),
    )


def maximise(
    log_likelihood: LogLikelihood, parameters: Sequence[Parameter], checkpoint: Checkpoint
) -> MleResult:
    """Find the local maximum reached from the parameters' starting values, within their limits."""
    objective = _Objective(log_likelihood, parameters, checkpoint)
    start = np.clip(0.0, objective.low, objective.high)
    if not math.isfinite(objective.cost(start)):
        raise FitError("these values are impossible, or nearly so, under it")
    # A Newton step takes n² evaluations for n parameters, so with many, BFGS gets close first.
    rough = objective.search(start, "BFGS") if len(parameters) > 7 else start
    best = objective.newton(rough)
    if best.covariance_root is None and len(parameters) <= 7:
        second = objective.newton(objective.search(start, "Nelder-Mead"))
        # A proper maximum wins a near tie.
        margin = -1e-6 if second.covariance_root is not None else 0.0
        if second.log_likelihood > best.log_likelihood + margin:
            return second
    return best


class _Objective:
    """The cost to minimise, which is the negative log-likelihood, in search coordinates.

    A coordinate is ln(value / start) for a positive parameter, and (value − start) / unit for any
    other. A `point` is always in these coordinates, and so are the limits `low` and `high`.
    """

    def __init__(
        self, function: LogLikelihood, parameters: Sequence[Parameter], checkpoint: Checkpoint
    ) -> None:
        self._function = function
        self._checkpoint = checkpoint
        self._names = [item.name for item in parameters]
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
        """The parameters' values at a point."""
        return np.where(self._logged, self._start * np.exp(point), self._start + self._unit * point)

    def cost(self, point: np.ndarray) -> float:
        self._checkpoint()
        value = float(self._function(self.values(point)))
        return -value if math.isfinite(value) else math.inf

    def search(self, start: np.ndarray, method: str) -> np.ndarray:
        """A point near the minimum, found by scipy's "BFGS" or "Nelder-Mead"."""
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

    def newton(self, point: np.ndarray) -> MleResult:
        """Run Newton's method from a point, holding any parameter that presses against a limit.

        The columns of `basis` are the directions in which differences are taken. Each step
        rescales them to make the Hessian the identity, so at a maximum they are a square root of
        the covariance.
        """
        cost = self.cost(point)
        held = None
        root = None
        for _ in range(_NEWTON_STEPS):
            at_limit = self._pressing_on_limit(point, cost)
            restarted = held is None or (at_limit != held).any()
            if restarted:
                held = at_limit
                basis = 0.01 * np.eye(len(point))[:, ~at_limit]
            if at_limit.all():
                root = basis
                break
            gradient, hessian = self._derivatives(point, cost, basis)
            if not np.isfinite(hessian).all():
                basis = basis / 10
                continue
            eigenvalues, eigenvectors = np.linalg.eigh(hessian)
            whitening = eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), 1e-12))
            gradient = gradient @ whitening
            basis = basis @ whitening
            # Only differences taken on the scale of the standard errors can be trusted.
            trusted = not restarted and eigenvalues.max() < 100
            previous_cost = cost
            point, cost = self._line_search(point, cost, -basis @ gradient)
            if trusted and previous_cost - cost < 1e-7:
                peaked = eigenvalues.min() > 0 and np.linalg.norm(basis, axis=1).max() < _FLAT
                root = basis if peaked and gradient @ gradient < 1e-3 else None
                break
            basis = basis / np.maximum(np.linalg.norm(basis, axis=0) / 5, 1)
        values = np.clip(self.values(point), *self._limits)
        if root is not None:
            root = root * np.where(self._logged, values, self._unit)[:, None]
        return MleResult(self._names, values, -cost, root, tuple(compress(self._names, at_limit)))

    def _pressing_on_limit(self, point: np.ndarray, cost: float) -> np.ndarray:
        """Which coordinates are on a limit, and would not lower the cost by leaving it."""
        inward = (point <= self.low + 1e-9) * 1e-5 - (point >= self.high - 1e-9) * 1e-5
        return np.array(
            [bool(step.any()) and self.cost(point + step) >= cost for step in np.diag(inward)]
        )

    def _derivatives(
        self, point: np.ndarray, cost: float, basis: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and Hessian of the cost along the columns of `basis`, by differences."""
        steps = _DIFFERENCE_STEP * basis.T
        ahead = np.array([self.cost(point + step) for step in steps])
        behind = np.array([self.cost(point - step) for step in steps])
        diagonal = ahead + behind - 2 * cost
        hessian = np.diag(diagonal)
        for i, j in combinations(range(len(steps)), 2):
            step = steps[i] + steps[j]
            both = self.cost(point + step) + self.cost(point - step) - 2 * cost
            hessian[i, j] = hessian[j, i] = (both - diagonal[i] - diagonal[j]) / 2
        return (ahead - behind) / (2 * _DIFFERENCE_STEP), hessian / _DIFFERENCE_STEP**2

    def _line_search(
        self, point: np.ndarray, cost: float, step: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Shorten a step until it lowers the cost, and return the new point and its cost.

        If no length does, the point stays where it is.
        """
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
