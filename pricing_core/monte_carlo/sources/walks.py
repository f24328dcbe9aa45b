"""Walks of a semi-Markov chain. All the paths of a block step together, so that steps vectorise."""

from typing import NamedTuple

import numpy as np

from pricing_core.jit import kernel, routine, signed
from pricing_core.monte_carlo.block import OWN_USE, Block, position, spread_uniforms
from pricing_core.monte_carlo.sources.counts import PADDING
from pricing_core.sampling.philox import uniform_four
from pricing_core.sampling.quantile_table import QuantileTable, fill_quantiles
from pricing_core.terms.schedule import SAME_TIME

_START, _STEP = OWN_USE, OWN_USE + np.uint64(1)
# Paths that walk at once; their working arrays stay in the first-level cache.
_WALKERS = 512


class Walk(NamedTuple):
    initial: np.ndarray  # Cumulative probabilities, without the last.
    cuts: np.ndarray  # Alias tables, by state left and column.
    aliases: np.ndarray
    wait_laws: np.ndarray  # By state: which law of `waits`, and what to multiply it by.
    wait_scales: np.ndarray  # Infinite in an absorbing state.
    waits: QuantileTable
    start: float
    end: float


class Steps(NamedTuple):
    """Events, in the order that they were drawn."""

    paths: np.ndarray
    numbers: np.ndarray  # Within the path.
    states: np.ndarray  # Entered.
    times: np.ndarray


def alias_tables(transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Walker's tables: x = n·u picks column ⌊x⌋ if it is under the cut there, else its alias."""
    count = len(transitions)
    cuts = np.ones_like(transitions)
    aliases = np.tile(np.arange(count, dtype=np.uint8), (count, 1))
    for state, heights in enumerate((transitions * count).tolist()):
        short = [column for column in range(count) if heights[column] < 1]
        tall = [column for column in range(count) if heights[column] >= 1]
        while short and tall:
            column, donor = short.pop(), tall.pop()
            cuts[state, column], aliases[state, column] = heights[column], donor
            heights[donor] -= 1 - heights[column]
            (short if heights[donor] < 1 else tall).append(donor)
    return cuts + np.arange(count), aliases


@kernel
def walk(block: Block, model: Walk, steps: Steps, absorbed: np.ndarray) -> int:
    """Record every event of the block. Returns how many, or −1 if `steps` has too little room."""
    groups, count = max(_WALKERS // block.size, 1), signed(0)
    most = groups * block.size
    paths, states = np.empty(most, np.uint32), np.empty(most, np.uint8)
    positions, times = np.empty(most, np.uint64), np.empty(most)
    uniforms, waits, laws = np.empty((4, most)), np.empty(most), np.zeros(most, np.uint8)
    general = model.wait_laws.any()
    for first in range(0, block.groups, groups):
        active = signed(0)
        for group in range(first, min(first + groups, block.groups)):
            spread_uniforms(block, _START, group, 0, waits)
            for lane in range(block.size):
                state = 0
                for bound in model.initial:
                    state += waits[lane] > bound
                path = group * block.size + lane
                absorbed[path] = 0.0 if model.wait_scales[state] == np.inf else np.inf
                paths[active], states[active], times[active] = path, state, model.start
                positions[active] = position(block.first_group + group, lane, 0)
                active += 1
        number = signed(0)
        while active:
            if count + 2 * active >= len(steps.paths):
                return -1
            _draw_two_steps(block, positions[:active], number // 2, uniforms)
            for half in range(2):
                for i in range(active * general):
                    laws[i] = model.wait_laws[states[i]]
                fill_quantiles(model.waits, laws, uniforms[half, :active], waits)
                choices = uniforms[2 + half, :active]
                count = _step(model, waits, choices, paths, states, times, number, steps, count)
                number += 1
            active = _drop_finished(model.end, active, paths, states, positions, times)
    for step in range(count):
        if model.wait_scales[steps.states[step]] == np.inf:
            absorbed[steps.paths[step]] = max(steps.times[step] - SAME_TIME, 0.0)
    return count


@routine
def _draw_two_steps(block: Block, positions: np.ndarray, draw: int, uniforms: np.ndarray) -> None:
    seed, stream = block.seed, block.run + _STEP
    first, second, third, fourth = uniforms[0], uniforms[1], uniforms[2], uniforms[3]
    for i in range(len(positions)):
        four = uniform_four(seed, stream, positions[i] + np.uint64(draw))
        first[i], second[i], third[i], fourth[i] = four


@routine
def _step(
    model: Walk,
    waits: np.ndarray,
    choices: np.ndarray,
    paths: np.ndarray,
    states: np.ndarray,
    times: np.ndarray,
    number: int,
    steps: Steps,
    count: int,
) -> int:
    """Move each walker on by one event, and keep the record of those that are still in time."""
    cuts, aliases, scales, end = model.cuts, model.aliases, model.wait_scales, model.end + SAME_TIME
    step_paths, step_numbers, step_states, step_times = steps
    at = np.uint64(count)
    for i in range(len(choices)):
        left, x = states[i], choices[i] * len(cuts)
        column = np.uint8(np.int32(x))
        alias = aliases[left, column]
        entered = alias + (column - alias) * (x < cuts[left, column])
        time = times[i] + waits[i] * scales[left]
        states[i], times[i] = entered, time
        step_paths[at], step_numbers[at] = paths[i], number
        step_states[at], step_times[at] = entered, time
        at += np.uint64(time <= end)
    return signed(at)


@routine
def _drop_finished(
    end: float,
    active: int,
    paths: np.ndarray,
    states: np.ndarray,
    positions: np.ndarray,
    times: np.ndarray,
) -> int:
    kept = np.uint64(0)
    for i in range(active):
        time = times[i]
        paths[kept], states[kept], positions[kept] = paths[i], states[i], positions[i]
        times[kept] = time
        kept += np.uint64(time <= end + SAME_TIME)
    return signed(kept)


@kernel
def sort_steps(
    steps: Steps,
    count: int,
    edges: np.ndarray,
    guides: np.ndarray,
    offsets: np.ndarray,
    states: np.ndarray,
    times: np.ndarray,
) -> int:
    """Lay the steps out path by path, as `Events` has them, and return the room that they span.

    `guides` holds the first cell met by each equal slice of time. `times` may be empty.
    """
    offsets.reshape(-1)[:] = 0
    scale, last = (len(guides) - 1) / edges[-1], len(edges) - 2
    for step in range(count):
        cell = np.uint64(0)
        if last:
            time = max(steps.times[step] - SAME_TIME, 0.0)
            cell = np.uint64(guides[np.uint32(time * scale)])
            while cell < last and edges[cell + np.uint64(1)] < time:
                cell += np.uint64(1)
        offsets[steps.paths[step], cell + np.uint64(1)] += 1
    taken = 0
    for path in range(len(offsets)):
        for edge in range(last + 2):
            taken += offsets[path, edge]
            offsets[path, edge] = taken
        taken = (taken + PADDING - 1) & -PADDING
    states[:taken] = 0
    for step in range(count):
        event = np.uint64(offsets[steps.paths[step], 0]) + steps.numbers[step]
        states[event] = steps.states[step]
        if len(times):
            times[event] = steps.times[step]
    return taken
