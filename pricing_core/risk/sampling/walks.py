"""Walks of a semi-Markov chain. Many paths step together, so that their draws vectorise."""

from typing import NamedTuple

import numpy as np

from pricing_core._numerics.block import FIRST_FREE_PURPOSE, Block, group_uniforms, position
from pricing_core._numerics.jit import leaf, routine, signed
from pricing_core._numerics.philox import DRAWS_AT_ONCE, WORDS_PER_DRAW, coarse_units, fill_words
from pricing_core._numerics.quantile_table import QuantileTable
from pricing_core._numerics.quantiles import fill_quantiles
from pricing_core._numerics.vectors import load, store
from pricing_core.risk.sampling.moves import Moves, budget_of, move

START, WAIT, FATE, MOVE = (FIRST_FREE_PURPOSE + np.uint64(use) for use in range(4))
# Paths that walk at once; their working arrays stay in cache.
WALKERS = 256


class Walk(NamedTuple):
    initial: np.ndarray  # Cumulative probabilities, without the last.
    moves: Moves
    wait_laws: np.ndarray  # By state: which law of `waits`, and what to multiply it by.
    wait_scales: np.ndarray  # Infinite in an absorbing state.
    waits: QuantileTable
    start: float
    end: float  # The last time at which an event counts.


class Strides(NamedTuple):
    """Runs of four steps of one path, in the order drawn. A path's last one passes the end."""

    paths: np.ndarray
    states: np.ndarray  # By step: the state entered.
    times: np.ndarray  # By step.


class Walkers(NamedTuple):
    paths: np.ndarray
    states: np.ndarray
    times: np.ndarray
    positions: np.ndarray  # Of the next draw.
    budgets: np.ndarray  # The hazard left before the path's fate is reached.
    words: np.ndarray  # By step of the stride in hand, as are the last two.
    uniforms: np.ndarray
    laws: np.ndarray


@routine
def new_walkers() -> Walkers:
    room = WALKERS + DRAWS_AT_ONCE
    return Walkers(
        np.empty(room, np.uint32),
        np.empty(room, np.uint8),
        np.empty(room),
        np.zeros(room, np.uint64),
        np.empty(room, np.int64),
        np.empty(WORDS_PER_DRAW * room, np.int32),
        np.empty(WORDS_PER_DRAW * room),
        np.empty(WORDS_PER_DRAW * room, np.uint8),
    )


@leaf
def walk(
    block: Block,
    model: Walk,
    group: int,
    fates: np.ndarray,
    walkers: Walkers,
    strides: Strides,
    starts: np.ndarray,
) -> int:
    """Record the strides of some groups, from `group` on. Returns how many, or −1 if out of room.

    `starts` takes the first state of each path, and `fates` are drawn here if it is empty. Paths
    are numbered from 0 in all three.
    """
    active, count = len(starts), signed(0)
    for at in range(0, active, block.group_size):
        _set_out(block, model, group + at // block.group_size, fates, walkers, at)
    for i in range(active):
        starts[i] = walkers.states[i]
    while active:
        if count + active > len(strides.paths):
            return -1
        steps = slice(WORDS_PER_DRAW * count, WORDS_PER_DRAW * (count + active))
        entered, times = strides.states[steps], strides.times[steps]
        fill_words(block.seed, block.run + MOVE, walkers.positions, active, walkers.words)
        move(model.moves, walkers.states, walkers.budgets, walkers.words.view(np.uint32), entered)
        fill_words(block.seed, block.run + WAIT, walkers.positions, active, walkers.words)
        _wait(model, walkers, entered, times)
        _advance(model.wait_scales, walkers, entered, times)
        paths, count = strides.paths[count : count + active], count + active
        active = _drop_finished(model.end, walkers, paths, entered, times)
    return count


@leaf
def _set_out(
    block: Block, model: Walk, group: int, fates: np.ndarray, walkers: Walkers, at: int
) -> None:
    """Start a group's walkers, from place `at`."""
    size, uniforms = block.group_size, walkers.uniforms
    paths, states, times = walkers.paths[at:], walkers.states[at:], walkers.times[at:]
    positions, budgets = walkers.positions[at:], walkers.budgets[at:]
    if len(fates) == 0:
        group_uniforms(block, FATE, group, signed(0), uniforms)
    own = fates[at:] if len(fates) else uniforms
    for lane in range(size):
        budgets[lane] = budget_of(own[lane])
    group_uniforms(block, START, group, signed(0), uniforms)
    states[:size] = 0
    for bound in model.initial:
        for lane in range(size):
            states[lane] += uniforms[lane] > bound
    for lane in range(size):
        paths[lane], times[lane] = at + lane, model.start
        positions[lane] = position(block, group, lane, 0)


@leaf
def _wait(model: Walk, walkers: Walkers, entered: np.ndarray, waits: np.ndarray) -> None:
    """Each step's wait, before it is scaled, from the law of the state that the step leaves."""
    uniforms, laws = walkers.uniforms[: len(waits)], walkers.laws
    for step in range(0, len(waits), 16):
        store(walkers.uniforms, step, coarse_units(load(walkers.words, step, 16)))
    if not model.wait_laws.any():
        fill_quantiles(model.waits, None, uniforms, waits)
        return
    for step in range(1, len(waits)):
        laws[step] = model.wait_laws[entered[step - 1]]
    for i in range(len(waits) // WORDS_PER_DRAW):
        laws[WORDS_PER_DRAW * i] = model.wait_laws[walkers.states[i]]
    fill_quantiles(model.waits, laws, uniforms, waits)


@leaf
def _advance(scales: np.ndarray, walkers: Walkers, entered: np.ndarray, waits: np.ndarray) -> None:
    """Turn the waits into the times of the steps."""
    states, times = walkers.states, walkers.times
    for i in range(len(waits) // WORDS_PER_DRAW):
        state, time = states[i], times[i]
        for step in range(WORDS_PER_DRAW):
            time += waits[WORDS_PER_DRAW * i + step] * scales[state]
            waits[WORDS_PER_DRAW * i + step], state = time, entered[WORDS_PER_DRAW * i + step]


@leaf
def _drop_finished(
    end: float, walkers: Walkers, recorded: np.ndarray, entered: np.ndarray, steps: np.ndarray
) -> int:
    """Record whose strides these were, keep the walkers still in time, and return how many."""
    paths, states, times, positions, budgets = walkers[:5]
    kept = np.uint64(0)
    for i in range(len(recorded)):
        last = WORDS_PER_DRAW * i + WORDS_PER_DRAW - 1
        path, time = paths[i], steps[last]
        recorded[i], paths[kept], states[kept], times[kept] = path, path, entered[last], time
        positions[kept], budgets[kept] = positions[i] + np.uint64(1), budgets[i]
        kept += np.uint64(time <= end)
    return signed(kept)
