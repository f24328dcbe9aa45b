"""Walks of a semi-Markov chain. Many paths step together, so that their draws vectorise.

Absorption takes one uniform number for the whole path, its fate: the path is absorbed at the first
step at which the chance of having been absorbed, given the states so far, passes that number. This
is exact, and lets the engine stratify a rare absorption.
"""

from typing import NamedTuple

import numpy as np

from pricing_core.jit import kernel, routine, signed
from pricing_core.monte_carlo.block import OWN_USE, Block, position, spread_uniforms
from pricing_core.monte_carlo.sources.counts import PADDING
from pricing_core.sampling.philox import uniform_four
from pricing_core.sampling.quantile_table import QuantileTable, fill_quantiles
from pricing_core.terms.chain import Chain
from pricing_core.terms.schedule import SAME_TIME

_START, _STEP, _FATE = (OWN_USE + np.uint64(use) for use in range(3))
# Paths that walk at once; their working arrays stay in cache.
_WALKERS = 1024
_STRIDE = _WALKERS + 24
_GUIDES = 256


class Moves(NamedTuple):
    """Row 2s is the law of the state entered from s given no absorption, and 2s + 1 given one."""

    cumulative: np.ndarray  # By row, in `_GUIDES` places; infinite from the last possible state.
    guides: np.ndarray  # By row and slice of the uniform: the first state to try.
    strain: np.ndarray  # By state: 1 / the chance that leaving it is no absorption.


class Walk(NamedTuple):
    initial: np.ndarray  # Cumulative probabilities, without the last.
    moves: Moves
    wait_laws: np.ndarray  # By state: which law of `waits`, and what to multiply it by.
    wait_scales: np.ndarray  # Infinite in an absorbing state.
    waits: QuantileTable
    start: float
    end: float


class Steps(NamedTuple):
    """Events in the order that they were drawn, including some that come after the end."""

    paths: np.ndarray
    states: np.ndarray  # Entered.
    times: np.ndarray


def moves_of(chain: Chain) -> Moves:
    kinds = np.array([~chain.absorbing, chain.absorbing])
    rows = (chain.transitions[:, None] * kinds).reshape(-1, len(chain.absorbing))
    totals = rows.sum(axis=1)
    cumulative = np.full((len(rows), _GUIDES), np.inf)
    for row in np.flatnonzero(totals):
        last = np.flatnonzero(rows[row])[-1]
        cumulative[row, :last] = np.cumsum(rows[row, :last]) / totals[row]
    slices = np.arange(_GUIDES) / _GUIDES
    guides = np.array([np.searchsorted(row, slices, side="right") for row in cumulative], np.uint8)
    strain = np.where(totals[1::2] > 0, 1 / np.maximum(totals[::2], 1e-100), 1.0)
    return Moves(cumulative.ravel(), guides.ravel(), strain)


@kernel
def walk(block: Block, model: Walk, fates: np.ndarray, steps: Steps, absorbed: np.ndarray) -> int:
    """Record every step of the block. Returns how many, or −1 if `steps` has too little room.

    `fates` are drawn here if it is empty. Paths that start absorbed are marked in `absorbed`.
    """
    groups, count = max(_WALKERS // block.size, 1), signed(0)
    walkers = Steps(np.empty(_WALKERS, np.uint32), np.empty(_WALKERS, np.uint8), np.empty(_WALKERS))
    positions, tension = np.empty(_WALKERS, np.uint64), np.empty(_WALKERS)
    uniforms, waits = np.empty(4 * _STRIDE), np.empty(_WALKERS)
    laws, general = np.zeros(_WALKERS, np.uint8), model.wait_laws.any()
    for first in range(0, block.groups, groups):
        active, draw = signed(0), signed(0)
        for group in range(first, min(first + groups, block.groups)):
            _set_out(block, model, group, fates, walkers, active, positions, tension, absorbed)
            active += block.size
        while active:
            if count + 2 * active > len(steps.paths):
                return -1
            _draw_two_steps(block, positions[:active], draw, uniforms)
            states, times = walkers.states[:active], walkers.times[:active]
            for half in range(2):
                for i in range(active * general):
                    laws[i] = model.wait_laws[states[i]]
                fill_quantiles(model.waits, laws, uniforms[half * _STRIDE :][:active], waits)
                paths = steps.paths[count:]
                for i in range(active):
                    paths[i] = walkers.paths[i]
                entered, then = steps.states[count : count + active], steps.times[count:]
                _wait(model.wait_scales, states, times, waits, then)
                _move(model.moves, states, uniforms[(2 + half) * _STRIDE :], tension, entered)
                states, times, count = entered, then, count + active
            active = _drop_finished(model.end, states, times, walkers, positions, tension)
            draw += 1
    return count


@routine
def _set_out(
    block: Block,
    model: Walk,
    group: int,
    fates: np.ndarray,
    walkers: Steps,
    at: int,
    positions: np.ndarray,
    tension: np.ndarray,
    absorbed: np.ndarray,
) -> None:
    """Start a group's walkers, from place `at`. One is absorbed when its tension passes 1."""
    size = block.size
    own, states, times = tension[at:], walkers.states[at:], walkers.times[at:]
    if len(fates) == 0:
        spread_uniforms(block, _FATE, group, signed(0), own)
    for lane in range(size):
        own[lane] = 1 - (fates[group * size + lane] if len(fates) else own[lane])
    spread_uniforms(block, _START, group, signed(0), times)
    states[:size] = 0
    for bound in model.initial:
        for lane in range(size):
            states[lane] += times[lane] > bound
    for lane in range(size):
        path, place = np.uint64(group * size + lane), np.uint64(at + lane)
        absorbed[path] = 0.0 if model.wait_scales[states[lane]] == np.inf else np.inf
        walkers.paths[place], times[lane] = path, model.start
        positions[place] = position(block.first_group + group, lane, 0)


@routine
def _draw_two_steps(block: Block, positions: np.ndarray, draw: int, uniforms: np.ndarray) -> None:
    """Two waits and two moves for each walker, `_STRIDE` apart."""
    seed, stream = block.seed, block.run + _STEP
    # One array with constant strides: the compiler cannot prove that four would not overlap.
    for i in range(len(positions)):
        a, b, c, d = uniform_four(seed, stream, positions[i] + np.uint64(draw))
        uniforms[i], uniforms[i + _STRIDE] = a, b
        uniforms[i + 2 * _STRIDE], uniforms[i + 3 * _STRIDE] = c, d


@routine
def _wait(
    scales: np.ndarray, states: np.ndarray, times: np.ndarray, waits: np.ndarray, then: np.ndarray
) -> None:
    for i in range(len(states)):
        then[i] = times[i] + waits[i] * scales[states[i]]


@routine
def _move(
    moves: Moves, states: np.ndarray, uniforms: np.ndarray, tension: np.ndarray, entered: np.ndarray
) -> None:
    cumulative, guides, strain = moves
    for i in range(len(states)):
        u, left = uniforms[i], np.uint64(states[i])
        tension[i] = strained = tension[i] * strain[left]
        row = (left + left + np.uint64(strained > 1)) * np.uint64(_GUIDES)
        state = np.uint64(guides[row + np.uint64(signed(u * _GUIDES))])
        while cumulative[row + state] <= u:
            state += np.uint64(1)
        entered[i] = state


@routine
def _drop_finished(
    end: float,
    states: np.ndarray,
    times: np.ndarray,
    walkers: Steps,
    positions: np.ndarray,
    tension: np.ndarray,
) -> int:
    """Keep the walkers whose latest event came in time, and return how many."""
    kept, (paths, kept_states, kept_times) = np.uint64(0), walkers
    for i in range(len(states)):
        time = times[i]
        paths[kept], kept_states[kept], kept_times[kept] = paths[i], states[i], time
        positions[kept], tension[kept] = positions[i], tension[i]
        kept += np.uint64(time <= end + SAME_TIME)
    return signed(kept)


@kernel
def count_steps(
    steps: Steps, end: float, edges: np.ndarray, guides: np.ndarray, offsets: np.ndarray
) -> int:
    """Fill the offsets of `Events`, and return the room that they span.

    `guides` holds the first cell met by each equal slice of time.
    """
    paths, _, times = steps
    offsets.reshape(-1)[:] = 0
    scale, last = (len(guides) - 1) / edges[-1], len(edges) - 2
    for step in range(len(paths)):
        time, cell = times[step] - SAME_TIME, np.uint64(0)
        if last:
            cell = np.uint64(guides[np.uint32(min(max(time, 0.0), end) * scale)])
            while edges[cell + np.uint64(1)] < time and cell < last:
                cell += np.uint64(1)
        offsets[paths[step], cell + np.uint64(1)] += time <= end
    taken = 0
    for path in range(len(offsets)):
        for edge in range(last + 2):
            taken += offsets[path, edge]
            offsets[path, edge] = taken
        taken = (taken + PADDING - 1) & -PADDING
    return taken


@kernel
def sort_steps(
    model: Walk,
    steps: Steps,
    offsets: np.ndarray,
    states: np.ndarray,
    times: np.ndarray,
    absorbed: np.ndarray,
) -> None:
    """Lay the steps out path by path, and note absorptions. `times` may be empty.

    `states` and `times` have one entry to spare, which takes the steps that came too late.
    """
    scales, end, spare = model.wait_scales, model.end, len(states) - 1
    paths, step_states, step_times = steps
    cursors = offsets[:, 0].copy()
    states[:] = 0
    for step in range(len(paths)):
        path, state, time = paths[step], step_states[step], step_times[step]
        in_time = time - SAME_TIME <= end
        event = np.uint64(spare + ((cursors[path] - spare) & -signed(in_time)))
        cursors[path] += 1
        states[event] = state
        if len(times):
            times[event] = time
        if scales[state] == np.inf:
            absorbed[path] = min(absorbed[path], max(time - SAME_TIME, 0.0) if in_time else np.inf)
