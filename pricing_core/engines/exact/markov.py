"""A semi-Markov model with exponential waits, which is a Markov chain in continuous time.

The chain is solved by uniformisation: a Poisson clock ticks at the fastest state's rate, and at
each tick a state is left with the probability (its own rate) / (the clock's rate).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Legendre
from scipy import special

from pricing_core._numerics.jit import kernel
from pricing_core.common.plan import Checkpoint
from pricing_core.engines.exact.counts import POINT_SECONDS
from pricing_core.engines.loss_profile import MOMENTS
from pricing_core.risk.chain import Chain

# How many points of a transform the kernel works on at once.
_LANES = 64
# Row k: the derivatives of Legendre polynomial k, on a time step of length 1, at the step's end.
_END_DERIVATIVES = np.array(
    [[Legendre.basis(k, [0, 1]).deriv(n)(1.0) for n in range(MOMENTS)] for k in range(MOMENTS)]
)


@dataclass(frozen=True, eq=False)
class MarkovArrivals:
    """`Arrivals` from a Markov chain. An event's kind is the state that it enters."""

    chain: Chain
    rates: np.ndarray  # The yearly rate of leaving each state. It is 0 in an absorbing one.
    times: np.ndarray  # The years on risk by each date, never decreasing.
    survivors_only: bool  # Whether absorbed paths are left out of `pgf`.
    checkpoint: Checkpoint

    @property
    def dates(self) -> int:
        return len(self.times)

    @property
    def peak_count(self) -> float:
        return float(self.rates.max() * self.times[-1])

    @property
    def seconds(self) -> float:
        states = len(self.rates)
        products = sum(min(self._costs(ticks)) for ticks in self._mean_ticks())
        return POINT_SECONDS * self.dates + products * states * (2e-9 + 4e-10 * states)

    def select(self, dates: Sequence[int]) -> "MarkovArrivals":
        return replace(self, times=self.times[list(dates)])

    def pgf(self, offsets: np.ndarray) -> Iterator[np.ndarray]:
        """π·exp(t·(Λ·P·diag(z) − Λ)) for each date t, summed over the states that count.

        π is the initial law, P the transition matrix, Λ the diagonal of rates and z = 1 + offsets.
        """
        z = 1 + offsets
        weights = np.repeat(self.chain.initial[:, None].astype(complex), z.shape[1], axis=1)
        counted = ~self.chain.absorbing | (not self.survivors_only)
        for ticks in self._mean_ticks():
            series, squaring = self._costs(ticks)
            advance = self._by_series if series <= squaring else self._by_squaring
            weights = advance(weights, z, ticks)
            yield weights[counted].sum(axis=0)

    def absorption_moments(self, risk_time: np.ndarray) -> np.ndarray:
        """When absorption comes: E[Lₖ(s); absorbed in the time step], by k and time step.

        Lₖ is a Legendre polynomial, s runs from −1 to 1 across the step, and `risk_time` is the
        years on risk at each boundary. The chain is extended by states that integrate the absorbed
        mass again and again, so that one matrix exponential integrates by parts exactly, however
        fast the absorption.
        """
        from scipy.linalg import expm

        live = ~self.chain.absorbing
        states = int(live.sum())
        flows = (self.rates[:, None] * self.chain.transitions)[live]
        generator = np.zeros((states + MOMENTS, states + MOMENTS))
        generator[:states, :states] = flows[:, live] - np.diag(self.rates[live])
        generator[:states, states] = flows[:, ~live].sum(axis=1)
        integrators = np.diag(np.arange(1, states + MOMENTS) > states, 1)
        signs = (-1.0) ** np.arange(MOMENTS)

        moments = np.zeros((MOMENTS, len(risk_time) - 1))
        alive = self.chain.initial[live]
        for time_step, years in enumerate(np.diff(risk_time)):
            after = alive @ expm(generator * years + integrators)[:states]
            alive = after[:states]
            moments[:, time_step] = _END_DERIVATIVES @ (signs * after[states:])
        moments[:, 0] += self.chain.initial[~live].sum() * signs
        return moments

    def _mean_ticks(self) -> list[float]:
        """The mean number of ticks of the uniformising clock from each date to the next."""
        return (np.diff(self.times, prepend=0.0) * self.rates.max()).tolist()

    def _costs(self, ticks: float) -> tuple[float, float]:
        """The cost of `_by_series` and of `_by_squaring`, in products of a vector with a matrix."""
        states = len(self.rates)
        squaring = _series_length(1.0) + (4 + 60 / states**2) * math.log2(ticks + 2)
        return _series_length(ticks), states * squaring

    def _by_series(self, weights: np.ndarray, z: np.ndarray, ticks: float) -> np.ndarray:
        """Advance `weights`, by state and point, over a Poisson number of ticks with this mean."""
        leaving = self.rates / self.rates.max()
        moves = leaving[:, None] * self.chain.transitions
        n = np.arange(_series_length(ticks))
        poisson = np.exp(special.xlogy(n, ticks) - ticks - special.gammaln(n + 1))
        poisson /= poisson.sum()
        after = np.empty_like(weights)
        block = max(_LANES, 10**8 // (len(n) * moves.size))
        for start in range(0, weights.shape[1], block):
            self.checkpoint()
            stop = min(start + block, weights.shape[1])
            _sum_series(weights, z, moves, 1 - leaving, poisson, start, stop, after)
        return after

    def _by_squaring(self, weights: np.ndarray, z: np.ndarray, ticks: float) -> np.ndarray:
        """Advance `weights` over very many ticks, by squaring the matrix of a short time."""
        states = len(self.rates)
        squarings = max(0, math.ceil(math.log2(ticks)))
        block = max(1, 2**16 // states**2)
        after = np.empty_like(weights)
        for start in range(0, weights.shape[1], block):
            part = np.s_[:, start : start + block]
            identity = np.repeat(np.eye(states, dtype=complex), z[part].shape[1], axis=1)
            short = self._by_series(identity, np.tile(z[part], states), ticks / 2**squarings)
            matrices = np.ascontiguousarray(short.reshape(states, states, -1).transpose(2, 0, 1))
            for _ in range(squarings):
                matrices = matrices @ matrices
            after[part] = np.einsum("pij,jp->ip", matrices, weights[part])
        return after


@kernel
def _sum_series(
    weights: np.ndarray,
    z: np.ndarray,
    moves: np.ndarray,
    staying: np.ndarray,
    poisson: np.ndarray,
    start: int,
    stop: int,
    after: np.ndarray,
) -> None:
    """Advance a Markov chain's generating function over a Poisson number of ticks of a clock.

    `weights`, `z` and `after` are complex, by state and point of the transform. For each point from
    `start` up to `stop`, this sets after = Σ poisson[n]·weights·Mⁿ by Horner's rule. The matrix of
    one tick is M = moves·diag(z) + diag(staying): the chain moves from state i to j with the
    probability `moves[i, j]`, which is an event and multiplies by `z[j]`, or else it stays put.
    """
    states = len(staying)
    # A row holds `_LANES` points: their real parts, and then their imaginary parts.
    shape = states, 2 * _LANES
    initial = np.zeros(shape)
    factor = np.zeros(shape)
    total = np.zeros(shape)
    moved = np.zeros(shape)
    for offset in range(start, stop, _LANES):
        lanes = min(_LANES, stop - offset)
        for j in range(states):
            for k in range(lanes):
                value = weights[j, offset + k]
                initial[j, k], initial[j, _LANES + k] = value.real, value.imag
                value = z[j, offset + k]
                factor[j, k], factor[j, _LANES + k] = value.real, value.imag
        total.fill(0.0)
        for probability in poisson[::-1]:
            moved.fill(0.0)
            for i in range(states):
                for j in range(states):
                    move = moves[i, j]
                    if move:
                        for k in range(2 * _LANES):
                            moved[j, k] += move * total[i, k]
            for j in range(states):
                stay = staying[j]
                for k in range(_LANES):
                    x, y = moved[j, k], moved[j, _LANES + k]
                    a, b = factor[j, k], factor[j, _LANES + k]
                    moved[j, k], moved[j, _LANES + k] = x * a - y * b, x * b + y * a
                for k in range(2 * _LANES):
                    total[j, k] = moved[j, k] + stay * total[j, k] + probability * initial[j, k]
        for j in range(states):
            for k in range(lanes):
                after[j, offset + k] = complex(total[j, k], total[j, _LANES + k])


def _series_length(ticks: float) -> int:
    """A number that a Poisson count of this mean reaches with a probability under 1e-16."""
    return int(ticks + 8.5 * math.sqrt(ticks) + 11) if ticks else 1
