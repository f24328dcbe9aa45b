"""The kernel for the Frank copula, whose frailty is a whole number of units.

An arrival is kept as its tail probability, and a gap Z as 1 − e^−Z. The smallest of those is about
e^−θ, so the schema's limit on θ keeps them in range.
"""

import math

import numpy as np

from pricing_core._numerics.elementary import expm1, log1p
from pricing_core._numerics.jit import inline, kernel, routine
from pricing_core.risk.copulas.tree import (
    ALMOST_ONE,
    BATCH,
    Tree,
    deal_gaps,
    start_batch,
    store,
)


@kernel
def fill_frank_tails(
    tree: Tree,
    seed: np.uint64,
    stream: np.uint64,
    positions: np.ndarray,
    chances: np.ndarray,
    tails: np.ndarray,
) -> None:
    """The outer frailty takes one exponential number, its gaps one each, and nested gaps three."""
    thetas, starts, speeds, variables, thresholds = tree
    nodes, nested = len(thetas), len(tails) - starts[1]
    draws = np.empty((1 + nodes + starts[1] + 3 * nested, BATCH))
    arrivals, every_gap = np.empty((len(speeds), BATCH)), np.empty((len(tails), BATCH))
    work, frailties = np.empty((7, BATCH)), draws[1 + nodes]
    for first in range(0, len(chances), BATCH):
        start_batch(seed, stream, positions[first:], chances[first:], nodes, draws)
        _to_frailties(thetas[0], draws[0], frailties, work[0])
        row = 2 + nodes
        for node in range(nodes):
            start, stop, theta = starts[node], starts[node + 1], thetas[node]
            own, gaps = arrivals[node - 1] if node else draws[0], every_gap[: stop - start - 1]
            if node:
                _nested_gaps(thetas[0], theta, own, frailties, draws[row:], gaps, work)
            else:
                for k in range(len(gaps)):
                    _unit_gaps(frailties, draws[row + k], gaps[k])
            row += len(gaps) * (3 if node else 1)
            deal_gaps(speeds[start:stop], draws[1 + node], gaps, arrivals[start:stop])
            _exposures(theta, own, work[0])
            for child in range(start, stop):
                _arrive(theta, speeds[child], work[0], arrivals[child])
                variable = variables[child]
                if variable >= 0:
                    store(arrivals[child], thresholds[variable], tails[variable, first:])


@inline
def _to_frailties(theta: float, first: np.ndarray, draws: np.ndarray, room: np.ndarray) -> None:
    """Turn exponential numbers into the outer frailty, which is geometric given `first`."""
    _headroom(theta, first, room)
    for i in range(BATCH):
        draws[i] = 1 + np.floor(draws[i] / log1p(1 / room[i]))


@routine
def _unit_gaps(units: np.ndarray, exponentials: np.ndarray, gaps: np.ndarray) -> None:
    """The wait for an arrival from any of so many units. With none, it is endless."""
    for i in range(BATCH):
        gaps[i] = -expm1(-exponentials[i] / units[i])


@routine
def _headroom(theta: float, tails: np.ndarray, room: np.ndarray) -> None:
    """e^(θU) − 1, kept positive where rounding takes U to 0."""
    for i in range(BATCH):
        room[i] = expm1(theta * max(1 - tails[i], 1 - ALMOST_ONE))


@routine
def _to_rises(theta: float, room: np.ndarray, gaps: np.ndarray) -> None:
    """Replace each gap by what it adds to a tail probability that has this headroom."""
    scale = 1 / theta
    for i in range(BATCH):
        gaps[i] = log1p(room[i] * gaps[i]) * scale


@inline
def _nested_gaps(
    outer: float,
    theta: float,
    first: np.ndarray,
    frailties: np.ndarray,
    draws: np.ndarray,
    gaps: np.ndarray,
    work: np.ndarray,
) -> None:
    """The gaps of a group, in which each outer unit holds a family of inner units.

    The next arrival comes from a unit already met, from a new family, or from the units still
    hidden in the families met. Those are negative binomial, of a shape that grows by 1 with each
    unit found among them, and by 1 − outer / θ with each new family.
    """
    tails, known, shapes, unmet = work[0], work[1], work[2], work[3]
    room, by_known, by_new, ratio = work[4], work[5], work[6], outer / theta
    for i in range(BATCH):
        tails[i], known[i], shapes[i], unmet[i] = first[i], 1.0, 1 - ratio, frailties[i] - 1
    for k in range(len(gaps)):
        _headroom(outer, tails, room)
        _unit_gaps(unmet, draws[3 * k], by_new)
        _to_rises(outer, room, by_new)
        _headroom(theta, tails, room)
        _unit_gaps(known, draws[3 * k + 1], by_known)
        _to_rises(theta, room, by_known)
        rises, exponentials = gaps[k], draws[3 * k + 2]
        for i in range(BATCH):
            rises[i] = min(by_known[i], by_new[i], exponentials[i] / (shapes[i] * theta))
        for i in range(BATCH if k + 1 < len(gaps) else 0):
            stranger = np.float64(rises[i] < by_known[i])
            new = stranger * np.float64(rises[i] == by_new[i]) * min(unmet[i], 1.0)
            tails[i], known[i] = tails[i] + rises[i], known[i] + stranger
            shapes[i], unmet[i] = shapes[i] + stranger - ratio * new, unmet[i] - new
        for i in range(BATCH):
            rises[i] = expm1(theta * rises[i]) / room[i]


@inline
def _exposures(theta: float, tails: np.ndarray, out: np.ndarray) -> None:
    scale = 1 / math.expm1(theta)
    for i in range(BATCH):
        out[i] = min(expm1(theta * tails[i]) * scale, ALMOST_ONE)
    for i in range(BATCH):
        out[i] = -log1p(-out[i])


@inline
def _arrive(theta: float, speed: float, exposures: np.ndarray, gaps: np.ndarray) -> None:
    """Replace each gap by the tail probability at speed × exposure + gap."""
    room, scale = math.expm1(theta), 1 / theta
    for i in range(BATCH):
        gaps[i] -= (1 - gaps[i]) * expm1(-speed * exposures[i])
    for i in range(BATCH):
        gaps[i] = log1p(room * gaps[i]) * scale
