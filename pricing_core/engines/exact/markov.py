"""A semi-Markov model with exponential waits, which is a Markov chain in continuous time."""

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

_LANES = 64
# Row k: the derivatives of Legendre polynomial k, on a cell of length 1, at the cell's end.
_END_DERIVATIVES = np.array(
    [[Legendre.basis(k, [0, 1]).deriv(n)(1.0) for n in range(MOMENTS)] for k in range(MOMENTS)]
)


@dataclass(frozen=True, eq=False)
class MarkovArrivals:
    """An event's kind is the state that it enters. With `survivors`, absorbed paths weigh 0."""

    chain: Chain
    rates: np.ndarray  # 0 in an absorbing state.
    times: np.ndarray  # Years on risk, never decreasing.
    survivors: bool
    checkpoint: Checkpoint

    @property
    def dates(self) -> int:
        return len(self.times)

    @property
    def busiest(self) -> float:
        return float(self.rates.max() * self.times[-1])

    @property
    def seconds(self) -> float:
        states = len(self.rates)
        products = sum(min(self._products(ticks)) for ticks in self._ticks())
        return POINT_SECONDS * self.dates + products * states * (2e-9 + 4e-10 * states)

    @property
    def poisson_means(self) -> None:
        return None

    def select(self, dates: Sequence[int]) -> "MarkovArrivals":
        return replace(self, times=self.times[list(dates)])

    def generate(self, gaps: np.ndarray) -> Iterator[np.ndarray]:
        """π·exp(t·(Λ·P·diag(1 + gap) − Λ)), summed over the states that count."""
        marks = 1 + gaps
        weights = np.repeat(self.chain.initial[:, None].astype(complex), gaps.shape[1], axis=1)
        counted = ~self.chain.absorbing | (not self.survivors)
        for ticks in self._ticks():
            stepping, squaring = self._products(ticks)
            advance = self._step if stepping <= squaring else self._leap
            weights = advance(weights, marks, ticks)
            yield weights[counted].sum(axis=0)

    def _ticks(self) -> list[float]:
        """The mean number of ticks, between dates, of a clock as fast as the fastest state."""
        return (np.diff(self.times, prepend=0.0) * self.rates.max()).tolist()

    def _products(self, ticks: float) -> tuple[float, float]:
        """The cost of `_step` and of `_leap`, in products of a vector with a matrix."""
        states = len(self.rates)
        return _terms(ticks), states * (_terms(1.0) + (4 + 60 / states**2) * math.log2(ticks + 2))

    def _step(self, weights: np.ndarray, marks: np.ndarray, ticks: float) -> np.ndarray:
        """Uniformisation: a Poisson mixture over ticks, at each of which a state may be left."""
        leaving, n = self.rates / self.rates.max(), np.arange(_terms(ticks))
        moves = leaving[:, None] * self.chain.transitions
        chances = np.exp(special.xlogy(n, ticks) - ticks - special.gammaln(n + 1))
        chances /= chances.sum()
        after, block = np.empty_like(weights), max(_LANES, 10**8 // (len(n) * moves.size))
        for start in range(0, weights.shape[1], block):
            self.checkpoint()
            stop = min(start + block, weights.shape[1])
            _mix_ticks(weights, marks, moves, 1 - leaving, chances, start, stop, after)
        return after

    def _leap(self, weights: np.ndarray, marks: np.ndarray, ticks: float) -> np.ndarray:
        """The same by repeated squaring, for when the ticks are very many."""
        states, squarings = len(self.rates), max(0, math.ceil(math.log2(ticks)))
        block, result = max(1, 2**16 // states**2), np.empty_like(weights)
        for start in range(0, weights.shape[1], block):
            part = marks[:, start : start + block]
            identity = np.repeat(np.eye(states, dtype=complex), part.shape[1], axis=1)
            short = self._step(identity, np.tile(part, states), ticks / 2**squarings)
            matrices = np.ascontiguousarray(short.reshape(states, states, -1).transpose(2, 0, 1))
            for _ in range(squarings):
                matrices = matrices @ matrices
            before = weights[:, start : start + block]
            result[:, start : start + block] = np.einsum("pij,jp->ip", matrices, before)
        return result


@kernel
def _mix_ticks(
    weights: np.ndarray,
    marks: np.ndarray,
    moves: np.ndarray,
    staying: np.ndarray,
    chances: np.ndarray,
    start: int,
    stop: int,
    after: np.ndarray,
) -> None:
    """Σ chances[n] × the weights after n ticks, by Horner's rule, a few points at a time."""
    states = len(staying)
    # Real parts lie in the first half of each row and imaginary parts in the second.
    first, mark = np.zeros((states, 2 * _LANES)), np.zeros((states, 2 * _LANES))
    now, moved = np.zeros((states, 2 * _LANES)), np.zeros((states, 2 * _LANES))
    for offset in range(start, stop, _LANES):
        lanes = min(_LANES, stop - offset)
        for j in range(states):
            for k in range(lanes):
                w, m = weights[j, offset + k], marks[j, offset + k]
                first[j, k], first[j, _LANES + k] = w.real, w.imag
                mark[j, k], mark[j, _LANES + k] = m.real, m.imag
        now.fill(0.0)
        for n in range(len(chances) - 1, -1, -1):
            moved.fill(0.0)
            for i in range(states):
                for j in range(states):
                    move = moves[i, j]
                    if move:
                        for k in range(2 * _LANES):
                            moved[j, k] += move * now[i, k]
            for j in range(states):
                stay, chance = staying[j], chances[n]
                for k in range(_LANES):
                    x, y, a, b = moved[j, k], moved[j, _LANES + k], mark[j, k], mark[j, _LANES + k]
                    moved[j, k], moved[j, _LANES + k] = x * a - y * b, x * b + y * a
                for k in range(2 * _LANES):
                    now[j, k] = moved[j, k] + stay * now[j, k] + chance * first[j, k]
        for j in range(states):
            for k in range(lanes):
                after[j, offset + k] = complex(now[j, k], now[j, _LANES + k])


def _terms(ticks: float) -> int:
    """A Poisson count of this mean reaches so many with a probability under 1e-16."""
    return int(ticks + 8.5 * math.sqrt(ticks) + 11) if ticks else 1


def absorption_moments(chain: Chain, rates: np.ndarray, risk_time: np.ndarray) -> np.ndarray:
    """E[Lₖ(s); absorbed in the cell], by Legendre polynomial and cell.

    The chain is extended by states that integrate the absorbed mass again and again, so that one
    matrix exponential integrates by parts exactly, however fast the absorption.
    """
    from scipy.linalg import expm

    live = ~chain.absorbing
    flows, states = (rates[:, None] * chain.transitions)[live], int(live.sum())
    generator = np.zeros((states + MOMENTS, states + MOMENTS))
    generator[:states, :states] = flows[:, live] - np.diag(rates[live])
    generator[:states, states] = flows[:, ~live].sum(axis=1)
    integrators = np.diag((np.arange(1, states + MOMENTS) > states).astype(float), 1)
    signs = (-1.0) ** np.arange(MOMENTS)

    moments, alive = np.zeros((MOMENTS, len(risk_time) - 1)), chain.initial[live]
    for cell, years in enumerate(np.diff(risk_time)):
        after = alive @ expm(generator * years + integrators)[:states]
        alive, moments[:, cell] = after[:states], _END_DERIVATIVES @ (signs * after[states:])
    moments[:, 0] += chain.initial[~live].sum() * signs
    return moments
